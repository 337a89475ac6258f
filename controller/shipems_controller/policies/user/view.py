"""A snapshot as a user's policy sees it. Nothing that the policy does to it reaches the controller."""

from collections.abc import Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np

from shipems_controller.policies.user.interface import (
    ForecastState,
    GeneratorState,
    LineState,
    LoadState,
    LossState,
    State,
    StorageState,
)
from shipems_controller.ship.consequences import Consequences
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topologies, Topology
from shipems_protocol.arrays import Floats

Value = TypeVar("Value")


class _Frozen(dict[str, Value]):
    """Unlike a mapping proxy it can be copied and pickled, as a policy that learns will want to."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a State is frozen; return Setpoints to change anything")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frozen, (dict(self),)


def _by_id(ids: list[str], kind: type[Value], *columns: Any) -> Mapping[str, Value]:
    return _Frozen(zip(ids, map(kind, *(column.tolist() for column in columns)), strict=True))


class View:
    """Makes each `State`, and adds up the fuel between them."""

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, self._topologies = arrays, Topologies(arrays)
        self._buses = np.array(arrays.ship.buses, object)
        self._start_kg = np.array(
            [unit.start_kg * (unit.start_s is not None) for unit in arrays.ship.generators]
        )
        self._burnt_kg = np.zeros(len(self._start_kg))
        self._first_fuel = np.array(
            [unit.fuel_type in arrays.ship.fuel_types[:1] for unit in arrays.ship.generators], float
        )
        self._last: Snapshot | None = None

    def state(self, snapshot: Snapshot, forecast: Forecast | None) -> State:
        arrays, loads, mode = self._arrays, self._arrays.loads, snapshot.mode
        sources = snapshot.source_mw, snapshot.online, snapshot.low_mw, snapshot.high_mw
        generators, stores = (
            [each[part] for each in sources] for part in (arrays.generator_part, arrays.storage_part)
        )
        shares = snapshot.allowed, snapshot.ceiling
        topology = self._topologies.at(snapshot)
        feeds = self._buses[topology.load_bus], topology.load_bus != loads.bus
        may_close = np.ones_like(topology.line_online) if snapshot.may_close is None else snapshot.may_close
        burn_kg_h, burnt_kg = self._fuel(snapshot)
        return State(
            time_s=snapshot.time_s,
            mode=arrays.ship.modes[mode],
            generators=_by_id(arrays.generators.ids, GeneratorState, *generators, burn_kg_h, burnt_kg),
            storage=_by_id(arrays.stores.ids, StorageState, *stores, snapshot.soc),
            loads=_by_id(
                loads.ids,
                LoadState,
                snapshot.demand_mw,
                *shares,
                loads.weight[mode],
                loads.vital[mode],
                *feeds,
            ),
            lines=_by_id(
                arrays.lines.ids, LineState, topology.line_online, snapshot.limits.line_mw, may_close
            ),
            forecast=_rest_of(arrays, forecast, snapshot.time_s) if forecast else None,
            fixed_mw=float(snapshot.fixed_mw.sum()),
            fuel_kg_h=float(burn_kg_h @ self._first_fuel),
            fuel_kg=float(burnt_kg @ self._first_fuel),
            worst_loss=_worst_loss(arrays, topology, snapshot) if loads.vital[mode].any() else None,
        )

    def _fuel(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        """A source's power is what it gave in the period that has just ended."""
        part, last = self._arrays.generator_part, self._last or snapshot
        online, self._last = snapshot.online[part], snapshot
        units = zip(self._arrays.ship.generators, snapshot.source_mw[part], online, strict=True)
        burn_kg_h = np.array([unit.burn_kg_h(mw) if on and unit.fuel else 0.0 for unit, mw, on in units])
        self._burnt_kg += burn_kg_h * max(snapshot.time_s - last.time_s, 0.0) / 3600
        self._burnt_kg += self._start_kg * (online & ~last.online[part])
        return burn_kg_h, self._burnt_kg


def _worst_loss(arrays: ShipArrays, topology: Topology, snapshot: Snapshot) -> LossState | None:
    found = Consequences(arrays, topology, snapshot).worst()
    return found and LossState(found.loss.name(arrays), found.lack_mw, found.spare_mw, found.endurance_s)


def _rest_of(arrays: ShipArrays, forecast: Forecast, time_s: float) -> ForecastState | None:
    if time_s >= forecast.end_s:
        return None
    row = forecast.row_at(time_s) or 0
    demand_mw = forecast.demand_mw[row:].T
    demand_mw.flags.writeable = False
    covered = zip(arrays.loads.ids, demand_mw, forecast.covered.tolist(), strict=True)
    loads = _Frozen((name, series) for name, series, is_covered in covered if is_covered)
    return ForecastState(forecast.time_s + row * forecast.period_s, forecast.period_s, loads)
