"""Puts a recording's telemetry through the controller again, and compares the commands."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import metadata

from controller.controller import Controller
from protocol.errors import InputError
from protocol.messages import COMMAND, STATUS, Command
from protocol.names import printable, quote_all
from protocol.recording_file import DECISION, Entry
from protocol.recording_reader import Recording, decision_body, message_of
from protocol.ship import Ship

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
    # The first few stretches of plant time over which every decision differs.
    spans_s: list[tuple[float, float]] = field(default_factory=list)
    # In the order that they first differ.
    devices: dict[str, Disagreement] = field(default_factory=dict)
    # Reasons to expect differences.
    caveats: list[str] = field(default_factory=list)
    # Other things that a reader should know.
    remarks: list[str] = field(default_factory=list)
    _in_span: bool = False

    def compare(self, recorded: Command, replayed: Command) -> None:
        time_s = recorded.time_s
        differences = [pair for pair in _pairs(recorded, replayed) if abs(pair[1] - pair[2]) > TOLERANCE]
        self.decisions += 1
        self.differing += bool(differences)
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


def _setpoints(command: Command) -> dict[str, float]:
    return {f"{name} (MW)": mw for name, mw in (command.generators | command.storage).items()} | {
        f"{name} (share)": share for name, share in command.loads.items()
    }


def _pairs(recorded: Command, replayed: Command) -> Iterator[tuple[str, float, float]]:
    """Each value, as recorded and as replayed. A device that one side does not command counts as 0."""
    was, now = _setpoints(recorded), _setpoints(replayed)
    for name in was | now:
        yield name, was.get(name, 0.0), now.get(name, 0.0)
    for generator in recorded.on_trip | replayed.on_trip:
        was, now = recorded.on_trip.get(generator, {}), replayed.on_trip.get(generator, {})
        for load in was | now:
            left = was.get(load, recorded.loads.get(load, 0.0)), now.get(load, replayed.loads.get(load, 0.0))
            yield f"{load} if {generator} trips (share)", *left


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
    def __init__(self, ship: Ship | None, outcome: Outcome) -> None:
        self._ship, self._outcome = ship, outcome
        self._controller: Controller | None = None
        self._replayed: Command | None = None

    def change_ship(self, recorded: Ship) -> None:
        if self._ship is not None and self._controller is not None:
            return
        if self._ship is not None and (unheard := _unheard(self._ship, recorded)):
            self._outcome.remarks.append(f"Not in the recording, and so silent: {quote_all(unheard)}.")
        old, self._controller = self._controller, Controller(self._ship or recorded, self._outcome.policy)
        if old is not None:
            self._controller.adopt(old)

    def take(self, entry: Entry) -> None:
        assert self._controller is not None, "a recording gives its ship first"
        # A command answers only the decision just before it. Any other was sent again, or follows a gap.
        replayed, self._replayed = self._replayed, None
        if entry.topic == DECISION:
            self._replayed = self._controller.redo(decision_body(entry))
        elif entry.topic != STATUS and (message := message_of(entry)):
            if message.topic != COMMAND:
                self._controller.observe(message)
            elif replayed is not None:
                self._outcome.compare(Command.from_message(message), replayed)


def replay_recording(recording: Recording, ship: Ship | None = None, policy: str | None = None) -> Outcome:
    """`ship` and `policy` stand in for the recorded ones. The telemetry stays as it was recorded."""
    outcome = Outcome(policy or recording.policy)
    replayer = _Replayer(ship, outcome)
    for item in recording.read():
        if isinstance(item, Entry):
            replayer.take(item)
        else:
            replayer.change_ship(item)
    outcome.caveats, outcome.remarks = recording.losses(), outcome.remarks + recording.damage()
    if (version := recording.parts[0].heading.version) != metadata.version("shipems"):
        outcome.caveats.append(f"It was recorded by another release of shipems, {printable(version)}.")
    if ship is not None or outcome.policy != recording.policy:
        outcome.caveats.append(
            "The plant obeyed the recorded commands, so each decision starts from their result."
        )
    return outcome
