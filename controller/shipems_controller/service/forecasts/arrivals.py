"""Forecasts that have arrived, and are made ready while the daemon is idle.

The controller hears of one, and it is recorded, only when it is handed over. All that is done before then
fills caches, so a replay of the plain messages at that place gives the same commands.
"""

import math
import time
from collections import deque
from dataclasses import dataclass, field, replace

from shipems_controller.intake.forecast_draft import AlreadyRead, ForecastDraft
from shipems_controller.service.forecasts.decoding import decode_forecast
from shipems_controller.service.reloader import ControllerWithSolver
from shipems_controller.ship.pieces import Pieces, at_once
from shipems_protocol.bus.messages import Message, MessageError

# A smaller forecast is read in a millisecond or two, and so at once.
LARGE_BYTES = 2**20
# Beyond this the daemon stops to catch up, and the rest waits in the sender's queue.
MOST_WAITING_BYTES = 2**28
# The longest that a message waits for this work.
SLICE_S = 0.001
# The parts of one forecast come this close together, and all within that long.
PARTS_APART_S, LONGEST_GATHER_S = 0.1, 1.0
# A plant keeps real time if, over this many steps, its clock runs within that factor of ours.
PACE_STEPS, PACE_FACTOR = 4, 2.0


@dataclass
class Batch:
    """One message that stands for all that came, unless all were dropped; and those to be recorded."""

    message: Message | None = None
    payloads: list[bytes] = field(default_factory=list)


class Arrivals:
    """A plant in real time cannot wait for a large forecast to be read. Any other may be in lockstep."""

    def __init__(self) -> None:
        self._waiting: deque[list[bytes]] = deque()
        self._waiting_bytes, self._came_s = 0, -math.inf
        self._work: Pieces[Batch] | None = None
        self._hurried = self._in_lockstep = False
        self._ready: Batch | None = None
        # Our clock and the plant's, at each of the last steps.
        self._clocks_s: deque[tuple[float, float]] = deque(maxlen=PACE_STEPS + 1)
        # When `work` is next to be called.
        self.due_s = math.inf

    @property
    def pending(self) -> bool:
        return bool(self._waiting or self._work or self._ready)

    @property
    def awaited(self) -> bool:
        """Whether no later message may overtake it."""
        return self._in_lockstep and self.pending

    def note_step(self, now_s: float, clock_s: float) -> None:
        self._clocks_s.append((now_s, clock_s))

    def add(self, frames: list[bytes], running: ControllerWithSolver) -> bool:
        """Whether it can wait, if only for its other parts. If not, `finish` is to be called now."""
        held, size = running.controller.intake.forecast, sum(map(len, frames))
        large = max(size, held.demand_mw.nbytes if held else 0) > LARGE_BYTES
        can_wait = self.pending or large
        if not self.pending:
            self._in_lockstep = not self._in_real_time()
        self._waiting.append(frames)
        self._waiting_bytes += size
        self.due_s = self._came_s = time.monotonic()
        return can_wait and self._waiting_bytes < MOST_WAITING_BYTES

    def work(self, running: ControllerWithSolver) -> None:
        """One slice."""
        if self._ready or not self.pending:
            self.due_s = math.inf
            return
        self._work = self._work or self._make_ready(running)
        self.due_s = now_s = time.monotonic()
        until_s = now_s + SLICE_S
        try:
            while self.due_s <= (now_s := time.monotonic()) < until_s:
                if running.solver and running.solver.backlog:
                    self.due_s = now_s + SLICE_S
                else:
                    next(self._work)
        except StopIteration as end:
            self._work, self._ready = None, end.value

    def take_ready(self) -> Batch | None:
        """To be handed over just after a command, so that the next step is prepared with it."""
        ready, self._ready = self._ready, None
        if ready and self._waiting:
            self.due_s = time.monotonic()
        return ready

    def finish(self, running: ControllerWithSolver) -> Batch:
        """The next batch, however long it takes. There must be one `pending`."""
        self._hurried = True
        batch = self._ready or at_once(self._work or self._make_ready(running))
        self._work, self._ready, self._hurried = None, None, False
        return batch

    def _in_real_time(self) -> bool:
        if len(self._clocks_s) < 2:
            return False
        wall_s, plant_s = (
            last - first for first, last in zip(self._clocks_s[0], self._clocks_s[-1], strict=True)
        )
        return wall_s / PACE_FACTOR < plant_s < wall_s * PACE_FACTOR

    def _make_ready(self, running: ControllerWithSolver) -> Pieces[Batch]:
        controller, batch = running.controller, Batch()
        draft = ForecastDraft(controller.arrays, controller.intake.forecast)
        latest_s = time.monotonic() + LONGEST_GATHER_S
        while self._waiting:
            frames = self._waiting.popleft()
            self._waiting_bytes -= sum(map(len, frames))
            yield from self._read(frames, draft, batch, running)
            if time.monotonic() > latest_s + LONGEST_GATHER_S:
                break
            while not (self._waiting or self._hurried):
                if (until_s := min(self._came_s + PARTS_APART_S, latest_s)) <= time.monotonic():
                    break
                self.due_s = until_s
                yield
        if batch.message is None:
            return batch
        forecast = yield from draft.build()
        batch.message = replace(batch.message, body={"loads": AlreadyRead(controller.arrays, forecast)})
        if forecast and not self._hurried:
            carried = yield from controller.corrector.carry_back(forecast)
            if carried and running.solver:
                yield from running.solver.send_ahead(carried)
        return batch

    def _read(
        self, frames: list[bytes], draft: ForecastDraft, batch: Batch, running: ControllerWithSolver
    ) -> Pieces[None]:
        where = ""
        try:
            message = yield from decode_forecast(frames)
            where = f"{message.topic} from {message.source!r}: "
            batch.payloads.append(frames[1])
            yield from draft.add(message)
            batch.message = message
        except MessageError as error:
            running.controller.intake.drop(error.reason, f"{where}{error}")
