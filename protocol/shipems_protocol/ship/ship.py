"""A ship's plant, in MW, MJ and seconds."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from shipems_protocol.arrays import Floats
from shipems_protocol.names import fold, quote, suggest
from shipems_protocol.ship.control import Control
from shipems_protocol.ship.dynamics import Dynamics
from shipems_protocol.ship.fields import ANY_CASE, Name, NonNegative, Share, Table, check_name
from shipems_protocol.ship.flow_units import check_flow_unit
from shipems_protocol.ship.fuel import burn_kg_h, check_best_point, check_curve, check_pairs, rescaled
from shipems_protocol.ship.prices import Prices

MAX_DEVICES = 10_000
MAX_MODES = 100
# A unit may be found overloaded at the start, but far beyond its rating means a wrong unit.
MAX_INITIAL_LOADING = 1.25
# A step or an apparent power this many times the rating is in the wrong unit.
WRONG_UNIT_RATINGS = 10

# From a watt, which the solver can still tell from nothing, to beyond any plant.
Rating = Annotated[float, Field(ge=1e-6, le=1e6, strict=True)]
Power = Annotated[float, Field(ge=0, le=1e6, strict=True)]
Limit = Annotated[float, Field(ge=1e-6, le=1e12, strict=True)]
Droop = Annotated[float, Field(ge=0.001, le=1, strict=True)]
Wait = Annotated[float, Field(ge=0, le=86_400, strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Number = Annotated[float, Field(strict=True)]
FuelCurve = Annotated[
    tuple[tuple[Number, Number], ...], BeforeValidator(check_pairs), AfterValidator(check_curve)
]


def _respell_unit(unit: object) -> object:
    return {"w": "W", "kw": "kW", "mw": "MW"}.get(unit.strip().lower(), unit) if type(unit) is str else unit


PowerUnit = Annotated[Literal["W", "kW", "MW"], BeforeValidator(_respell_unit)]


def _check_initial_power(initial_mw: float, limit_mw: float) -> None:
    if abs(initial_mw) > MAX_INITIAL_LOADING * limit_mw:
        raise ValueError(
            f"has initial_mw ({initial_mw:g} MW) far beyond its limit ({limit_mw:g} MW); check the unit"
        )


def _check_unit(key: str, value: float, max_mw: float) -> None:
    if value > WRONG_UNIT_RATINGS * max_mw:
        raise ValueError(f"has {key} ({value:g}) far beyond max_mw ({max_mw:g} MW); check the unit")


class Generator(Table):
    """A generator. `ramp_mw_s` of None is unlimited."""

    id: Name
    bus: Name = "main"
    max_mw: Rating
    min_mw: Power = 0.0
    ramp_mw_s: Limit | None = None
    initial_mw: Power | None = None
    kind: Annotated[Literal["engine", "shore"], ANY_CASE] = "engine"
    fuel: FuelCurve | None = None
    # Pure carbon gives 3.664.
    co2_kg_per_kg: Annotated[float, Field(ge=0, le=10, strict=True)] = 3.206
    # Only a generator that has this is started and stopped.
    start_s: Wait | None = None
    start_kg: Annotated[float, Field(ge=0, le=1e6, strict=True)] = 0.0
    min_run_s: NonNegative = 300.0
    initial_online: Flag = True
    # What it takes up or throws off at once, beyond its ramp.
    step_mw: Power = 0.0
    # The share of nominal frequency over which it goes from no load to its rating.
    droop: Droop | None = None
    max_mva: Rating | None = None
    # For shore power: the modes in which it is plugged in. None is all of them.
    connected: tuple[str, ...] | None = None
    fuel_type: Name = "diesel"
    # The power that the curve's shares are of, if not `max_mw`. It is spent in reading the curve.
    fuel_of_mw: Rating | None = None
    # A mission's columns for the power that it really gave and its fuel flow, and units where they have none.
    logged: Name | None = None
    logged_fuel: Name | None = None
    logged_unit: PowerUnit | None = None
    logged_fuel_unit: Annotated[Name, AfterValidator(check_flow_unit)] | None = None
    fuel_kg_l: Annotated[float, Field(gt=0, le=2, strict=True)] = 0.85

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(
                f"has min_mw ({self.min_mw:g} MW) above max_mw ({self.max_mw:g} MW); check their units"
            )
        _check_initial_power(self.initial_mw or 0.0, self.max_mw)
        if self.initial_mw and not self.initial_online:
            raise ValueError(f"has initial_mw ({self.initial_mw:g} MW) but is not initial_online; drop one")
        for key in ("fuel", "start_s", "logged_fuel"):
            if self.kind == "shore" and getattr(self, key) is not None:
                raise ValueError(f"is shore power, which burns nothing and is never started; remove {key}")
        if self.kind != "shore" and self.connected is not None:
            raise ValueError('has connected, which is for shore power; add kind = "shore", or remove it')
        _check_unit("step_mw", self.step_mw, self.max_mw)
        _check_unit("max_mva", self.max_mva or 0.0, self.max_mw)
        if self.max_mva is not None and self.max_mva < self.max_mw * (1 - 1e-9):
            raise ValueError(
                f"has max_mva ({self.max_mva:g} MVA) below max_mw ({self.max_mw:g} MW); "
                "apparent power is never the smaller, so check their units"
            )
        if self.fuel and self.fuel_of_mw:
            object.__setattr__(self, "fuel", rescaled(self.fuel, self.fuel_of_mw, self.max_mw))
        object.__setattr__(self, "fuel_of_mw", None)
        if self.fuel:
            check_best_point(self.fuel, carbon_free=self.co2_kg_per_kg == 0)
        return self

    @property
    def burns_fuel(self) -> bool:
        """False for shore power."""
        return self.kind == "engine"

    def is_connected_in(self, mode: str) -> bool:
        return self.connected is None or mode in self.connected

    @property
    def best_kg_mj(self) -> float:
        """At the best point of its curve; 0 without one."""
        return min((g_kwh for _, g_kwh in self.fuel or ()), default=0.0) / 3600

    def burn_kg_h(self, mw: Floats) -> Floats:
        """What it burns while online at each power. Nothing, without a curve."""
        return burn_kg_h(self.fuel, self.max_mw, mw) if self.fuel else np.zeros(np.shape(mw))


class Storage(Table):
    """A battery or supercapacitor. Its power is positive when discharging."""

    id: Name
    bus: Name = "main"
    kind: Annotated[Literal["battery", "supercapacitor"], ANY_CASE]
    max_mw: Rating
    max_charge_mw: Power | None = None
    capacity_mj: Limit
    ramp_mw_s: Limit | None = None
    efficiency: Annotated[float, Field(ge=0.01, le=1, strict=True)] = 1.0
    soc_min: Share = 0.1
    soc_max: Share = 0.8
    initial_soc: Share = 0.5
    initial_mw: Number = 0.0
    step_mw: Power = 0.0
    # With none, it only follows its setpoint.
    droop: Droop | None = None
    # Between this and `soc_min`, only vital loads may draw on it.
    soc_cutoff: Share | None = None
    # Full cycles, and years, to the end of its life.
    cycle_life: Annotated[float, Field(ge=1, le=1e9, strict=True)] = 4000.0
    calendar_years: Annotated[float, Field(gt=0, le=100, strict=True)] = 10.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(
                f"has soc_min {self.soc_min:g} and soc_max {self.soc_max:g}; put soc_min below soc_max"
            )
        _check_initial_power(self.initial_mw, self.max_mw if self.initial_mw > 0 else self.charge_limit_mw)
        _check_unit("step_mw", self.step_mw, max(self.max_mw, self.charge_limit_mw))
        if self.lowest_soc > self.soc_min:
            raise ValueError(
                f"has soc_cutoff {self.lowest_soc:g} above soc_min {self.soc_min:g}; "
                "the cutoff is the lower one, which only vital loads may reach"
            )
        return self

    @property
    def lowest_soc(self) -> float:
        return self.soc_min if self.soc_cutoff is None else self.soc_cutoff

    @property
    def charge_limit_mw(self) -> float:
        return self.max_mw if self.max_charge_mw is None else self.max_charge_mw


class Load(Table):
    """A load. `steps` of None is continuous."""

    id: Name
    bus: Name = "main"
    rated_mw: Rating
    weight: NonNegative | dict[str, NonNegative]
    steps: Annotated[int, Field(ge=1, le=10_000, strict=True)] | None = None
    vital: Flag | tuple[str, ...] = False
    min_off_s: NonNegative | None = None
    column: Name | None = None
    # It asks first, and is held at 0 until the plant can carry it.
    heavy: Flag = False
    feeds_back: Flag = False
    # For a mission column whose header gives none.
    unit: PowerUnit | None = None
    # In a mission it has no column, and asks for what the `logged` sets gave beyond the other loads.
    unmetered: Flag = False
    # Its second feed, and how long it is without power when it is moved.
    alternate_bus: Name | None = None
    transfer_s: Wait = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.alternate_bus == self.bus:
            raise ValueError(f"has its second feed on its own bus, {quote(self.bus)}; name another bus")
        if self.transfer_s and self.alternate_bus is None:
            raise ValueError("has transfer_s but no second feed; add alternate_bus, or remove it")
        return self

    def weight_in(self, mode: str) -> float:
        return self.weight[mode] if isinstance(self.weight, dict) else self.weight

    def is_vital_in(self, mode: str) -> bool:
        return self.vital if isinstance(self.vital, bool) else mode in self.vital


class Line(Table):
    """A cable between two buses. Its power is positive from `from_bus` to `to_bus`."""

    id: Name
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    max_mw: Limit
    reactance: Rating = 1.0
    # From the order to a closed breaker. Only a line that has this is opened and closed.
    close_s: Wait | None = None
    open_in: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError(f"runs from {quote(self.from_bus)} to itself; name two different buses")
        if self.open_in and self.close_s is None:
            raise ValueError("has open_in, but only a line with close_s is opened and closed; add close_s")
        return self


class Ship(Table):
    """A whole ship, with its devices in the file's order."""

    format: Literal[1] = 1
    name: Name
    control: Control = Control()
    dynamics: Dynamics = Dynamics()
    prices: Prices = Prices()
    generators: tuple[Generator, ...] = Field(default=(), alias="generator")
    storage: tuple[Storage, ...] = ()
    loads: tuple[Load, ...] = Field(alias="load")
    lines: tuple[Line, ...] = Field(default=(), alias="line")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_devices(self)
        _check_modes(self.control.modes)
        _check_min_running(self)
        _check_survive(self)
        _check_fuel_prices(self)
        _check_unmetered(self)
        _check_frequency(self)
        for load in self.loads:
            _check_load_modes(load, self.control.modes)
            _check_second_feed(load, self)
        for line in self.lines:
            _check_known_modes(f"line {quote(line.id)}: open_in", line.open_in, self.control.modes)
        for generator in self.generators:
            where = f"generator {quote(generator.id)}: connected"
            _check_known_modes(where, generator.connected or (), self.control.modes)
            _check_generator_room(generator, self.control.generator_load_limit)
        return self

    @cached_property
    def buses(self) -> tuple[str, ...]:
        placed = {device.bus for group in (self.generators, self.storage, self.loads) for device in group}
        return tuple(sorted(placed | {bus for line in self.lines for bus in (line.from_bus, line.to_bus)}))

    @property
    def modes(self) -> tuple[str, ...]:
        """The operating modes, first in force first. A ship with none has the one mode ""."""
        return self.control.modes or ("",)

    @property
    def nominal_hz(self) -> float:
        """For the simulator, which needs one even where the controller uses none."""
        return self.control.frequency_hz or self.dynamics.frequency_hz

    @property
    def sources(self) -> tuple[Generator | Storage, ...]:
        return (*self.generators, *self.storage)

    @property
    def counts_fuel(self) -> bool:
        return any(generator.fuel for generator in self.generators)

    @property
    def fuel_types(self) -> tuple[str, ...]:
        """Of the sets that have a curve."""
        return tuple(dict.fromkeys(unit.fuel_type for unit in self.generators if unit.fuel))

    def best_engine(self, fuel_type: str) -> Generator:
        burning = (unit for unit in self.generators if unit.fuel and unit.fuel_type == fuel_type)
        return min(burning, key=lambda unit: unit.best_kg_mj)

    @property
    def stored_kg_mj(self) -> float:
        """The fuel that the best engine, at its best, burns for a MJ."""
        return min((unit.best_kg_mj for unit in self.generators if unit.fuel), default=0.0)

    def min_off_s(self, load: Load) -> float:
        return self.control.min_off_s if load.min_off_s is None else load.min_off_s


def _check_devices(ship: Ship) -> None:
    ids = [device.id for group in (ship.generators, ship.storage, ship.loads, ship.lines) for device in group]
    if len(ids) > MAX_DEVICES:
        raise ValueError(f"has {len(ids):,} devices, and the limit is {MAX_DEVICES:,}; group small loads")
    if not ship.loads:
        raise ValueError("has no load; add a [[load]] table")
    if not ship.generators and not ship.storage:
        raise ValueError("has no source of power; add a [[generator]] table")
    for name, count in Counter(ids).items():
        if count > 1:
            raise ValueError(f"has {count} devices with the id {quote(name)}; give each its own")


def _check_fuel_prices(ship: Ship) -> None:
    if not isinstance(priced := ship.prices.fuel, dict):
        return
    for name in ship.fuel_types:
        if name not in priced:
            raise ValueError(f"[prices]: fuel has no price for {quote(name)}; add one")


def _check_unmetered(ship: Ship) -> None:
    unmetered = [quote(load.id) for load in ship.loads if load.unmetered]
    if len(unmetered) > 1:
        raise ValueError(f"has the unmetered loads {' and '.join(unmetered[:2])}; only one can take the rest")
    if unmetered and not any(unit.logged for unit in ship.generators):
        raise ValueError(
            f"load {unmetered[0]} is unmetered, but no generator is `logged`; name their columns"
        )


def _check_modes(modes: tuple[str, ...]) -> None:
    if len(modes) > MAX_MODES:
        raise ValueError(f"has {len(modes)} modes, and the limit is {MAX_MODES}; merge some")
    for mode in modes:
        try:
            clean = check_name(mode)
        except ValueError as error:
            raise ValueError(f"[control]: a mode {error}") from None
        if clean != mode:
            raise ValueError(f"[control]: the mode {quote(mode)} starts or ends with a space; remove it")
    for name, count in Counter(map(fold, modes)).items():
        if count > 1:
            raise ValueError(f"lists the mode {quote(name)} twice in [control]; remove one")


def _check_min_running(ship: Ship) -> None:
    control, where = ship.control, "[control]: min_running"
    for mode in control.min_running if isinstance(control.min_running, dict) else ():
        if not control.modes:
            raise ValueError(f"{where} is given by mode, but there are none; set modes, or write a number")
        if mode not in control.modes:
            raise ValueError(f"{where} names the unknown mode {quote(mode)}; {suggest(mode, control.modes)}")
    # The default of 1 must also suit a ship that has only storage.
    if (most := max(map(control.min_running_in, ship.modes))) > max(len(ship.generators), 1):
        raise ValueError(f"{where} is {most}, more than the ship has generators; lower it")


def _check_known_modes(where: str, named: Iterable[str], modes: tuple[str, ...]) -> None:
    for mode in named:
        if not modes:
            raise ValueError(f"{where} is given by mode, but there are none; set modes in [control]")
        if mode not in modes:
            raise ValueError(f"{where} names the unknown mode {quote(mode)}; {suggest(mode, modes)}")


def _check_survive(ship: Ship) -> None:
    control, where = ship.control, "[control]: survive"
    _check_known_modes(where, control.survive if isinstance(control.survive, dict) else (), control.modes)
    if "bus" in map(control.survive_in, ship.modes) and len(ship.buses) == 1:
        raise ValueError(
            f'{where} is "bus", but the ship has only one bus, and nothing outlives its loss; '
            'give the devices their buses, or write "source"'
        )


def _check_frequency(ship: Ship) -> None:
    # The default of [dynamics] is written out with every ship, so it says nothing.
    if (simulated_hz := ship.dynamics.frequency_hz) not in (ship.nominal_hz, Dynamics().frequency_hz):
        raise ValueError(
            f"has frequency_hz {ship.nominal_hz:g} in [control] and {simulated_hz:g} in [dynamics]; "
            "keep only the one in [control]"
        )


def _check_second_feed(load: Load, ship: Ship) -> None:
    if (bus := load.alternate_bus) is not None and bus not in ship.buses:
        others = [other for other in ship.buses if other != load.bus]
        remedy = suggest(bus, others) if others else "put a source or a line on it"
        raise ValueError(f"load {quote(load.id)}: alternate_bus names the unknown bus {quote(bus)}; {remedy}")


def _check_load_modes(load: Load, modes: tuple[str, ...]) -> None:
    where = f"load {quote(load.id)}"
    for key, named in (("weight", load.weight), ("vital", load.vital)):
        if not isinstance(named, dict | tuple):
            continue
        if not modes and (named or key == "weight"):
            raise ValueError(f"{where}: {key} is given by mode, but there are none; set modes in [control]")
        _check_known_modes(f"{where}: {key}", named, modes)
    for mode in modes:
        if isinstance(load.weight, dict) and mode not in load.weight:
            raise ValueError(f"{where}: weight has no number for the mode {quote(mode)}; add one")


def _check_generator_room(generator: Generator, load_limit: float) -> None:
    ceiling_mw = load_limit * generator.max_mw
    if generator.min_mw > ceiling_mw * (1 + 1e-12):
        raise ValueError(
            f"generator {quote(generator.id)}: min_mw is {generator.min_mw:g} MW, but generator_load_limit "
            f"allows it only {ceiling_mw:g} MW; lower min_mw, or raise that limit in [control]"
        )
