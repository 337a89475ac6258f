"""Gives an episode's orders, says each again until it is answered, and notes when it stood."""

import numpy as np

from shipems_protocol.bus.messages import ORDER, Source


class Crew:
    def __init__(self, episode):
        self._orders, self._steps, self._source = episode.orders, len(episode.demand_mw), Source("crew")
        # By device, the message that awaits an answer. By request, the step of its answer and what that was.
        self._unanswered, self._answers = {}, {}

    def messages(self, step, time_s):
        for at, order in enumerate(self._orders):
            if step in (order.start, order.end):
                word = order.kind if step == order.start else "auto"
                self._unanswered[order.device] = {"order": word, "request": f"{word} {at}"}
        return [
            self._source.message(ORDER, time_s, body | {"device": device})
            for device, body in self._unanswered.items()
        ]

    def hear(self, answers, step):
        for answer in answers:
            self._answers.setdefault(answer["request"], (step, answer["accepted"]))
        self._unanswered = {
            device: body for device, body in self._unanswered.items() if body["request"] not in self._answers
        }

    def standing(self):
        """For each order, the periods in which it may have stood, and those in which it was promised to."""
        steps, spells = np.arange(self._steps), []
        for at, order in enumerate(self._orders):
            answered, accepted = self._answers.get(f"{order.kind} {at}", (self._steps, True))
            released, freed = self._answers.get(f"auto {at}", (self._steps, True))
            may = (steps >= order.start) & ((steps <= released) | (not freed)) & accepted
            spells.append((order, may, may & (steps >= answered) & (steps < order.end)))
        return spells
