"""The policies that can run against live telemetry."""

from shipems_controller.policies.policy import Policy
from shipems_controller.policies.rules import Rules
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.errors import InputError

LIVE_POLICIES = ("lookahead", "rho", "rho-exact", "rules")
# The others are yardsticks, or have nothing to solve.
PREPARING_POLICIES = ("lookahead", "rho")


def check_live(policy: str) -> None:
    if policy not in LIVE_POLICIES:
        reason = "needs the whole mission, so only `simulate` runs it" if policy == "fho" else "is unknown"
        raise InputError(f"policy {policy!r} {reason}; choose one of {', '.join(LIVE_POLICIES)}")


def make_policy(arrays: ShipArrays, policy: str) -> Policy:
    check_live(policy)
    if policy == "rules":
        return Rules(arrays)
    # Imported here so that the daemon, whose child does the solving, never loads HiGHS.
    from shipems_controller.policies.exact import ExactHorizon
    from shipems_controller.policies.receding import RecedingHorizon

    if policy == "rho-exact":
        return ExactHorizon(arrays)
    return RecedingHorizon(arrays, arrays.control.lookahead_s if policy == "lookahead" else 0.0)
