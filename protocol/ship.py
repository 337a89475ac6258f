"""A ship's plant, in MW, MJ and seconds."""

from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from protocol.control import Control
from protocol.dynamics import Dynamics
from protocol.fields import NonNegative, Positive, Share, Table


class Generator(Table):
    """A generator. `ramp_mw_s` of None is unlimited."""

    id: str
    bus: str = "main"
    max_mw: Positive
    min_mw: NonNegative = 0.0
    ramp_mw_s: Positive | None = None
    initial_mw: NonNegative | None = None


class Storage(Table):
    """A battery or supercapacitor. Its power is positive when discharging."""

    id: str
    bus: str = "main"
    kind: Literal["battery", "supercapacitor"]
    max_mw: Positive
    max_charge_mw: NonNegative | None = None
    capacity_mj: Positive
    ramp_mw_s: Positive | None = None
    efficiency: Annotated[float, Field(gt=0, le=1, strict=True)] = 1.0
    soc_min: Share = 0.1
    soc_max: Share = 0.8
    initial_soc: Share = 0.5
    initial_mw: float = 0.0

    @property
    def charge_limit_mw(self) -> float:
        return self.max_mw if self.max_charge_mw is None else self.max_charge_mw


class Load(Table):
    """A load. `steps` of None is continuous."""

    id: str
    bus: str = "main"
    rated_mw: Positive
    weight: NonNegative | dict[str, NonNegative]
    steps: Annotated[int, Field(ge=1, strict=True)] | None = None
    vital: bool | tuple[str, ...] = False
    min_off_s: NonNegative | None = None
    column: str | None = None

    def weight_in(self, mode: str) -> float:
        return self.weight[mode] if isinstance(self.weight, dict) else self.weight

    def is_vital_in(self, mode: str) -> bool:
        return self.vital if isinstance(self.vital, bool) else mode in self.vital


class Line(Table):
    """A cable between two buses. Its power is positive from `from_bus` to `to_bus`."""

    id: str
    from_bus: str = Field(alias="from")
    to_bus: str = Field(alias="to")
    max_mw: Positive
    reactance: Positive = 1.0


class Ship(Table):
    """A whole ship, with its devices in the file's order."""

    format: Literal[1] = 1
    name: str
    control: Control = Control()
    dynamics: Dynamics = Dynamics()
    generators: tuple[Generator, ...] = Field(alias="generator")
    storage: tuple[Storage, ...] = ()
    loads: tuple[Load, ...] = Field(alias="load")
    lines: tuple[Line, ...] = Field(default=(), alias="line")

    @cached_property
    def buses(self) -> tuple[str, ...]:
        placed = {device.bus for group in (self.generators, self.storage, self.loads) for device in group}
        return tuple(sorted(placed | {bus for line in self.lines for bus in (line.from_bus, line.to_bus)}))

    @property
    def modes(self) -> tuple[str, ...]:
        """The operating modes, first in force first. A ship with none has the one mode ""."""
        return self.control.modes or ("",)

    def min_off_s(self, load: Load) -> float:
        return self.control.min_off_s if load.min_off_s is None else load.min_off_s
