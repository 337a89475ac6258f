"""How long a generator is waited for in each state, and left alone after a fault."""

import math

from shipems_controller.scheduling.fleet import LAG_PERIODS, Fleet
from shipems_controller.scheduling.life import Phase, Why

# A report is no mere blip once it has stood this long. A gateway may repeat one for 2 s.
CONFIRM_S = 2.25
# Shore power that is back within this long has only dipped.
DIP_S = 15.0
# An engine's controller cranks three times, with pauses. A late start stands for this much more at least.
CRANKS, CRANKING_S = 3, 60.0
# A starter rests this long after a fault, and twice as long after each further one. A first trip tired none.
STARTER_REST_S, LONGEST_STARTER_REST_S, FIRST_TRIP_REST_S = 30.0, 300.0, 5.0
# Unless load would go unserved, it is left alone this long, and twice as long after each further fault.
RETRY_S, LONGEST_RETRY_S = 120.0, 3600.0
# For this much longer it is started only if no other will do.
DOUBT_S = 1800.0
# A set that is still loaded this long after its ramp could have unloaded it will not unload.
UNLOAD_PATIENCE_S = 120.0
# A panel may delay a stop. The order stands this long, and twice as long after each that came to nothing.
STOP_PATIENCE_S = 360.0
# No set is restarted for fuel's sake sooner after it stopped.
REST_S = 60.0
_UNTIMED = Phase.STANDBY, Phase.STARTING, Phase.RUNNING


def patience_s(fleet: Fleet, at: int, phase: Phase, why: Why, failures: int, *, available: bool) -> float:
    if phase in _UNTIMED:
        return math.inf
    lag_s, failures = LAG_PERIODS * fleet.period_s, min(failures, 10)
    match phase:
        case Phase.LATE:
            return float(max(CRANKS * fleet.start_s[at], CRANKING_S)) if available else CONFIRM_S
        case Phase.MISSING:
            return DIP_S if fleet.shore[at] else CONFIRM_S
        case Phase.UNLOADING:
            return float(fleet.climb_s[at] + max(UNLOAD_PATIENCE_S, lag_s))
        case Phase.STOPPING:
            return float(max(STOP_PATIENCE_S * 2**failures, lag_s + fleet.period_s))
        case Phase.RESTING if failures == 1 and why == Why.TRIPPED:
            return FIRST_TRIP_REST_S
    return float(min(STARTER_REST_S * 2 ** (failures - 1), LONGEST_STARTER_REST_S))


def left_alone_s(why: Why | None, earlier_failures: int) -> float:
    wait_s = math.inf if why == Why.RUNAWAY else RETRY_S * 2 ** min(earlier_failures, 10)
    return float(min(wait_s, LONGEST_RETRY_S))
