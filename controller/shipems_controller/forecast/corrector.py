"""What is believed of the future: the corrected forecast, and a price on energy as far as it is doubted."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from shipems_controller.estimation.off_timers import OffTimers
from shipems_controller.forecast.feedback import Feedback
from shipems_controller.forecast.forecast_fit import ForecastFit
from shipems_controller.forecast.shortages import Shortages
from shipems_controller.forecast.swing import Swing
from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.forecast import Forecast, forecast_from_memory, forecast_to_memory
from shipems_controller.ship.pieces import Pieces, at_once
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

LOOKS_PER_HORIZON = 15
# A forecast that is right, but is short or speaks of few loads, is doubted up to this much.
MOST_UNSAID = 0.75
# Of the look-ahead. A rolling forecast that reaches this far says enough.
FAR_ENOUGH = 0.4


class Lesson(NamedTuple):
    topology: Topology
    snapshot: Snapshot
    standby_mw: Floats
    # More than one for a stretch in which demand stood still.
    looks: int


class _Carried(NamedTuple):
    given: Forecast
    old: Forecast | None
    forecast: Forecast


class ForecastCorrector(Remembering):
    """It learns from a step only after answering it, so the prepared step believes what the real one will."""

    REMEMBERS: ClassVar[Remembers] = {
        "steps_to_look": ("_steps_to_look", "whole"),
        "fit": ("fit", "part"),
        "shortages": ("shortages", "part"),
        "swing": ("swing", "part"),
        "feedback": ("_feedback", "part"),
        "recent": ("_recent", "whole"),
        "time_s": ("_time_s", "whole"),
        "end_s": ("_end_s", "whole"),
        "unseen": ("_unseen", "whole"),
    }

    def __init__(
        self,
        arrays: ShipArrays,
        readings: Readings,
        off_timers: OffTimers,
        *,
        priced: bool,
        reads_forecast: bool,
    ) -> None:
        self._arrays, self._readings, self._reads_forecast = arrays, readings, reads_forecast
        self._off_s = off_timers.off_s if priced and reads_forecast else None
        startable = [unit.start_s is not None for unit in arrays.ship.generators]
        self._startable_mw = arrays.generators.cap_mw * startable
        self._every = max(arrays.control.horizon_steps // LOOKS_PER_HORIZON, 1)
        every_s = self._every * arrays.period_s
        self._horizon_s = arrays.control.horizon_steps * arrays.period_s
        self.fit, self.swing = ForecastFit(arrays, every_s), Swing(arrays)
        self._feedback = (
            Feedback(arrays)
            if any(load.feeds_back for load in arrays.ship.loads) and arrays.stores.ids
            else None
        )
        self.shortages = Shortages(arrays, every_s) if priced and arrays.stores.ids else None
        # The forecast as it was given, and with what earlier ones said of the time before it.
        self._given: Forecast | None = None
        self.forecast: Forecast | None = None
        self._carried: _Carried | None = None
        # Where the last one ended and, if it is a rolling one, the share of a useful view that it lacked.
        self._end_s, self._unseen = np.inf, 0.0
        self._countdown, self._time_s = 0, 0.0
        self._lesson: Lesson | None = None
        self._fields: dict[str, Any] | None = None
        self._live = False

    def carry_back(self, given: Forecast) -> Pieces[Forecast | None]:
        """Do now the copying that `shape` will need for a forecast. Returns what the policy will be given."""
        if not self._reads_forecast:
            return None
        old = self.forecast
        self._carried = _Carried(given, old, (yield from self._carried_back(given)))
        return self._carried.forecast

    def _carried_back(self, given: Forecast) -> Pieces[Forecast]:
        return given.from_time(given.time_s - self.fit.reach_s, self.forecast, given.demand_mw[0])

    def _take(self, forecast: Forecast | None, snapshot: Snapshot) -> None:
        time_s, self._fields = snapshot.time_s, None
        if forecast is None or forecast.time_s > time_s + self._arrays.control.lookahead_s + self.fit.reach_s:
            self._given = self.forecast = None
            return
        if forecast.end_s != self._end_s:
            # One whose end stands still ends with the mission, and leaves nothing unsaid.
            seen = (forecast.end_s - time_s) / max(FAR_ENOUGH * self._arrays.control.lookahead_s, 1e-9)
            self._unseen = max(1 - seen, 0.0) * (forecast.end_s > self._end_s + forecast.period_s / 2)
        self._given, self._end_s = forecast, forecast.end_s
        carried, self._carried = self._carried, None
        if forecast.time_s > time_s:
            self.forecast = at_once(
                forecast.from_time(time_s - self.fit.reach_s, self.forecast, snapshot.demand_mw)
            )
        elif carried and carried.given is forecast and carried.old is self.forecast:
            self.forecast = carried.forecast
        else:
            self.forecast = at_once(self._carried_back(forecast))
        if not self.fit.looks:
            # No load should be shed for a forecast that is wrong from the start.
            self.fit.update(self.forecast, time_s, snapshot.demand_mw)

    def shape(self, topology: Topology, snapshot: Snapshot, given: Forecast | None) -> Snapshot:
        """The snapshot with what is believed of the future, now that `given` is the forecast in force."""
        self._learn()
        if given is not self._given and self._reads_forecast:
            self._take(given, snapshot)
        forecast = self.forecast
        live = forecast is not None and forecast.row_at(snapshot.time_s - self.fit.delay_s) is not None
        if self._fields is None or live != self._live:
            self._live, self._fields = live, self._beliefs(forecast if live else None)
        return snapshot._replace(
            **self._fields,
            off_s=self._off_s(snapshot.time_s) if self._off_s else None,
            fed_back_mj=self._feedback.expected_mj(topology, snapshot) if self._feedback else None,
        )

    def note(self, topology: Topology, snapshot: Snapshot) -> None:
        """A step has been answered."""
        self._note(topology, snapshot, 1)

    def skip(self, topology: Topology, last: Snapshot, steps: int) -> None:
        """The last answer has stood for these steps."""
        self._learn()
        self._note(topology, last, steps)

    def _note(self, topology: Topology, snapshot: Snapshot, steps: int) -> None:
        self.swing.note(topology, snapshot, steps)
        if self._feedback:
            self._feedback.note(topology, snapshot, steps)
        self._time_s, self._countdown = snapshot.time_s, self._countdown - steps
        if (looks := -(self._countdown // self._every)) > 0:
            available = self._readings.available[self._arrays.generator_part]
            standby_mw = self._startable_mw * available * ~topology.generator_online
            self._lesson = Lesson(topology, snapshot, standby_mw, looks)
            self._countdown += looks * self._every

    def _learn(self) -> None:
        if self._lesson is None:
            return
        lesson, self._lesson, self._fields = self._lesson, None, None
        time_s, forecast = lesson.snapshot.time_s, self.forecast
        if forecast and time_s - max(self.fit.delay_s, 0) < forecast.end_s:
            self.fit.update(forecast, time_s, lesson.snapshot.demand_mw, lesson.looks)
        elif self.fit.looks:
            self.fit.forget()
        if self.shortages:
            self.shortages.update(*lesson)

    def _beliefs(self, forecast: Forecast | None) -> dict[str, Any]:
        fit, rated_mw = self.fit, self._arrays.loads.rated_mw
        trusted, doubt = np.zeros(len(rated_mw), bool), 1.0
        if forecast and fit.doubt < 1:
            trusted = forecast.covered & ~fit.missing
            unsaid = max(self._unseen, float(rated_mw @ ~trusted / rated_mw.sum()))
            doubt = max(fit.doubt, MOST_UNSAID * unsaid) if trusted.any() else 1.0
        priced = self.shortages and doubt > 0 and self.shortages.feared
        return {
            "trusted": trusted,
            "forecast_delay_s": fit.delay_s,
            "forecast_scale": fit.scale if np.count_nonzero(fit.scale != 1) else None,
            "doubt": doubt,
            "energy_price": doubt * self.shortages.price if self.shortages and priced else None,
        }

    @property
    def _steps_to_look(self) -> int:
        """Saved first, so that what is saved after it has had the last lesson."""
        self._learn()
        return self._countdown

    @_steps_to_look.setter
    def _steps_to_look(self, steps: int) -> None:
        self._countdown = min(steps, self._every)

    @property
    def _recent(self) -> dict[str, Any] | None:
        """Only what the next forecast may not say again."""
        if self.forecast is None:
            return None
        return forecast_to_memory(self._arrays, self.forecast.until(self._time_s + self._horizon_s))

    @_recent.setter
    def _recent(self, saved: dict[str, Any] | None) -> None:
        self.forecast = forecast_from_memory(self._arrays, saved) if saved else None

    def restored(self) -> None:
        self._given = self._lesson = self._fields = None
