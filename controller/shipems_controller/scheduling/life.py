"""A generator's life, as one state machine. docs/engines.md draws it."""

from enum import IntEnum, auto
from typing import NamedTuple


class Phase(IntEnum):
    """The numbers are saved, so new ones go last."""

    STANDBY = 0
    STARTING = 1
    RUNNING = 2
    UNLOADING = 3
    STOPPING = 4
    # It should have closed by now. It is not counted on, but its own controller may still be cranking.
    LATE = 5
    # It reads open, with no order. It is not counted on, but one report is no reason to open a breaker.
    MISSING = 6
    # After a fault, nothing starts it.
    RESTING = 7


class Event(IntEnum):
    # What the command that the plant applied says.
    START = auto()
    UNLOAD = auto()
    STOP = auto()
    # What its breaker reads.
    CLOSED = auto()
    OPEN = auto()
    # Open, by no fault: it is in manual or is unplugged on purpose, or nobody was watching.
    RELEASED = auto()
    # Open, and it says that it is not available.
    FAULTED = auto()
    # Open again, as soon as it had closed for its order.
    BOUNCED = auto()
    # Its start has had its time, or it says that it cannot start.
    OVERDUE = auto()
    # A report has come since its state's patience ran out. Silence ends no wait.
    TIMED_OUT = auto()
    # It takes no orders: it is in manual, or silent.
    HELD = auto()
    # Its duty bars it.
    WITHDRAWN = auto()
    # Its governor has failed to full fuel.
    RUNAWAY = auto()


class Duty(IntEnum):
    """What a generator is for, whatever fuel or the table would like."""

    RUN = 0
    AUTO = 1
    # It is kept off the bus, unless that is dead without it.
    LAST_RESORT = 2
    OUT = 3


class Why(IntEnum):
    """Why a set was last started or stopped. The numbers are saved, so new ones go last."""

    NONE = 0
    MIN_RUNNING = 1
    LOAD = 2
    VITAL = 3
    REPLACEMENT = 4
    HEAVY = 5
    SCHEDULE = 6
    FUEL = 7
    HIGH_LOAD = 8
    LOW_LOAD = 9
    POLICY = 10
    OTHERS = 11
    FAILED = 12
    TRIPPED = 13
    STUCK = 14
    NOT_READY = 15
    TURN = 16
    RUNAWAY = 17
    DUTY = 18
    DEAD_BUS = 19
    CALLED_OFF = 20


class Move(NamedTuple):
    to: Phase
    why: Why | None = None
    # Whether it counts against the set, and whether another source has to make up for it.
    fault: bool = False
    lost: bool = False


class Switches(NamedTuple):
    """What one decision changes, each by a generator's place. Nothing is remembered of it until `commit`."""

    starts: dict[int, Why]
    unloads: dict[int, Why]
    # With None, it stops for the reason that it was unloaded for.
    stops: dict[int, Why | None]


_TRIP = Move(Phase.RESTING, Why.TRIPPED, fault=True, lost=True)
_NO_START = Move(Phase.RESTING, Why.FAILED, fault=True)
_RELEASE = Move(Phase.STANDBY, Why.OTHERS)
_STUCK = Move(Phase.RUNNING, Why.STUCK, fault=True)
_RUNAWAY = Move(Phase.UNLOADING, Why.RUNAWAY, fault=True, lost=True)

# In each state, the first event that holds is the one that counts. Any other changes nothing.
LIFE: dict[Phase, dict[Event, Move]] = {
    Phase.STANDBY: {
        Event.CLOSED: Move(Phase.RUNNING, Why.OTHERS),
        Event.START: Move(Phase.STARTING),
    },
    Phase.STARTING: {
        Event.CLOSED: Move(Phase.RUNNING),
        Event.WITHDRAWN: Move(Phase.STANDBY, Why.DUTY),
        Event.OVERDUE: Move(Phase.LATE, lost=True),
        Event.STOP: Move(Phase.STANDBY),
    },
    Phase.LATE: {
        Event.CLOSED: Move(Phase.RUNNING),
        Event.WITHDRAWN: Move(Phase.STANDBY, Why.DUTY),
        Event.RELEASED: Move(Phase.STANDBY, Why.NOT_READY),
        Event.TIMED_OUT: _NO_START,
        Event.STOP: _NO_START,
    },
    Phase.RUNNING: {
        Event.RELEASED: _RELEASE,
        Event.FAULTED: _TRIP,
        Event.BOUNCED: Move(Phase.LATE, lost=True),
        Event.OPEN: Move(Phase.MISSING),
        Event.RUNAWAY: _RUNAWAY,
        Event.WITHDRAWN: Move(Phase.UNLOADING, Why.DUTY),
        Event.UNLOAD: Move(Phase.UNLOADING),
        Event.STOP: Move(Phase.STOPPING),
    },
    Phase.MISSING: {
        Event.CLOSED: Move(Phase.RUNNING),
        Event.RELEASED: _RELEASE,
        Event.FAULTED: _TRIP,
        Event.TIMED_OUT: _TRIP,
        Event.STOP: _TRIP,
    },
    Phase.UNLOADING: {
        Event.RELEASED: _RELEASE,
        Event.OPEN: Move(Phase.MISSING),
        Event.RUNAWAY: _RUNAWAY,
        Event.HELD: Move(Phase.RUNNING),
        Event.TIMED_OUT: _STUCK,
        Event.START: Move(Phase.RUNNING),
        Event.STOP: Move(Phase.STOPPING),
    },
    Phase.STOPPING: {
        Event.OPEN: Move(Phase.STANDBY),
        Event.HELD: Move(Phase.RUNNING),
        Event.TIMED_OUT: _STUCK,
        Event.START: Move(Phase.RUNNING),
    },
    Phase.RESTING: {
        Event.CLOSED: Move(Phase.RUNNING, Why.OTHERS),
        Event.TIMED_OUT: Move(Phase.STANDBY),
        Event.START: Move(Phase.STARTING),
    },
}

# The states in which a set is told to run, is on its way off the bus, and is meant to be on it.
TOLD_TO_RUN = frozenset({Phase.STARTING, Phase.LATE, Phase.RUNNING, Phase.MISSING, Phase.UNLOADING})
LEAVING = frozenset({Phase.UNLOADING, Phase.STOPPING})
IN_SERVICE = frozenset({Phase.RUNNING, Phase.MISSING, Phase.UNLOADING})
