"""A step planned while idle, for the state that comes if the plant obeys, then fitted to the real one."""

import numpy as np

from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# Beyond any of these, the plan does not fit. The MW to make up, as a share of demand:
MOST_MISMATCH = 0.02
# The error in a shed load's demand, in SoC, and in time as a share of the period:
MOST_SHED_ERROR, MOST_SOC_ERROR, MOST_TIME_ERROR = 0.1, 0.01, 0.25


def _switches(snapshot: Snapshot) -> tuple[int, bytes, bytes, bytes, bytes]:
    online, held, ceiling, trusted = snapshot.online, snapshot.held, snapshot.ceiling, snapshot.trusted
    return snapshot.mode, online.tobytes(), held.tobytes(), ceiling.tobytes(), trusted.tobytes()


def _levels(snapshot: Snapshot) -> Floats:
    return np.concatenate(
        [snapshot.demand_mw, snapshot.low_mw, snapshot.high_mw, snapshot.stored_mj, snapshot.fixed_mw]
    )


class PreparedStep:
    def __init__(self, arrays: ShipArrays, expected: Snapshot, forecast: Forecast | None) -> None:
        self._arrays, self._expected, self._forecast = arrays, expected, forecast
        self._switches, self._levels = _switches(expected), _levels(expected)

    def fit(
        self, plan: Plan, topology: Topology, snapshot: Snapshot, forecast: Forecast | None
    ) -> Plan | None:
        """The plan, balanced against what was measured; None unless the ship is much as expected."""
        arrays, expected = self._arrays, self._expected
        if (
            abs(snapshot.time_s - expected.time_s) > MOST_TIME_ERROR * arrays.period_s
            or _switches(snapshot) != self._switches
            or not (self._foresaw(forecast) and self._covers(plan))
        ):
            return None
        if np.abs(_levels(snapshot) - self._levels).sum() <= 1e-3 * arrays.tolerance_mw:
            return plan
        shed = plan.served < 1
        error_mw = np.abs(snapshot.demand_mw - expected.demand_mw)
        doubtful = (error_mw > MOST_SHED_ERROR * expected.demand_mw) | arrays.loads.vital[snapshot.mode]
        if (shed & doubtful).any() or (np.abs(snapshot.soc - expected.soc) > MOST_SOC_ERROR).any():
            return None
        source_mw = np.minimum(np.maximum(plan.source_mw, snapshot.low_mw), snapshot.high_mw)
        load_mw = snapshot.demand_mw * plan.served
        short_mw = -topology.total(topology.bus_island, snapshot.injections_mw(arrays, source_mw, load_mw))
        if np.abs(short_mw).sum() + np.abs(source_mw - plan.source_mw).sum() > MOST_MISMATCH * load_mw.sum():
            return None
        room_mw = self._room_mw(plan, topology, snapshot, source_mw, short_mw)
        if room_mw is None:
            return None
        source_mw += short_mw[topology.source_island] * topology.shares(topology.source_island, room_mw)
        return plan._replace(source_mw=source_mw)

    def guides(self, snapshot: Snapshot, forecast: Forecast | None) -> bool:
        """Whether the plan, though it does not fit, is still the one to redispatch."""
        expected = self._expected
        if not self._follows(snapshot):
            return False
        # A trip does not wait for a new view of the future.
        return self._tripped(snapshot) or bool(
            self._foresaw(forecast)
            and (snapshot.ceiling <= expected.ceiling).all()
            and (snapshot.trusted == expected.trusted).all()
            and (np.abs(snapshot.soc - expected.soc) <= MOST_SOC_ERROR).all()
        )

    def is_forestalled(self, snapshot: Snapshot) -> bool:
        """Whether a trip has come before the time that the plan is for."""
        early = snapshot.time_s < self._expected.time_s - MOST_TIME_ERROR * self._arrays.period_s
        return early and self._follows(snapshot) and self._tripped(snapshot)

    def is_balanced(self, plan: Plan) -> bool:
        """For the ship that was expected."""
        if not self._covers(plan):
            return False
        expected = self._expected
        surplus_mw = plan.source_mw.sum() - expected.demand_mw @ plan.served - expected.fixed_mw.sum()
        return bool(abs(surplus_mw) <= 10 * self._arrays.tolerance_mw)

    def is_strained(self, plan: Plan, topology: Topology, snapshot: Snapshot) -> bool:
        """Whether the plan took all that the sources could give, and they are all still there."""
        if self._tripped(snapshot):
            return False
        free_mw = reserves_for(self._arrays, topology, self._expected.limits).free_mw(self._expected)
        return bool(free_mw.sum() <= (1 + MOST_MISMATCH) * plan.source_mw.sum())

    def _covers(self, plan: Plan) -> bool:
        expected = self._expected
        return (plan.source_mw.shape, plan.served.shape) == (expected.source_mw.shape, expected.ceiling.shape)

    def is_rash(self, plan: Plan, moved: Plan, snapshot: Snapshot) -> bool:
        """Whether moving the plan opens a breaker with no trip. An off-time is for the solver to weigh."""
        opened = self._arrays.loads.stepped & (moved.served < np.minimum(plan.served, snapshot.allowed))
        return bool(opened.any()) and not self._tripped(snapshot)

    def _foresaw(self, forecast: Forecast | None) -> bool:
        return forecast is self._forecast or bool(forecast and forecast.continues(self._forecast))

    def _follows(self, snapshot: Snapshot) -> bool:
        """In the same period and mode, with no device returned."""
        expected = self._expected
        late = (snapshot.time_s - expected.time_s) / self._arrays.period_s
        return (
            -1 - MOST_TIME_ERROR <= late <= MOST_TIME_ERROR
            and snapshot.mode == expected.mode
            and not (snapshot.online > expected.online).any()
        )

    def _tripped(self, snapshot: Snapshot) -> bool:
        return snapshot.online.tobytes() != self._expected.online.tobytes()

    def _room_mw(
        self, plan: Plan, topology: Topology, snapshot: Snapshot, source_mw: Floats, short_mw: Floats
    ) -> Floats | None:
        """How far each source that takes up the mismatch may move; None if they cannot take it all.

        As in the model, generators take it where the plan left them free to, and storage otherwise.
        """
        arrays, expected, island = self._arrays, self._expected, topology.source_island
        high_mw = reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot)
        room_mw = np.maximum(
            np.where(short_mw[island] > 0, high_mw - source_mw, source_mw - snapshot.low_mw), 0
        )
        free = (
            np.minimum(plan.source_mw - expected.low_mw, expected.high_mw - plan.source_mw)
            > arrays.tolerance_mw
        )
        generator_mw, storage_mw = room_mw * free, room_mw
        generator_mw[arrays.storage_part] = storage_mw[arrays.generator_part] = 0
        needed_mw = np.abs(short_mw) - 1e-3 * arrays.tolerance_mw
        by_generators = topology.total(island, generator_mw) >= needed_mw
        if not (by_generators | (topology.total(island, storage_mw) >= needed_mw)).all():
            return None
        return np.where(by_generators[island], generator_mw, storage_mw)
