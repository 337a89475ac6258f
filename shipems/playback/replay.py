"""Puts a recording's telemetry through the controller again, and compares the commands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from shipems.playback.replayed_solver import ReplayedSolver
from shipems_controller.controller import Controller
from shipems_controller.policies.catalogue import POLICIES, Choice, entry_for
from shipems_controller.service.partner import Partner
from shipems_protocol.bus.messages import ADVICE, COMMAND, STATUS, Command
from shipems_protocol.errors import InputError
from shipems_protocol.names import printable, quote, quote_all
from shipems_protocol.recording.recording_file import DECISION, SOLVER, Entry, releases
from shipems_protocol.recording.recording_reader import Recording, message_of, own_field
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import MEGAWATTS, Units, units_of

# A watt, or a millionth of a load.
TOLERANCE = 1e-6
MAX_SPANS = 10


@dataclass
class Disagreement:
    """Where the commands to one device differ."""

    first_s: float
    decisions: int = 0
    # At the widest difference.
    time_s: float = 0.0
    recorded: float = 0.0
    replayed: float = 0.0


@dataclass
class Outcome:
    """The replay of one start of the controller."""

    policy: str
    decisions: int = 0
    differing: int = 0
    # Those of them that shed other loads, rather than only sharing power out differently.
    shedding: int = 0
    # Those that no caveat accounts for.
    unexplained: int = 0
    # The first few stretches of plant time over which every decision differs.
    spans_s: list[tuple[float, float]] = field(default_factory=list)
    # In the order that they first differ.
    devices: dict[str, Disagreement] = field(default_factory=dict)
    # Reasons to expect differences.
    caveats: list[str] = field(default_factory=list)
    # Other things that a reader should know.
    remarks: list[str] = field(default_factory=list)
    # Those of the first ship. The devices' powers are in them.
    units: Units = MEGAWATTS
    _in_span: bool = False

    def compare(self, recorded: Command, replayed: Command) -> None:
        time_s = recorded.time_s
        differences = [
            self._shown(*pair) for pair in _pairs(recorded, replayed) if abs(pair[1] - pair[2]) > TOLERANCE
        ]
        self.decisions += 1
        self.differing += bool(differences)
        self.shedding += any(
            abs(share - recorded.loads.get(name, share)) > TOLERANCE for name, share in replayed.loads.items()
        )
        for name, was, now in differences:
            device = self.devices.setdefault(name, Disagreement(time_s))
            device.decisions += 1
            if abs(now - was) > abs(device.replayed - device.recorded):
                device.time_s, device.recorded, device.replayed = time_s, was, now
        if not differences:
            self._in_span = False
        elif self._in_span:
            self.spans_s[-1] = (self.spans_s[-1][0], time_s)
        elif len(self.spans_s) < MAX_SPANS:
            self.spans_s.append((time_s, time_s))
            self._in_span = True

    def _shown(self, name: str, was: float, now: float) -> tuple[str, float, float]:
        if not name.endswith("(MW)"):
            return name, was, now
        per_mw = self.units.per_mw
        return f"{name.removesuffix('(MW)')}({self.units.power_unit})", was * per_mw, now * per_mw


def _setpoints(command: Command) -> dict[str, float]:
    return {f"{name} (MW)": mw for name, mw in (command.generators | command.storage).items()} | {
        f"{name} (share)": share for name, share in command.loads.items()
    }


def _pairs(recorded: Command, replayed: Command) -> Iterator[tuple[str, float, float]]:
    """Each value, as recorded and as replayed. A device that one side does not command counts as 0."""
    was, now = _setpoints(recorded), _setpoints(replayed)
    for name in was | now:
        yield name, was.get(name, 0.0), now.get(name, 0.0)
    for key in ("run", "closed", "alternate"):
        was, now = getattr(recorded, key), getattr(replayed, key)
        for name in was | now:
            yield f"{name} ({key})", was.get(name, False), now.get(name, False)
    # A recording of an earlier release has no limits, which is no difference in what was decided.
    for name in filter(replayed.limit_mw.__contains__, recorded.limit_mw):
        yield f"{name} (limit, MW)", recorded.limit_mw[name], replayed.limit_mw[name]
    armed, armed_again = (command.on_trip | command.on_open for command in (recorded, replayed))
    for device in armed | armed_again:
        was, now = armed.get(device, {}), armed_again.get(device, {})
        for load in was | now:
            left = was.get(load, recorded.loads.get(load, 0.0)), now.get(load, replayed.loads.get(load, 0.0))
            yield f"{load} if {device} trips (share)", *left


def _unheard(ship: Ship, recorded: Ship) -> list[str]:
    """The ship's devices of which the recording has no telemetry."""
    ours, theirs = (
        [device.id for group in (each.generators, each.storage, each.loads, each.lines) for device in group]
        for each in (ship, recorded)
    )
    if set(ours).isdisjoint(theirs):
        raise InputError("--ship has no device that the recording has; give a variant of the recorded ship")
    return sorted(set(ours).difference(theirs))


class _Replayer:
    def __init__(self, ship: Ship | None, policy: Choice, outcome: Outcome, *, advise: bool) -> None:
        self._ship, self._policy, self._outcome, self._advise = ship, policy, outcome, advise
        self._partner: Partner | None = None
        self._solver: ReplayedSolver | None = None
        self._decided = False

    def change_ship(self, recorded: Ship) -> None:
        if self._ship is not None and self._partner is not None:
            return
        if self._ship is not None and (unheard := _unheard(self._ship, recorded)):
            self._outcome.remarks.append(f"Not in the recording, and so silent: {quote_all(unheard)}.")
        ship, policy = self._ship or recorded, self._policy
        self._solver = ReplayedSolver(ship, policy) if entry_for(policy).isolated else None
        controller = Controller(ship, policy, self._solver, advise=self._advise)
        if self._partner is None:
            self._outcome.units = units_of(ship)
            self._partner = Partner(controller, "")
        else:
            self._partner.change_controller(controller)

    def take(self, entry: Entry) -> None:
        assert self._partner is not None, "a recording gives its ship first"
        # A command answers only the decision just before it. Any other was sent again, or follows a gap.
        decided, self._decided = self._decided, entry.topic == DECISION
        if entry.topic == SOLVER:
            if (event := own_field(entry, "event")) == "prepare":
                self._partner.controller.idle()
            elif self._solver:
                self._solver.undergo(event)
        elif entry.topic not in (DECISION, STATUS) and (message := message_of(entry)):
            if message.topic not in (COMMAND, ADVICE):
                self._partner.observe(message)
            elif decided:
                sent, self._partner.name = Command.from_message(message), message.source
                # The orders are as the recorded controller had them, though given before this file began.
                self._partner.controller.orders.adopt(message.body.get("orders", {}), sent.time_s)
                replayed = self._partner.decide()
                self._partner.commit(sent)
                # A file may begin between a step's telemetry and its command.
                if replayed.loads or not sent.loads or self._outcome.decisions:
                    self._outcome.compare(sent, replayed)


def _only_advised(recording: Recording) -> bool:
    topics = (item.topic for item in recording.read() if isinstance(item, Entry))
    return next((topic for topic in topics if topic in (COMMAND, ADVICE)), None) == ADVICE


def _departures(recording: Recording, ship: Ship | None, policy: str) -> Iterator[str]:
    """How this replay is unlike the controller that made the recording."""
    heading = recording.parts[0].heading
    if (heading.version, heading.highspy) != releases():
        yield printable(
            f"It was recorded by other releases: shipems {heading.version}, highspy {heading.highspy}."
        )
    if ship is not None or policy != recording.policy:
        yield "The plant obeyed the recorded commands, so each decision starts from their result."


def replay_recording(
    recording: Recording,
    ship: Ship | None = None,
    policy: Choice | None = None,
    progress: Callable[[int], None] = lambda decisions: None,
) -> Outcome:
    """`ship` and `policy` stand in for the recorded ones. The telemetry stays as it was recorded."""
    if policy is None and recording.policy not in POLICIES:
        raise InputError(
            f"{recording.parts[0].path}: recorded under {quote(recording.policy)}. A recording never loads "
            "code, so name that policy, or another, with --policy"
        )
    policy = policy or recording.policy
    outcome = Outcome(str(policy))
    replayer, departures = (
        _Replayer(ship, policy, outcome, advise=_only_advised(recording)),
        list(_departures(recording, ship, outcome.policy)),
    )
    for item in recording.read():
        if isinstance(item, Entry):
            replayer.take(item)
            progress(outcome.decisions)
        else:
            replayer.change_ship(item)
        # A gap excuses only what comes after it.
        if not (departures or recording.starts_mid_run or recording.gaps):
            outcome.unexplained = outcome.differing
    outcome.caveats, outcome.remarks = recording.losses() + departures, outcome.remarks + recording.damage()
    return outcome
