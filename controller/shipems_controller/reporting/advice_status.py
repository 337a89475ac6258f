"""Advice in words."""

from collections.abc import Iterator

from shipems_controller.alerts.findings import Finding
from shipems_controller.dispatch.advice import FOR_RESERVE, Action, Adviser, Tip
from shipems_controller.scheduling.life import Why
from shipems_protocol.bus.status import Advice, AdviceItem, Status

MOST_ITEMS = 20
DOING = "Nothing: this controller only watches. The plant's own controls and the crew must act."
START_FOR = {
    Why.MIN_RUNNING: "too few sets are running",
    Why.LOAD: "the load needs it",
    Why.VITAL: "vital loads would not survive the loss of a source",
    Why.HEAVY: "a heavy consumer asks for power",
    Why.SCHEDULE: "it is needed for the load ahead, or to charge storage",
    Why.FUEL: "less fuel is burnt once it takes over",
    Why.HIGH_LOAD: "the load is above start_above",
    Why.TURN: "it has run far fewer hours than its like",
    Why.DEAD_BUS: "nothing else can feed its bus",
}
STOP_FOR = {
    Why.FUEL: "less fuel is burnt without it",
    Why.LOW_LOAD: "the load is below stop_below",
    Why.RUNAWAY: "its governor has run away",
}
ASKED = {Why.POLICY: "the policy asks", Why.DUTY: "it is ordered, or not connected in this mode"}


def add_advice(status: Status, adviser: Adviser) -> None:
    status["advice"] = _described(adviser)
    for alert in status["alerts"]:
        alert["doing"] = DOING


def _described(adviser: Adviser) -> Advice:
    items = [
        AdviceItem(
            action=action,
            device=name,
            text=_text(action, name, tip),
            urgent=tip.urgent,
            for_s=tip.given_s or 0.0,
        )
        for (action, name), tip in adviser.given().items()
    ]
    items.sort(key=lambda item: (not item["urgent"], item["action"] == "shed"))
    saved_kg, watched_s = adviser.savings.by_fuel(), adviser.savings.watched_s
    span = f"{watched_s / 3600:,.1f} h" if watched_s >= 3600 else f"{watched_s / 60:.0f} min"
    masses = " and ".join(f"{kg:z,.1f} kg of {fuel}" for fuel, kg in saved_kg.items())
    total = f"Following it would have saved {masses} in {span}."
    if not saved_kg:
        total = f"Watched for {span}. To count a saving, give each engine a fuel curve."
    return Advice(items=items[:MOST_ITEMS], saved_kg=saved_kg, watched_s=watched_s, total=total)


def reserve_findings(adviser: Adviser) -> Iterator[Finding]:
    """Each set that the plant is not secure without. In control, it would simply have been started."""
    for (action, name), tip in adviser.given().items():
        if action == "start" and tip.wish.why in FOR_RESERVE:
            yield Finding("no_reserve", name, f"The reserve needs {name}: {START_FOR[tip.wish.why]}")


def _text(action: Action, name: str, tip: Tip) -> str:
    why, share = tip.wish
    if action == "shed":
        # In tenths, so that it stands still for long enough to be read.
        return f"Cut {name} to {int(10 * share) / 10:.0%}" if share >= 0.1 else f"Switch off {name}"
    if action == "move":
        return f"Move {name} to its {'second' if share else 'first'} feed"
    reason = (ASKED | (START_FOR if action == "start" else STOP_FOR)).get(why, "")
    if action == "stop" and tip.kg_h >= 0.05 and not tip.urgent:
        reason = f"saves {tip.kg_h:.{0 if tip.kg_h >= 2 else 1}f} kg/h"
    helped = ", if storage takes up what other sets cannot" if tip.on_storage else ""
    return f"{action.capitalize()} {name}: {reason}{helped}" if reason else f"{action.capitalize()} {name}"
