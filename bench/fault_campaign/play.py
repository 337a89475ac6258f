"""Plays one episode: the plant in this process, in lockstep with a pair of real controllers."""

import time
from collections import Counter, deque
from contextlib import ExitStack, closing

import numpy as np
import tomli_w
import zmq

from bench.fault_campaign.bad_messages import bad_message
from bench.fault_campaign.crew import Crew
from bench.fault_campaign.plant import plant_of, record_of
from bench.fault_campaign.station import Station
from shipems_protocol.bus.controllers import join_controllers
from shipems_protocol.bus.messages import COMMAND, STATUS, Command, encode

SLICE_S = 0.05
START_S = 300.0
# Restarting takes wall time, so the plant slows down this many steps before an upset if the pair is not well.
SETTLING_STEPS = 40
# For these last steps it also waits for the standby, which a plant in real time would never outrun.
ABREAST_STEPS = 8


class Player:
    """`controllers_ship` is the ship file that the controllers get, which only a sabotage makes wrong."""

    def __init__(self, episode, folder, controllers_ship):
        self._episode, self._stack = episode, ExitStack()
        self._plant, path = plant_of(episode), folder / "ship.toml"
        path.write_text(tomli_w.dumps(controllers_ship))
        ship = self._plant.ship
        self._period_s = ship.control.period_s
        enter = self._stack.enter_context
        self._stations = [enter(closing(Station(name, folder, path, episode.policy))) for name in "ab"]
        ends = [station.options for station in self._stations]
        self._pair = enter(closing(join_controllers(ends, ship, start_s=1.0)))
        self._faulty_peer = enter(enter(zmq.Context()).socket(zmq.PUB))
        self._faulty_peer.linger, self._faulty_peer.immediate = 0, 1
        for station in self._stations:
            self._faulty_peer.connect(station.telemetry)
        self._random, self._sent = np.random.default_rng(episode.seed), deque(maxlen=3)
        self._commands, self._senders = [], [set() for _ in range(self._plant.steps)]
        self._newest, self._crew = None, Crew(episode)
        self._upsets, self._mend_step = deque(episode.upsets), None
        self._resting, self._mended_step = None, 0
        # What was done, and what went wrong that the checker cannot see.
        self.done, self.troubles = Counter(), []

    def close(self):
        self._stack.close()

    @property
    def orphans_cpu_s(self):
        return sum(station.orphans_cpu_s for station in self._stations)

    def play(self):
        self._meet()
        while not self._plant.finished:
            step, self._newest = self._plant.steps_done, None
            coming = self._upsets[0].start - step if self._upsets else np.inf
            self._upset_or_mend(step, due=coming <= 0)
            self._rest_or_wake(step, coming)
            self._ask(step)
            if coming <= SETTLING_STEPS and self._mend_step is None:
                self._settle(abreast=coming <= ABREAST_STEPS)
            self._commands.append(self._newest and self._newest.body | {"time_s": self._newest.time_s})
            self._plant.step(self._newest and Command.from_message(self._newest))
        self.done["changeovers"] = self._pair.chooser.changeovers
        self.troubles += [f"{each.name} crashed: {each.crash}" for each in self._stations if each.crash]
        return record_of(self._plant, self._commands, self._senders, self._crew)

    def _meet(self):
        """Both are up before the first period, and the first messages after a connect are lost."""
        deadline_s = time.monotonic() + START_S
        while not all(each.status for each in self._pair.chooser.candidates):
            self._listen(SLICE_S, until=lambda: False)
            crash = "".join(station.crash for station in self._stations)
            assert not crash and time.monotonic() < deadline_s, f"the controllers did not start: {crash}"
        self._listen(0.3, until=lambda: False)

    def _upset_or_mend(self, step, *, due):
        if step == self._mend_step:
            self._mend_step, self._mended_step = None, step
            for station in self._stations:
                station.mend()
        elif due and self._mend_step is None:
            # A pair survives one failure at a time. Give it a little longer, and then go on regardless.
            if not self._is_well():
                if step < self._upsets[0].start + SETTLING_STEPS:
                    return
                self.troubles.append(f"the pair was not well again by step {step}")
            upset, place = self._upsets.popleft(), self._pair.chooser.place
            places = {"active": [place], "standby": [1 - place], "both": [0, 1]}[upset.target]
            self.done[upset.kind] += sum(self._stations[at].upset(upset.kind) for at in places)
            self._mend_step = step + upset.steps

    def _rest_or_wake(self, step, coming):
        quiet = self._mend_step is None and self._mended_step + ABREAST_STEPS <= step
        if self._resting:
            if coming <= SETTLING_STEPS:
                self._resting.mend()
                self._resting = None
        elif quiet and coming > 2 * SETTLING_STEPS and not self._episode.always_paired and self._is_well():
            self._resting = self._stations[1 - self._pair.chooser.place]
            self._resting.upset("cut_both")
            self.done["standby cut off"] += 1

    def _ask(self, step):
        messages, time_s = self._plant.telemetry(), self._plant.time_s
        if step in self._episode.bad_message_steps:
            earlier = encode(self._sent[0])
            self._faulty_peer.send_multipart(bad_message(self._random, self._episode.ship, time_s, earlier))
            self.done["bad message"] += 1
        self._pair.publish(self._crew.messages(step, time_s) + messages)
        self._sent.append(messages[-1])
        self._wait(self._period_s, lambda: self._newest and self._newest.time_s == time_s)

    def _settle(self, *, abreast):
        chooser = self._pair.chooser
        if abreast or not self._is_well():
            self._wait(self._period_s / 2, lambda: chooser.standby.answered_time_s >= self._plant.time_s)
        if not self._is_well():
            self._listen(self._period_s / 8, self._is_well)

    def _is_well(self):
        chooser = self._pair.chooser
        solving = self._episode.policy == "rules" or not any(
            each.fallbacks > 2 for each in chooser.candidates
        )
        return chooser.readiness(time.monotonic()) == "ready" and solving

    def _wait(self, patience_s, until):
        """Time that a controller spends waiting for a processor is left out, so load changes no count."""
        self._listen(2 * SLICE_S, until)
        waited_s, before = 0.0, None
        while waited_s < patience_s and not until():
            work = np.array([station.work() for station in self._stations])
            if before is not None:
                starved = work[:, 1].any() or before[:, 1].any()
                waited_s += np.clip(work[:, 0].sum() - before[:, 0].sum(), 0, SLICE_S) if starved else SLICE_S
            before = work
            self._listen(SLICE_S, until)

    def _listen(self, span_s, until):
        deadline_s = time.monotonic() + span_s
        while not until() and (left_s := deadline_s - time.monotonic()) > 0:
            # The standby's answers are not passed on, so they do not end a wait.
            message = self._pair.receive(min(left_s, 0.005) if self._newest else left_s)
            if message and message.topic == COMMAND:
                self._newest = message
                self._senders[round(message.time_s / self._period_s)].add(message.source)
            elif message and message.topic == STATUS:
                # An order that is taken after this period's command binds from the next.
                self._crew.hear(message.body.get("answers", ()), self._plant.steps_done + 1)
