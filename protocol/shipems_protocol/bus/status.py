"""The body of a `status` message: what the controller believes, plans and has counted."""

from typing import Literal, NotRequired, TypedDict

from shipems_protocol.bus.messages import Basis
from shipems_protocol.ship.orders import Order

# Short of power, short of energy, a ramp limit, a line limit, the vital reserve, an off-time, a
# heavy consumer that has not been let in, or the crew's order.
Reason = Literal["power", "energy", "ramp", "line", "reserve", "off-time", "asking", "order"]
LineState = Literal["closed", "waiting", "unloading", "opening", "open", "closing", "unavailable", "failed"]
SetState = Literal[
    "standby", "starting", "running", "unloading", "stopping", "manual", "unavailable", "failed", "tripped"
]


# Why the answer of a user's policy was not sent as it was.
BrokenLimit = Literal[
    "unknown id", "not a number", "offline", "takes no orders", "power", "ramp", "state of charge",
    "fraction", "steps", "off-time", "heavy consumer", "balance", "line", "vital load", "start or stop",
    "breaker",
]  # fmt: skip
Role = Literal["alone", "active", "standby"]
Priority = Literal["alarm", "warning", "caution"]
PRIORITIES: tuple[Priority, ...] = ("alarm", "warning", "caution")


class DeviceStatus(TypedDict):
    mw: float
    # Plant seconds since its last good report; None if it has never reported.
    age_s: float | None
    silent: bool
    # The crew's, or None. While one stands: who gave it, when, and whether it has been carried out.
    order: NotRequired[Order | None]
    order_by: NotRequired[str]
    order_s: NotRequired[float]
    order_done: NotRequired[bool]


class LineStatus(DeviceStatus):
    online: bool


class TieStatus(LineStatus):
    """The rest is there only for a line that has `close_s`."""

    state: NotRequired[LineState]
    why: NotRequired[str]


class SourceStatus(LineStatus):
    setpoint_mw: float
    # What it is believed to give, which is `mw` unless its meter is at fault.
    delivered_mw: NotRequired[float]
    meter_fault: NotRequired[bool]
    # The most and the least that it is asked for, and why, if that is not its ratings.
    max_mw: NotRequired[float]
    min_mw: NotRequired[float]
    limit: NotRequired[Literal["reported", "learned", "manual"] | None]


class GeneratorStatus(SourceStatus):
    """The rest is there only for a generator that has `start_s`."""

    state: NotRequired[SetState]
    # Why it was last started or stopped, as a phrase; empty if it has been neither.
    why: NotRequired[str]
    # Why it is on the bus now; empty if it is not.
    why_now: NotRequired[str]
    # After a fault, the seconds until it is started again for any reason; otherwise None.
    ready_in_s: NotRequired[float | None]
    # Since the controller first saw it.
    running_h: NotRequired[float]


class PlannedSwitch(TypedDict):
    """A start order, or a stop, that the schedule has ahead."""

    generator: str
    run: bool
    in_s: float


class StorageStatus(SourceStatus):
    soc: float


class LoadStatus(DeviceStatus):
    demand_mw: float
    served: float
    # None unless it is being shed.
    reason: Reason | None
    # It takes more than it is allowed.
    disobeys: NotRequired[bool]
    # For a load with no `steps`: the most that it may draw until the next command.
    limit_mw: NotRequired[float]
    # For a load with a second feed: the bus that feeds it, whether that is the second, and its break.
    bus: NotRequired[str]
    alternate: NotRequired[bool]
    moving: NotRequired[bool]


class IslandStatus(TypedDict):
    buses: list[str]
    dark: bool
    # Those of its buses that are taken to have failed. Only on a ship that works lines or feeds.
    failed: NotRequired[list[str]]
    # What more its sources could take up before the next command.
    available_mw: float
    # None on a DC ship, and while no reading of it is believed.
    hz: float | None


class WorstLoss(TypedDict):
    """The single loss that would hurt vital loads most, with nothing started and all other loads shed."""

    kind: str
    device: str
    # With storage giving all that it can. One of the two is 0.
    lack_mw: float
    spare_mw: float
    # How long storage would last; None if it would not be needed.
    endurance_s: float | None
    # The vital loads among which the lack is shared, and those that would go with a lost bus.
    loads: list[str]
    lost: list[str]
    # Whether `survive` covers this kind of loss in this mode.
    must_survive: bool
    text: str


class PlanStatus(TypedDict):
    """Ship-wide totals from each `time_s` on. The lists are empty under `rules`."""

    time_s: list[float]
    demand_mw: list[float]
    served_mw: list[float]
    generator_mw: list[float]
    storage_mw: list[float]
    # By kind of storage.
    soc: dict[str, list[float]]


class ForecastStatus(TypedDict):
    """How well the forecast has lately been doing."""

    # How much later than forecast things have happened, and demand as a share of its forecast.
    delay_s: float
    scale: float
    # What is left once those are corrected, as a share of demand.
    error: float
    # From 0, when it is set aside, to 1.
    belief: float
    text: str


class Keeping(TypedDict):
    """What stored energy is being kept for."""

    loads: list[str]
    # Until the forecast's next shortage, and 0 during it; None if no forecast says so.
    in_s: float | None
    text: str


class Alarm(TypedDict):
    code: str
    text: str


def for_people(alarm: Alarm) -> str:
    """Programs still read "Out of service" for a trip. To the crew, that is an order."""
    is_trip = alarm["code"] == "offline"
    return (
        alarm["text"].replace("Out of service", "Tripped or not available", 1) if is_trip else alarm["text"]
    )


class AdviceItem(TypedDict):
    action: Literal["start", "stop", "shed", "open", "close", "move"]
    device: str
    text: str
    # It is for the plant's safety, and not for fuel.
    urgent: bool
    # How long it has stood.
    for_s: float


class Advice(TypedDict):
    # The urgent ones first.
    items: list[AdviceItem]
    # By fuel type: what following each start and stop would have saved, over `watched_s`.
    saved_kg: dict[str, float]
    watched_s: float
    # The same in words.
    total: str


class Alert(TypedDict):
    """One code on one device. It is listed until it is both cleared and acknowledged."""

    id: str
    code: str
    # A device or a bus; empty for the ship as a whole.
    device: str
    priority: Priority
    # What is wrong, what the controller is doing, and what the watch might do.
    text: str
    doing: str
    advice: str
    raised_s: float
    cleared_s: float | None
    # A caution is so from the start.
    acknowledged: bool
    # The `id` of the alert that it follows from, and is acknowledged with.
    follows: str | None


class Answer(TypedDict):
    """To an `order` or an `acknowledge`, which it names by that message's `source` and `request`."""

    source: str
    request: str
    accepted: bool
    # Why it was refused.
    reason: str


class ModeChange(TypedDict):
    by: str
    time_s: float


class Timings(TypedDict):
    step_ms: float
    deadline_ms: float
    # Share of the objective that the integer step may have lost to the LP bound; None under `rules`.
    gap: float | None
    iterations: int


class Counters(TypedDict):
    steps: int
    # Those whose plan was made while idle, and needed only fitting to the telemetry.
    prepared: int
    missed_deadlines: int
    fallbacks: int
    solver_restarts: int
    # By reason, from a small fixed set.
    dropped: dict[str, int]


class LimitCount(TypedDict):
    steps: int
    first_s: float
    # The device that broke it first; empty for the balance.
    first_id: str


class CorrectionStatus(TypedDict):
    corrected_steps: int
    # Commonest first. One step may break several.
    corrected_limits: dict[BrokenLimit, LimitCount]


class Status(TypedDict):
    ship: str
    # "kW" or "MW", for people. The figures here are in MW either way.
    shown_in: NotRequired[str]
    policy: str
    period_s: float
    mode: str
    # The last one, if there has been any.
    mode_change: NotRequired[ModeChange]
    basis: Basis
    # Why `basis` is fallback; otherwise empty.
    cause: str
    # The telemetry has stopped, or its clock has.
    stale: bool
    has_forecast: bool
    # Once a policy that reads forecasts has compared one with the meters.
    forecast: NotRequired[ForecastStatus]
    # While loads are shed that storage could serve.
    keeping: NotRequired[Keeping]
    generators: dict[str, GeneratorStatus]
    storage: dict[str, StorageStatus]
    loads: dict[str, LoadStatus]
    lines: dict[str, TieStatus]
    islands: list[IslandStatus]
    plan: PlanStatus
    # Loads now served in full that the plan sheds, with the seconds until it does.
    upcoming: dict[str, float]
    # Soonest first. Only on a ship that starts and stops generators.
    starts_ahead: NotRequired[list[PlannedSwitch]]
    # How long storage lasts at its present discharge; None when it is not discharging.
    endurance_s: float | None
    # While a vital load asks for power.
    worst_loss: NotRequired[WorstLoss]
    shed_mw: float
    imbalance_mw: float
    # Load that no meter shows: losses, unmetered loads and meters' errors.
    unexplained_mw: NotRequired[float]
    # Since the controller started.
    operability: float
    alarms: list[Alarm]
    # Release 0.2.0 has none.
    alerts: NotRequired[list[Alert]]
    # The last few, the latest last.
    answers: NotRequired[list[Answer]]
    timings: Timings
    counters: Counters
    # Only while the controller advises. Setpoints and sheds are then what it would command.
    advice: NotRequired[Advice]
    # Only under a user's policy.
    corrections: NotRequired[CorrectionStatus]
    # The daemon adds the rest, which the first release lacks.
    role: NotRequired[Role]
    # The `source` of its messages.
    name: NotRequired[str]
    ship_digest: NotRequired[str]
    values_digest: NotRequired[str]
    # False while a standby lacks some of what the active one remembers.
    in_step: NotRequired[bool]
    # In a pair, as the plant's side last said: how the standby stands, and how often it has changed over.
    standby: NotRequired[str]
    changeovers: NotRequired[int]
    # An operator's request, on its way to the plant's side.
    change_over: NotRequired[dict[str, str]]
