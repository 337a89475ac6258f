"""Limits that sources showed and did not report: each is held, probed gently, and forgotten when it lifts."""

from dataclasses import astuple, dataclass
from typing import Any, ClassVar

import numpy as np

from shipems_controller.estimation.sources.tracking import Tracking
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# The plan may ask for this share of the rating beyond a limit, this often. The governors cover a refusal.
PROBE, PROBE_EVERY_S = 0.015, 10.0
# Each refusal adds as long again, up to this many times.
MOST_REFUSALS = 2
# A limit that nothing has pressed against for this long is forgotten; sooner if it was giving way.
UNPRESSED_S, UNPRESSED_AFTER_LIFT_S = 120.0, 10.0
# Forgetting proves nothing, and learning again may cost a start. So the next is kept longer, up to this.
LONGER, LONGEST_S = 5, 6 * 3600.0
# A stopped set keeps its ceiling this long at least, or it would be started for a load that it cannot carry.
STOPPED_S = 3600.0
# Each probe that is met doubles the next, and this many end the limit.
LIFTS_TO_FORGET = 3
# No probe begins while the frequency sags by this much.
SAGGING = 0.005
# A source that is told this share of its limit is using it, though it keeps a margin.
IN_USE = 0.9
CEILING, FLOOR = 1, -1


@dataclass(slots=True)
class Bound:
    """Powers are multiplied by `side`, so that a floor is handled as a ceiling is."""

    source: str
    side: int
    seen_mw: float
    probe_mw: float = 0.0
    # Since the last probe ended, since the limit was last pressed against, and in pressing this probe.
    resting_s: float = 0.0
    unpressed_s: float = 0.0
    pressed_periods: int = 0
    # Probes in a row that it has met.
    lifts: int = 0
    age_s: float = 0.0
    refusals: int = 0


class LearnedLimits(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"rows": ("_rows", "whole"), "kept_s": ("_kept_s", "sources")}

    def __init__(self, arrays: ShipArrays, tracking: Tracking) -> None:
        self._arrays, self._tracking = arrays, tracking
        self._place = {name: at for at, name in enumerate(arrays.source_ids)}
        self.rated_mw = {
            CEILING: np.concatenate([arrays.generators.cap_mw, arrays.stores.max_mw]),
            FLOOR: np.concatenate([-arrays.generators.min_mw, arrays.stores.max_charge_mw]),
        }
        self._startable = {unit.id for unit in arrays.ship.generators if unit.start_s is not None}
        self.bounds: dict[tuple[int, int], Bound] = {}
        self._kept_s = np.full(len(self._place), UNPRESSED_S)

    @property
    def _rows(self) -> list[Any]:
        return [astuple(bound) for bound in self.bounds.values()]

    @_rows.setter
    def _rows(self, rows: list[Any]) -> None:
        kept = [bound for row in rows if (bound := Bound(*row)).source in self._place]
        self.bounds = {(self._place[bound.source], bound.side): bound for bound in kept}

    def learn(self, source: int, side: int, power_mw: float) -> None:
        self.bounds[source, side] = Bound(self._arrays.source_ids[source], side, side * power_mw)

    def forget(self, source: int) -> None:
        self._kept_s[source] = UNPRESSED_S
        for side in (CEILING, FLOOR):
            self.bounds.pop((source, side), None)

    def in_force_mw(self, side: int) -> Floats:
        """Each source's ceiling or floor, with any probe; infinite where none is known."""
        limit_mw = [side * np.inf] * len(self._place)
        for (source, its_side), bound in self.bounds.items():
            if its_side == side:
                limit_mw[source] = side * (bound.seen_mw + bound.probe_mw)
        return np.array(limit_mw)

    def seen_mw(self) -> Floats:
        """Each source's floor and ceiling, with no probe."""
        seen_mw = np.full((2, len(self._place)), np.inf) * [[-1], [1]]
        for (source, side), bound in self.bounds.items():
            seen_mw[int(side == CEILING), source] = side * bound.seen_mw
        return np.asarray(seen_mw)

    def ages_s(self) -> Floats:
        """Of each source's ceiling, and of its floor; infinite where none is known."""
        age_s = np.full((2, len(self._place)), np.inf)
        for (source, side), bound in self.bounds.items():
            age_s[int(side == FLOOR), source] = bound.age_s
        return age_s

    def margins_mw(self, topology: Topology) -> Floats:
        """Where no sound set is left to govern, each limited one keeps a margin, except in a probe."""
        margin_mw, sound = np.zeros(len(self._place)), topology.generator_online.copy()
        for (source, side), bound in self.bounds.items():
            if side == CEILING and source < len(sound):
                sound[source] = False
                margin_mw[source] = (1 - self._arrays.control.generator_load_limit) * max(bound.seen_mw, 0)
                margin_mw[source] *= not bound.probe_mw
        alone = topology.total(topology.generator_island, sound.astype(float)) == 0
        return np.asarray(margin_mw * alone[topology.source_island])

    def probe_now(self) -> None:
        """A limit that has begun to cost a vital load may have lifted."""
        for bound in self.bounds.values():
            bound.resting_s = PROBE_EVERY_S * (1 + MOST_REFUSALS)

    def press(self, low_mw: Floats, high_mw: Floats, power_mw: Floats) -> None:
        """Raise `low_mw` to try the open probes. While a breaker is open, no plan has a use for so little."""
        for (source, side), bound in self.bounds.items():
            # One that stands well back is being saved for later, and is left alone.
            if (
                side == CEILING
                and bound.probe_mw
                and 0 <= bound.seen_mw + bound.probe_mw <= 2 * (power_mw[source] + 2 * bound.probe_mw)
            ):
                low_mw[source] = high_mw[source]

    def review(self, shown_mw: Floats, online: Flags, sag: Floats) -> list[int]:
        """Once a period. Returns the sources that passed a limit unasked, and so never had it.

        `shown_mw` has each source's power with and without what inertia may have given.
        """
        tracking, disproved, noise_mw = self._tracking, [], self._tracking.noise_mw()
        for (source, side), bound in list(self.bounds.items()):
            mw = min(side * shown_mw[:, source])
            told_mw = side * tracking.told_mw[0, source]
            asked_mw = min(
                (side * tracking.told_mw[: tracking.periods, source]).max(), bound.seen_mw + bound.probe_mw
            )
            kept_s = float(self._kept_s[source])
            if not online[source]:
                stopped = bound.source in self._startable and side == CEILING
                bound.unpressed_s += self._arrays.period_s * (min(kept_s / STOPPED_S, 1) if stopped else 1)
            elif mw > max(bound.seen_mw, asked_mw) + tracking.tolerance_mw[source]:
                disproved.append(source)
                bound.unpressed_s = np.inf
            else:
                least_probe_mw = max(PROBE * tracking.rating_mw[source], 1.5 * noise_mw[source])
                bound.resting_s *= bool(sag[source] < SAGGING)
                self._probe(bound, float(mw), float(told_mw), float(least_probe_mw))
            lifted = bound.lifts >= LIFTS_TO_FORGET
            if lifted or (bound.lifts and bound.unpressed_s > UNPRESSED_AFTER_LIFT_S):
                # Whatever held it one way most likely held it the other.
                self.forget(source)
            elif bound.unpressed_s > kept_s:
                self.bounds.pop((source, side), None)
                self._kept_s[source] = UNPRESSED_S if source in disproved else min(LONGER * kept_s, LONGEST_S)
        return disproved

    def _probe(self, bound: Bound, mw: float, told_mw: float, least_probe_mw: float) -> None:
        period_s = self._arrays.period_s
        bound.age_s += period_s
        pressed = told_mw > bound.seen_mw + bound.probe_mw / 2 - 1e-3 * least_probe_mw
        in_use = told_mw > IN_USE * bound.seen_mw > 0 and not bound.lifts
        bound.unpressed_s = 0.0 if pressed else bound.unpressed_s * (not in_use) + period_s
        if not bound.probe_mw:
            bound.resting_s += period_s
            # One at a time, or the governors would have to cover them all together.
            trying = any(other.probe_mw and not other.unpressed_s for other in self.bounds.values())
            if bound.resting_s >= PROBE_EVERY_S * (1 + bound.refusals) and not trying:
                bound.probe_mw, bound.pressed_periods = least_probe_mw, 0
        elif mw > bound.seen_mw + bound.probe_mw / 2:
            bound.seen_mw, bound.probe_mw = mw, 2 * bound.probe_mw
            bound.pressed_periods, bound.lifts = 0, bound.lifts + 1
        elif pressed:
            bound.pressed_periods += 1
            if bound.pressed_periods >= self._tracking.periods:
                bound.probe_mw, bound.resting_s, bound.lifts = 0.0, 0.0, 0
                bound.refusals = min(bound.refusals + 1, MOST_REFUSALS)
