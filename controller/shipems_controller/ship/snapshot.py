"""What a decision starts from, and what it comes to."""

from typing import NamedTuple

from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.limits import Limits
from shipems_controller.ship.ship_arrays import OWN_FEEDS, ShipArrays
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.status import BrokenLimit


class Snapshot(NamedTuple):
    """The ship as the controller believes it to be at one instant."""

    time_s: float
    mode: int
    # Sources and then lines.
    online: Flags
    # Generators that take no orders, and so are kept where they are.
    uncontrolled: Flags
    limits: Limits
    # Where each ramp starts.
    source_mw: Floats
    # The setpoints that each source can reach and sustain in this period.
    low_mw: Floats
    high_mw: Floats
    soc: Floats
    # Energy above the floor; 0 for a unit that is out of service.
    stored_mj: Floats
    demand_mw: Floats
    # At each bus, the load that no command can move. It is negative where power is fed in.
    fixed_mw: Floats
    # The fraction that each load has now, and the most that it may be given.
    allowed: Floats
    ceiling: Floats
    # Loads whose forecast agrees with their meter.
    trusted: Flags
    # The recent peak of vital demand at each bus.
    vital_mw: Floats
    # The share of each load that the last plan served over its whole window.
    window_share: Floats
    # Whether a source or a line has gone out of service since the last command.
    tripped: bool = False
    # How far beyond its ramp each source may still fall, and rise; None on a ship with no `step_mw`.
    step_mw: Floats | None = None
    # How much later than forecast things happen, and what each load's forecast is multiplied by.
    forecast_delay_s: float = 0.0
    forecast_scale: Floats | None = None
    # From 0, for a forecast that has been right once corrected, to 1, for a useless one or none.
    doubt: float = 1.0
    # At each bus, the worth of a stored MJ in the units of `Prices`; None unless a shortage is feared.
    energy_price: Floats | None = None
    # At each bus, what its island's loads may feed back into storage; None if none can.
    fed_back_mj: Floats | None = None
    # What is left of each load's off-time; None if no load is in one.
    off_s: Floats | None = None
    # Generators on the bus that share their load by themselves, whatever their setpoints; None if none does.
    isochronous: Flags | None = None
    # Generators whose governors have run away, and that must leave the bus at once; None if none has.
    runaway: Flags | None = None
    # For each load with a second feed, whether it is on it.
    alternate: Flags = OWN_FEEDS
    # For each line, whether it is free to be closed; None on a ship that switches nothing.
    may_close: Flags | None = None
    # The places of the generators that are being unloaded by order.
    withdrawn: tuple[int, ...] = ()

    def corrected(self, forecast: Forecast | None) -> Forecast | None:
        """The forecast as it is believed, for the `trusted` loads."""
        return forecast and forecast.corrected(self.forecast_delay_s, self.forecast_scale)

    def injections_mw(self, arrays: ShipArrays, source_mw: Floats, load_mw: Floats) -> Floats:
        """Supply less all load at each bus."""
        return arrays.by_bus(source_mw, load_mw, arrays.loads.bus_on(self.alternate)) - self.fixed_mw


class Plan(NamedTuple):
    """The first step of a policy's answer."""

    source_mw: Floats
    served: Floats
    gap: float | None = None
    iterations: int = 0
    # For the next snapshot: a policy remembers nothing but its warm start.
    window_share: Floats | None = None
    # The sets that the policy wishes to run or not, by id. Scheduling grants what is safe.
    run: dict[str, bool] | None = None
    # The limits that a user's policy broke before it was corrected, each with a device that broke it.
    broken: dict[BrokenLimit, str] | None = None
    # Its wishes for operated lines and second feeds, by id. The switchboards grant what is safe.
    closed: dict[str, bool] | None = None
    alternate: dict[str, bool] | None = None


class PlanError(RuntimeError):
    """A policy has no answer for this step."""
