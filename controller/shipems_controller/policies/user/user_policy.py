"""A user's class as a policy. Under the daemon, all of this runs in the solver's process."""

import traceback
from pathlib import Path

from shipems_controller.policies.policy import Policy, PolicyError
from shipems_controller.policies.user.answer import check_shape
from shipems_controller.policies.user.correction import Correction
from shipems_controller.policies.user.interface import Setpoints
from shipems_controller.policies.user.loading import FAILURES, UserClass, own_frames, own_traceback
from shipems_controller.policies.user.view import View
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot


class UserPolicy(Policy):
    def __init__(self, arrays: ShipArrays, user_class: UserClass) -> None:
        # A copy, since a frozen ship still holds dicts.
        self._decider = user_class.make(arrays.ship.model_copy(deep=True))
        self._view, self._correction = View(arrays), Correction(arrays)
        self._forecast: Forecast | None = None

    def expect(self, forecast: Forecast | None) -> None:
        self._forecast = forecast

    def plan(self, snapshot: Snapshot) -> Plan:
        state = self._view.state(snapshot, self._forecast)
        try:
            setpoints = check_shape(self._decider.decide(state))
        except FAILURES as error:
            raise PolicyError(_cause(error), own_traceback(error)) from None
        return self._correction.plan(snapshot, setpoints)


class GivenPolicy(Policy):
    """For a caller who has already been shown the step, through `view`, and has set `setpoints`."""

    def __init__(self, arrays: ShipArrays) -> None:
        self.view, self._correction, self.setpoints = View(arrays), Correction(arrays), Setpoints()

    def plan(self, snapshot: Snapshot) -> Plan:
        return self._correction.plan(snapshot, self.setpoints)


def _cause(error: BaseException) -> str:
    """The same words each time that one line fails in one way, whatever the figures in its message."""
    frames = own_frames(traceback.extract_tb(error.__traceback__))
    if not frames:
        return f"the policy failed: {error}"
    own = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"the policy raised {type(error).__name__} at {Path(own.filename).name}, line {own.lineno}"
