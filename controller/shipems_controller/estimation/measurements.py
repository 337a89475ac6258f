"""One instant's readings as arrays, with assumptions in place of those that are late or missing."""

from dataclasses import dataclass

import numpy as np

from shipems_controller.intake.readings import Readings
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats


@dataclass(slots=True)
class Measurements:
    online: Flags
    source_mw: Floats
    soc: Floats
    drawn_mw: Floats
    # NaN for a load that does not say.
    asked_mw: Floats
    # For every device; None if all have reported for this instant.
    age_s: Floats | None
    heard_loads: Flags | bool
    silent_sources: Flags
    # For every device; None if none is.
    silent: Flags | None = None
    # Whether any device is late, but not yet silent.
    late: bool = False

    @classmethod
    def of(cls, arrays: ShipArrays, readings: Readings, time_s: float) -> "Measurements":
        mw, soc, asked_mw = (
            np.array(each, float) for each in (readings.mw, readings.soc, readings.demand_mw)
        )
        sources, loads = slice(arrays.storage_part.stop), slice(readings.first_load, None)
        age_s = time_s - np.array(readings.time_s) if min(readings.time_s) < time_s else None
        if age_s is not None and age_s.max() <= arrays.period_s / 2:
            age_s = None
        heard = True if age_s is None else age_s[loads] <= arrays.period_s / 2
        return cls(
            np.array(readings.online), mw[sources], soc, mw[loads], asked_mw,
            age_s, heard, np.zeros(sources.stop, bool),
        )  # fmt: skip


def fill_gaps(
    arrays: ShipArrays,
    now: Measurements,
    demand_mw: Floats,
    allowed: Floats,
    told_mw: Floats | None,
    unexplained_mw: float,
) -> None:
    """Changes `now` and `demand_mw` in place. A late device is taken to have obeyed."""
    if now.age_s is None:
        return
    generators, stores, source_mw = arrays.generator_part, arrays.storage_part, now.source_mw
    if told_mw is not None:
        late = (now.age_s > arrays.period_s / 2)[: stores.stop] & now.online[: stores.stop]
        source_mw[late] = told_mw[late]
    now.drawn_mw = np.where(now.heard_loads | (now.drawn_mw < 0), now.drawn_mw, demand_mw * allowed)
    silent = now.age_s > (arrays.control.silent_periods - 0.5) * arrays.period_s
    now.late = bool((~silent & (now.age_s > arrays.period_s / 2)).any())
    if not silent.any():
        return
    now.silent, now.silent_sources, silent_loads = silent, silent[: stores.stop], silent[-len(demand_mw) :]
    now.online[stores] &= ~silent[stores]
    source_mw[stores] *= now.online[stores]
    uncontrolled = silent[generators] & now.online[generators]
    left_mw = source_mw.sum() - now.drawn_mw.sum() - unexplained_mw
    if uncontrolled.any():
        # Counted on only as far as the other meters show that it is there.
        held_mw = max(source_mw[generators][uncontrolled].sum(), arrays.tolerance_mw)
        source_mw[generators][uncontrolled] *= np.clip(1 - left_mw / held_mw, 0, 1)
    elif not now.silent_sources.any() and left_mw > 0:
        spare_mw = np.maximum(arrays.loads.rated_mw - demand_mw, 0) * silent_loads
        added_mw = spare_mw * min(left_mw / max(spare_mw @ allowed, arrays.tolerance_mw), 1)
        demand_mw += added_mw
        now.drawn_mw += added_mw * allowed
