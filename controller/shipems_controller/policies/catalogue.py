"""Each policy, registered once: its name, how it is made, and what it needs."""

from collections.abc import Callable
from typing import NamedTuple

from shipems_controller.policies.policy import Policy
from shipems_controller.policies.rules import Rules
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.errors import InputError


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

    @property
    def live(self) -> bool:
        return self.make is not None


# These import when called, so that the daemon, whose child does the solving, never loads HiGHS.
def _receding(arrays: ShipArrays, lookahead_s: float) -> Policy:
    from shipems_controller.policies.receding import RecedingHorizon

    return RecedingHorizon(arrays, lookahead_s)


def _exact(arrays: ShipArrays) -> Policy:
    from shipems_controller.policies.exact import ExactHorizon

    return ExactHorizon(arrays)


POLICIES = {
    "lookahead": Entry(
        lambda arrays: _receding(arrays, arrays.control.lookahead_s),
        prepares=True,
        priced=True,
        saves_fuel=True,
    ),
    "rho": Entry(lambda arrays: _receding(arrays, 0.0), prepares=True, saves_fuel=True),
    "rho-exact": Entry(_exact, saves_fuel=True),
    "fho": Entry(None, reads_forecast=False),
    "rules": Entry(Rules, isolated=False, priced=True, reads_forecast=False),
}
LIVE_POLICIES = tuple(name for name, entry in POLICIES.items() if entry.live)


def entry_for(name: str) -> Entry:
    if name not in POLICIES:
        raise InputError(f"policy {name!r} is unknown; choose one of {', '.join(LIVE_POLICIES)}")
    return POLICIES[name]


def check_live(name: str) -> Callable[[ShipArrays], Policy]:
    """How to make a policy that can run against live telemetry."""
    if (make := entry_for(name).make) is None:
        raise InputError(
            f"policy {name!r} needs the whole mission, so only `simulate` runs it; "
            f"choose one of {', '.join(LIVE_POLICIES)}"
        )
    return make


def make_policy(arrays: ShipArrays, name: str) -> Policy:
    return check_live(name)(arrays)
