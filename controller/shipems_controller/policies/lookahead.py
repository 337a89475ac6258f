"""`lookahead`: the receding horizon, in as much detail as is known of what is to come."""

import numpy as np

from shipems_controller.model.blocks import lengthening
from shipems_controller.policies.policy import PlanSummary, Policy
from shipems_controller.policies.receding import RecedingHorizon
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_protocol.arrays import Floats


class Lookahead(Policy):
    """With no forecast to believe, all later steps ask the same, so fewer and longer ones plan as well."""

    def __init__(self, arrays: ShipArrays) -> None:
        control = arrays.control
        self.foreseeing = RecedingHorizon(arrays, control.lookahead_s)
        self.persisting = RecedingHorizon(
            arrays, control.lookahead_s, strides=lengthening(control.horizon_steps - 1)
        )
        self.in_use = self.persisting

    def warm_up(self) -> None:
        self.foreseeing.warm_up()
        self.persisting.warm_up()

    def preview(self, forecast: Forecast, rows: slice) -> None:
        if last := self.in_use.last:
            self.foreseeing.tiered_demand.preview(forecast, rows, last.snapshot)

    def expect(self, forecast: Forecast | None) -> None:
        self.foreseeing.expect(forecast)

    def plan(self, snapshot: Snapshot) -> Plan:
        self.in_use = self.foreseeing if np.count_nonzero(snapshot.trusted) else self.persisting
        return self.in_use.plan(snapshot)

    def served_ahead_mw(self) -> Floats | None:
        return self.in_use.served_ahead_mw()

    def plan_summary(self) -> PlanSummary | None:
        return self.in_use.plan_summary()

    def reset(self) -> None:
        self.in_use.reset()
