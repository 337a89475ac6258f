"""The consequence analysis in words."""

from shipems_controller.dispatch.decision import Decision
from shipems_controller.ship.consequences import Consequence, Consequences, must_survive
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.bus.status import Status, WorstLoss
from shipems_protocol.ship.units import Units, units_of

MOST_LOADS = 50


def outcome_text(units: Units, found: Consequence) -> str:
    """What becomes of the vital loads that still have a feed."""
    power, lasts_s = units.power, found.endurance_s
    text = f"would lack {power(found.lack_mw, '.3g')}" if found.lack_mw else ""
    text = text or f"would have {power(found.spare_mw, '.3g')} to spare"
    if lasts_s is None:
        return text
    span = f"{lasts_s:.0f} s" if lasts_s < 120 else f"{lasts_s / 60:,.0f} min"
    return f"{text}, and storage would last {span}"


def _named(arrays: ShipArrays, found: Consequence) -> str:
    return ("the board " if found.loss.kind == "bus" else "") + found.loss.name(arrays)


def reserve_text(arrays: ShipArrays, decision: Decision | None) -> str:
    """For the alarm: the worst of the losses that must be survived. Figures would change in every step."""
    found = decision and Consequences(arrays, decision.topology, decision.snapshot).worst(to_survive=True)
    loss = _named(arrays, found) if found else "a set"
    return f"Vital loads may not survive the loss of {loss}, and there is no other set to start"


def add_worst_loss(status: Status, arrays: ShipArrays, decision: Decision) -> None:
    mode = decision.snapshot.mode
    if not arrays.loads.vital[mode].any():
        return
    if (found := Consequences(arrays, decision.topology, decision.snapshot).worst()) is None:
        return
    outcome = outcome_text(units_of(arrays.ship), found)
    status["worst_loss"] = WorstLoss(
        kind=found.loss.kind,
        device=found.loss.name(arrays),
        lack_mw=found.lack_mw,
        spare_mw=found.spare_mw,
        endurance_s=found.endurance_s,
        loads=[arrays.loads.ids[at] for at in found.short[:MOST_LOADS]],
        lost=[arrays.loads.ids[at] for at in found.lost[:MOST_LOADS]],
        must_survive=must_survive(arrays, mode, found.loss),
        text=f"On the loss of {_named(arrays, found)}, vital loads {outcome}",
    )
