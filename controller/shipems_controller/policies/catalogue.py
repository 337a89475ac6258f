"""Each policy, registered once: its name, how it is made, and what it needs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from shipems_controller.policies.policy import Policy
from shipems_controller.policies.rules import Rules
from shipems_controller.policies.user.interface import Decider
from shipems_controller.policies.user.loading import FORMS, UserClass
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote, suggest

# Text is only ever looked up in POLICIES, so a name from a file or a message can import nothing.
Choice = str | UserClass


class Entry(NamedTuple):
    # None for one that is told the whole mission and plays a plan back, which nothing may then reshape.
    make: Callable[[ShipArrays], Policy] | None
    # Whether it may be slow or may fail, and so runs in the daemon's solver process.
    isolated: bool = True
    # Whether it plans each step while idle. Yardsticks do not.
    prepares: bool = False
    # Whether it is given a price on stored energy, and the off-times to come. The paper's method has neither.
    priced: bool = False
    reads_forecast: bool = True
    # Whether the schedule chooses the sets, and decides each step in which nothing is short.
    saves_fuel: bool = False
    # Whether a study may let its command stand while nothing happens. Nothing is known of a user's.
    holds: bool = False
    # A user's policy is shown all that is safe, and a built-in one only what is also wise.
    built_in: bool = True

    @property
    def live(self) -> bool:
        return self.make is not None


# These import when called, so that the daemon, whose child does the solving, never loads HiGHS.
def _lookahead(arrays: ShipArrays) -> Policy:
    from shipems_controller.policies.lookahead import Lookahead

    return Lookahead(arrays)


def _receding(arrays: ShipArrays) -> Policy:
    from shipems_controller.policies.receding import RecedingHorizon

    return RecedingHorizon(arrays, 0.0)


def _exact(arrays: ShipArrays) -> Policy:
    from shipems_controller.policies.exact import ExactHorizon

    return ExactHorizon(arrays)


def _users(user_class: UserClass, arrays: ShipArrays) -> Policy:
    from shipems_controller.policies.user.user_policy import UserPolicy

    return UserPolicy(arrays, user_class)


POLICIES = {
    "lookahead": Entry(_lookahead, prepares=True, priced=True, saves_fuel=True, holds=True),
    "rho": Entry(_receding, prepares=True, saves_fuel=True, holds=True),
    "rho-exact": Entry(_exact, saves_fuel=True),
    "fho": Entry(None, reads_forecast=False),
    # A study's baseline, for which no controller is made.
    "as-logged": Entry(None, reads_forecast=False),
    "rules": Entry(Rules, isolated=False, priced=True, reads_forecast=False, holds=True),
}
LIVE_POLICIES = tuple(name for name, entry in POLICIES.items() if entry.live)


def choose(given: Choice | type[Decider]) -> Choice:
    """What a command line or a caller of the API means. Never pass it text from anywhere else."""
    if isinstance(given, type):
        return UserClass(given.__name__, given=given)
    if not isinstance(given, Choice):
        raise InputError(f"the policy must be a name or a class, not an object of {type(given).__name__}")
    if isinstance(given, UserClass) or given in POLICIES:
        return given
    if ":" in given or given.lower().endswith(".py"):
        return UserClass.named(given)
    raise InputError(f"there is no policy {quote(given)} (your own is {FORMS}); {suggest(given, POLICIES)}")


def entry_for(name: Choice) -> Entry:
    if isinstance(name, UserClass):
        return Entry(partial(_users, name), built_in=False)
    if name not in POLICIES:
        raise InputError(f"policy {name!r} is unknown; choose one of {', '.join(LIVE_POLICIES)}")
    return POLICIES[name]


def check_live(name: Choice) -> Callable[[ShipArrays], Policy]:
    """How to make a policy that can run against live telemetry."""
    if (make := entry_for(name).make) is None:
        raise InputError(
            f"policy {name!r} needs the whole mission, so only `simulate` and `compare` run it; "
            f"choose one of {', '.join(LIVE_POLICIES)}"
        )
    return make


def make_policy(arrays: ShipArrays, name: Choice) -> Policy:
    return check_live(name)(arrays)
