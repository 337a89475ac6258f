"""Turns the commands of a controller that only watches into a few things for a person to do."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from shipems_controller.dispatch.decision import Decision
from shipems_controller.dispatch.reasons import shed_reasons
from shipems_controller.dispatch.savings import Savings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.life import Why
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.messages import Command

Action = Literal["start", "stop", "shed", "open", "close", "move"]

# Advice is given once it has been wanted for this long, and withdrawn once it has not for that long.
PATIENT_S, URGENT_S, WITHDRAW_S = 30.0, 3.0, 10.0
# Neither is shorter than this, so that one odd reading changes nothing.
LEAST_PERIODS = 3
# The figure that goes with it is averaged over about this long.
SMOOTH_S = 60.0
FOR_RESERVE = frozenset({Why.MIN_RUNNING, Why.LOAD, Why.VITAL, Why.HEAVY, Why.DEAD_BUS})
FOR_FUEL = frozenset({Why.FUEL, Why.LOW_LOAD})
URGENT = FOR_RESERVE | {Why.RUNAWAY, Why.DUTY, Why.HIGH_LOAD}


class Wish(NamedTuple):
    why: Why = Why.NONE
    # For a shed, the fraction that the load may keep. For a move, 1 for its second feed.
    share: float = 0.0


@dataclass
class Tip:
    wish: Wish
    urgent: bool
    # From 0 to 1. It rises while the wish stands, and falls while it does not.
    conviction: float = 0.0
    # How long it has been given; None until it is.
    given_s: float | None = None
    # For a stop: what it saves of that set's fuel, and whether storage must help.
    kg_h: float = 0.0
    on_storage: bool = False


class Adviser(Remembering):
    """Each step decides afresh from the plant as it is. This adds only patience, and the account."""

    REMEMBERS: ClassVar[Remembers] = {"savings": ("savings", "part")}

    def __init__(self, arrays: ShipArrays, scheduler: Scheduler | None) -> None:
        self._arrays, self._scheduler = arrays, scheduler
        self._sets = {name: at for at, name in enumerate(arrays.generators.ids)}
        self.savings = Savings(arrays, scheduler.fleet if scheduler else None)
        self._tips: dict[tuple[Action, str], Tip] = {}
        self._time_s = -np.inf
        # While the meters do not add up, no set is switched for fuel.
        self.doubts_load = False

    def given(self) -> dict[tuple[Action, str], Tip]:
        return {key: tip for key, tip in self._tips.items() if tip.given_s is not None}

    def advise(self, decision: Decision, command: Command, *, blind: bool) -> Command:
        """The command, with only the starts and stops that are advised. A guess is no ground for any."""
        period_s, online = self._arrays.period_s, decision.topology.generator_online
        passed_s, self._time_s = command.time_s - self._time_s, command.time_s
        passed_s = passed_s if 0 <= passed_s <= self._arrays.control.silent_periods * period_s else period_s
        if blind:
            self._tips.clear()
        else:
            self._weigh(self._wishes(decision, command), passed_s)
        lineup = online.copy()
        for (action, name), tip in list(self._tips.items()):
            if action in ("start", "stop") and online[self._sets[name]] == (action == "start"):
                del self._tips[action, name]
            elif action in ("start", "stop") and tip.given_s is not None:
                lineup[self._sets[name]] = action == "start"
        if not blind:
            self._price_stops(decision, passed_s)
            self.savings.add(decision, self._scheduled(lineup) if self._is_for_fuel() else lineup, passed_s)
        return replace(command, run={name: bool(lineup[self._sets[name]]) for name in command.run})

    def unheeded(self, decision: Decision, command: Command) -> tuple[Decision, Command]:
        """The decision and the command as the plant got them: all stays as it is, and nothing is armed."""
        plan = decision.plan._replace(
            source_mw=decision.snapshot.source_mw, served=np.ones_like(decision.plan.served)
        )
        return decision._replace(plan=plan), Command(
            command.time_s, {}, {}, {}, command.valid_s, command.basis
        )

    def _wishes(self, decision: Decision, command: Command) -> dict[tuple[Action, str], Wish]:
        arrays, topology = self._arrays, decision.topology
        wishes = self._for_sets(decision, self._scheduler) if self._scheduler else {}
        if (cut := decision.plan.served < decision.snapshot.ceiling).any():
            # Governors have already taken any step that setpoints could not have.
            for at, reason in shed_reasons(arrays, decision).items():
                if cut[at] and reason not in ("ramp", "off-time"):
                    wishes["shed", arrays.loads.ids[at]] = Wish(share=float(decision.plan.served[at]))
        for name, is_closed in zip(arrays.lines.ids, topology.line_online.tolist(), strict=True):
            if command.closed.get(name, is_closed) != is_closed:
                wishes["open" if is_closed else "close", name] = Wish()
        for at, is_moved in zip(arrays.loads.two_fed.tolist(), topology.alternate.tolist(), strict=True):
            if command.alternate.get(name := arrays.loads.ids[at], is_moved) != is_moved:
                wishes["move", name] = Wish(share=float(not is_moved))
        return wishes

    def _for_sets(self, decision: Decision, scheduler: Scheduler) -> dict[tuple[Action, str], Wish]:
        topology, meant, commitment = decision.topology, scheduler.meant, scheduler.commitment
        wanting = scheduler.wanting(topology, decision.snapshot) if meant.starts else {}
        foresees = commitment and commitment.request and commitment.request.believes
        whys = {at: why or scheduler.engines.why[at] for at, why in meant.stops.items()} | meant.unloads
        lineup = topology.generator_online.copy()
        for at, why in meant.starts.items():
            why = Why.FUEL if why == Why.SCHEDULE and not foresees else why
            whys[at] = why if why in FOR_RESERVE else wanting.get(topology.generator_island[at], why)
        lineup[list(whys)] = [at in meant.starts for at in whys]
        # The schedule also switches sets to cycle storage, which gains nothing while others drive it.
        if FOR_FUEL.intersection(whys.values()) and (
            self.doubts_load
            or not self.savings.gains(decision, self._scheduled(lineup), begun=self._is_for_fuel())
        ):
            whys = {at: why for at, why in whys.items() if why not in FOR_FUEL}
        ids = self._arrays.generators.ids
        return {("start" if lineup[at] else "stop", ids[at]): Wish(why) for at, why in whys.items()}

    def _weigh(self, wishes: dict[tuple[Action, str], Wish], passed_s: float) -> None:
        for key, wish in wishes.items():
            urgent = wish.why in URGENT or key[0] not in ("start", "stop")
            tip = self._tips.setdefault(key, Tip(wish, urgent))
            tip.wish, tip.urgent = wish, urgent
        is_short = any(wish.why in FOR_RESERVE for wish in wishes.values())
        for key, tip in list(self._tips.items()):
            span_s = (URGENT_S if tip.urgent else PATIENT_S) if key in wishes else WITHDRAW_S
            change = passed_s / max(span_s, LEAST_PERIODS * self._arrays.period_s)
            tip.conviction = min(tip.conviction + (change if key in wishes else -change), 1.0)
            # A stop does not linger once the plant needs more sets.
            if key not in wishes and (tip.conviction < 1e-9 or (is_short and key[0] == "stop")):
                del self._tips[key]
            elif tip.given_s is not None:
                tip.given_s += passed_s
            elif tip.conviction > 1 - 1e-9:
                tip.given_s = 0.0

    def _price_stops(self, decision: Decision, passed_s: float) -> None:
        for (action, name), tip in self._tips.items():
            if action == "stop":
                lineup = decision.topology.generator_online.copy()
                lineup[self._sets[name]] = False
                kg_h, drawn_mw = self.savings.rate(decision, lineup, self._sets[name])
                weight = min(passed_s / SMOOTH_S, 1.0) if tip.given_s else 1.0
                tip.kg_h += weight * (kg_h - tip.kg_h)
                tip.on_storage = drawn_mw > 0 or (tip.on_storage and tip.given_s is not None)

    def _is_for_fuel(self) -> bool:
        return any(tip.wish.why in FOR_FUEL for tip in self.given().values())

    def _scheduled(self, lineup: Flags) -> Flags:
        """Sets are switched one at a time, so following one tip for fuel would bring the schedule's next."""
        lineup, commitment = lineup.copy(), self._scheduler.commitment if self._scheduler else None
        for at, (run, _) in commitment.wishes().items() if commitment else ():
            lineup[at] = run
        return lineup
