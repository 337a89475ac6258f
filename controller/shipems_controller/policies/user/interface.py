"""What a user's policy is shown, and what it answers. Public, and so to be added to but never changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from shipems_protocol.arrays import Floats
from shipems_protocol.ship.ship import Ship


@dataclass(frozen=True, slots=True)
class SourceState:
    mw: float
    online: bool
    # What it can be given in this step.
    low_mw: float
    high_mw: float


@dataclass(frozen=True, slots=True)
class GeneratorState(SourceState):
    # By its fuel curve: what it burns now, and has burnt since the policy was made, with its starts.
    fuel_kg_h: float = 0.0
    fuel_kg: float = 0.0


@dataclass(frozen=True, slots=True)
class StorageState(SourceState):
    """Power is positive when discharging."""

    soc: float


@dataclass(frozen=True, slots=True)
class LoadState:
    demand_mw: float
    # The fraction of its demand that it has now, and the most that it may be given.
    allowed: float
    ceiling: float
    # In the present mode.
    weight: float
    vital: bool
    # The bus that feeds it now, and whether that is its second feed.
    bus: str = ""
    alternate: bool = False


@dataclass(frozen=True, slots=True)
class LineState:
    online: bool
    # What it may carry in this step, which falls while it is unloaded to open.
    limit_mw: float = 0.0
    # False while it must not be closed.
    available: bool = True


@dataclass(frozen=True, slots=True)
class LossState:
    """The single loss that would hurt vital loads most. `endurance_s` is None if storage is not needed."""

    device: str
    lack_mw: float
    spare_mw: float
    endurance_s: float | None


@dataclass(frozen=True, slots=True)
class ForecastState:
    """What is left of the forecast: for each load that it covers, a value every `period_s` from `time_s`."""

    time_s: float
    period_s: float
    loads: Mapping[str, Floats]


@dataclass(frozen=True, slots=True)
class State:
    """The ship at one instant, as the controller believes it to be. The maps are by id."""

    time_s: float
    mode: str
    generators: Mapping[str, GeneratorState]
    storage: Mapping[str, StorageState]
    loads: Mapping[str, LoadState]
    lines: Mapping[str, LineState] = field(default_factory=dict)
    forecast: ForecastState | None = None
    # Load that no command can move, such as losses. The sources must carry it too.
    fixed_mw: float = 0.0
    # Those of all the generators that burn the ship's first fuel.
    fuel_kg_h: float = 0.0
    fuel_kg: float = 0.0
    # None unless a vital load asks for power.
    worst_loss: LossState | None = None


@dataclass(frozen=True, slots=True)
class Setpoints:
    """A source that is left out is asked for 0, a load is allowed in full, and a set is left to `rules`."""

    generators: Mapping[str, float] = field(default_factory=dict)
    storage: Mapping[str, float] = field(default_factory=dict)
    loads: Mapping[str, float] = field(default_factory=dict)
    run: Mapping[str, bool] = field(default_factory=dict)
    # Wishes for operated lines, and for loads to be on their second feeds. The controller works the rest.
    closed: Mapping[str, bool] = field(default_factory=dict)
    alternate: Mapping[str, bool] = field(default_factory=dict)


class Decider(Protocol):
    """The shape of a user's class. It need inherit from nothing."""

    def __init__(self, ship: Ship, /) -> None: ...

    def decide(self, state: State, /) -> Setpoints: ...
