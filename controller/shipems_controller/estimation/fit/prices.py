"""What it costs to suppose each fault, in the misfit's own units: twice the log of the odds against it."""

import math

import numpy as np

from shipems_controller.estimation.fit.evidence import Evidence, Group
from shipems_protocol.arrays import Floats

# A unit that gives less than it is told, one that gives more, and one whose known limit has tightened.
WITHHOLDS, EXCEEDS, TIGHTENS = 10.0, 13.0, 7.0
BY_GROUP = {Group.STORAGE: -2.0, Group.SHORE: 10.0}
# A limit holds a unit still. One that is on its way to its aim is only slow.
MOVING, CLOSING = 4.0, 12.0
# Too little power lowers the frequency, and too much raises it.
AGAINST_FREQUENCY, TELLING_SAG = 8.0, 0.001
FALSE_ALARM = 4.0
# Power that is missing beside a meter that is set aside is more likely that unit's than a new load's.
UNSEEN = 5.0
METER = 12.0
# Load that no meter shows, and supply that none does.
NEW_LOAD, NEW_SUPPLY = 8.0, 15.0
# When no governor is left to answer, taking a shortfall for anything else would cost the bus.
STARVED = 10.0
# A unit that seems to lose more each time that it is asked for less has a meter that reads low.
WALKING, WALK_S = 2.0, 6.0
# A frequency that one meter reads, and each further one that agrees; a line that is open, but reads closed.
FREQUENCY, WITNESS, LINE = 6.0, 8.0, 7.0


def prices_of(seen: Evidence, error_mw: Floats, sag: float | None, *, starved: bool, ending: bool) -> Floats:
    """For a negative error and for a positive one: each setpoint, each meter, and the unmetered load.

    An unmetered load that was there may be `ending`, which is as likely as that one begins.
    """
    prices = np.full((2, 2 * len(error_mw) + 1), math.inf)
    for source, off_mw in enumerate(error_mw.tolist()):
        if seen.judged[source]:
            prices[:, source] = [_unit_price(seen, source, way, off_mw, sag or 0.0) for way in (-1, 1)]
            walking = sag is None and not ending and seen.limited_s[0, source] < WALK_S
            prices[:, len(error_mw) + source] = WALKING if walking else METER + STARVED * starved, METER
        elif seen.ordered[source]:
            prices[0, source] = UNSEEN
    prices[:, -1] = (
        (0, 0) if seen.excused else ((NEW_LOAD if ending else NEW_SUPPLY) + STARVED * starved, NEW_LOAD)
    )
    return prices


def _unit_price(seen: Evidence, source: int, way: int, off_mw: float, sag: float) -> float:
    if seen.limited_s[int(way > 0), source] < math.inf:
        price = TIGHTENS
    else:
        withholds = way * (seen.power_mw[source] - off_mw) < 0
        price = (WITHHOLDS if withholds else EXCEEDS) + BY_GROUP.get(seen.group[source], 0.0)
    moved_mw, least_mw = seen.moved_mw[source], 3 * seen.metering_mw[source] + 0.1 * abs(off_mw)
    price += CLOSING if -way * moved_mw > least_mw else MOVING * min(abs(moved_mw) / least_mw, 1) ** 2
    return float(
        price + AGAINST_FREQUENCY * (way * sag > TELLING_SAG) + FALSE_ALARM * seen.false_alarms[source]
    )
