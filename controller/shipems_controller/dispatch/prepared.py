"""A step planned while idle, for the state that comes if the plant obeys, then fitted to the real one."""

import numpy as np

from shipems_controller.policies.policy import Policy
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.merit_order import share_out
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology

# Beyond any of these, the plan does not fit. The MW to make up, as a share of demand:
MOST_MISMATCH = 0.02
# The error in a shed load's demand, in SoC, and in time as a share of the period:
MOST_SHED_ERROR, MOST_SOC_ERROR, MOST_TIME_ERROR = 0.1, 0.01, 0.25


def _switches(snapshot: Snapshot) -> tuple[object, ...]:
    flags = snapshot.online, snapshot.uncontrolled, snapshot.alternate, snapshot.ceiling, snapshot.trusted
    return snapshot.mode, *map(np.ndarray.tobytes, flags)


class Prepared:
    def __init__(self, arrays: ShipArrays, policy: Policy) -> None:
        self._arrays, self._policy = arrays, policy
        self._is_generator = np.arange(len(arrays.source_ids)) < arrays.generator_part.stop
        self._expected: Snapshot | None = None
        # The forecast that the policy has, and whether it may still be at work on the plan.
        self._forecast: Forecast | None = None
        self._at_work = False

    def begin(self, expected: Snapshot, forecast: Forecast | None) -> None:
        self.make_way(forecast)
        self._at_work = self._policy.begin(expected)
        self._expected = expected if self._at_work else None

    def make_way(self, forecast: Forecast | None) -> None:
        """Leave the policy free for another plan, with this forecast."""
        self._collect()
        if forecast is not self._forecast:
            self._forecast = forecast
            self._policy.expect(forecast)

    def drop(self) -> None:
        self._expected = None

    def fitted(self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None) -> Plan | None:
        """The plan, balanced against what was measured; None unless the ship is much as expected."""
        expected = self._expected
        if (
            expected is None
            or abs(snapshot.time_s - expected.time_s) > MOST_TIME_ERROR * self._arrays.period_s
            or _switches(snapshot) != _switches(expected)
            or not (forecast is self._forecast or (forecast and forecast.continues(self._forecast)))
            or any(abs(error) > MOST_SOC_ERROR for error in (snapshot.soc - expected.soc).tolist())
        ):
            return None
        plan = self._collect()
        if plan is None or (plan.source_mw.shape, plan.served.shape) != (
            expected.source_mw.shape,
            expected.ceiling.shape,
        ):
            return None
        doubtful = np.abs(snapshot.demand_mw - expected.demand_mw) > MOST_SHED_ERROR * expected.demand_mw
        if np.count_nonzero((plan.served < 1.0) & (doubtful | self._arrays.loads.vital[snapshot.mode])):
            return None
        return self._balanced(plan, topology, expected, snapshot)

    def _collect(self) -> Plan | None:
        at_work, self._at_work = self._at_work, False
        return self._policy.finish() if at_work else None

    def _balanced(
        self, plan: Plan, topology: Topology, expected: Snapshot, snapshot: Snapshot
    ) -> Plan | None:
        """As in the model, what the plan left between its limits takes up the mismatch.

        That is generators, then storage, and then the continuous loads that it had trimmed.
        """
        arrays, demand_mw, rounding_mw = self._arrays, snapshot.demand_mw, 1e-3 * self._arrays.tolerance_mw
        source_mw = np.minimum(np.maximum(plan.source_mw, snapshot.low_mw), snapshot.high_mw)
        load_mw, served = demand_mw * plan.served, plan.served
        surplus_mw = topology.total(topology.bus_island, snapshot.injections_mw(arrays, source_mw, load_mw))
        short_mw = [-mw for mw in surplus_mw.tolist()]
        mismatch_mw = sum(map(abs, short_mw + (source_mw - plan.source_mw).tolist()))
        if mismatch_mw > MOST_MISMATCH * sum(load_mw.tolist()):
            return None
        room_mw = np.minimum(plan.source_mw - expected.low_mw, expected.high_mw - plan.source_mw)
        rungs = self._is_generator & (room_mw > arrays.tolerance_mw), ~self._is_generator
        high_mw = np.maximum(reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot), source_mw)
        for island, left_mw in enumerate(short_mw):
            for rung in rungs:
                if abs(left_mw) > rounding_mw and len(
                    at := (rung & (topology.source_island == island)).nonzero()[0]
                ):
                    was_mw = source_mw[at]
                    moved_mw = share_out(
                        left_mw, arrays.rating_mw[at], snapshot.low_mw[at] - was_mw, high_mw[at] - was_mw
                    )
                    source_mw[at], left_mw = was_mw + moved_mw, left_mw - sum(moved_mw.tolist())
            if abs(left_mw) > rounding_mw:
                trimmed = (served < snapshot.ceiling) & (load_mw > 0) & ~arrays.loads.stepped
                at = (trimmed & (topology.load_island == island)).nonzero()[0]
                most_mw = demand_mw[at] * snapshot.ceiling[at]
                moved_mw = share_out(-left_mw, load_mw[at], -load_mw[at], most_mw - load_mw[at])
                if abs(left_mw + moved_mw.sum()) > rounding_mw:
                    return None
                served = served.copy()
                served[at] = np.minimum((load_mw[at] + moved_mw) / demand_mw[at], snapshot.ceiling[at])
        return plan._replace(source_mw=source_mw, served=served)
