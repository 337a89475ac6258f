"""Keeps what the controller remembers in a folder, so that a restart carries on from it."""

import math
import os
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path

import structlog

from shipems_controller.controller import Controller
from shipems_controller.memory import Memory, device_ids
from shipems_controller.service.keeping.state_file import Saved, read_state, write_state
from shipems_controller.service.partner import FORECAST_PATHS, OWN, longest_wait_s
from shipems_controller.ship.forecast import Forecast
from shipems_protocol import posix
from shipems_protocol.bus.messages import Command, Message
from shipems_protocol.bus.pair import MEMORY
from shipems_protocol.bus.status import Status
from shipems_protocol.errors import InputError
from shipems_protocol.ship.digest import released_digest
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

# The forecast is large and seldom changes, so it has a file of its own.
MEMORY_FILE, FORECAST_FILE = "memory.state", "forecast.state"
LOCK_FILE = "lock"
LEAST_LIFE_S = 600.0
ANOTHER_SHIP = "it is for another ship file, with other devices"
# A write that takes this long is an alarm.
HUNG_S = 10.0
CLOSE_TIMEOUT_S = 2.0
# While nothing that binds later commands changes, it is written only this often, to spare flash memory.
REFRESH_S = 30.0
# Of what it was told, only these still hold after a stop. The plant is read afresh, as on any start.
_LASTING_INPUTS = (*FORECAST_PATHS, "intake.mode", "intake.modes_heard")
# These are true however long the stop, and whatever else has changed.
_TOTALS = ("scheduler.engines.running_s", "orders.standing")


def _lasts(path: str) -> bool:
    if path.startswith("intake."):
        return path in _LASTING_INPUTS
    return path not in ("estimator.started", "waited_for_all")


def _totals(saved: Saved) -> bytes | None:
    values = {path: value for path, value in saved.memory.values.items() if path in _TOTALS and len(value)}
    return Memory(saved.memory.ids, values).to_bytes() if values else None


def _hold(folder: Path) -> int | None:
    """The lock's descriptor. None in a folder that is of no use, which the first write will tell."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError:
        return None
    # Some network file systems have no locks.
    with suppress(OSError):
        if not posix.lock_alone(descriptor):
            os.close(descriptor)
            raise InputError(
                f"{folder}: another controller keeps its state here; give each a folder of its own"
            )
    return descriptor


class StateKeeper:
    """The loop only leaves a copy here. A thread writes the newest, so the disk delays no command."""

    def __init__(self, folder: Path, ship: Ship) -> None:
        self._folder, self._held = folder, _hold(folder)
        self.change_ship(ship)
        self._found = self._read()
        self._forecast: Forecast | None = None
        self._switching: tuple[dict[str, float], dict[str, bool]] = {}, {}
        self._gist: object = None
        self._offered_s = -math.inf
        self._unwritten: dict[str, Saved] = {}
        self._lock, self._wake, self._closing = threading.Lock(), threading.Event(), False
        self._error = ""
        self._writing_since_s: float | None = None
        self._thread = threading.Thread(target=self._work, name="state", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str:
        """Why the state is not being kept; empty if it is."""
        since_s = self._writing_since_s
        return "the disk does not answer" if since_s and time.monotonic() > since_s + HUNG_S else self._error

    @property
    def is_waiting(self) -> bool:
        """Whether it holds a state that the plant's clock has yet to be compared with."""
        return self._found is not None

    def change_ship(self, ship: Ship) -> None:
        # Written only for release 0.2.0, which asks for it after a rollback.
        self._digest = released_digest(ship)
        self._devices = set(device_ids(ship)["devices"])
        self._life_s = max(longest_wait_s(ship, LEAST_LIFE_S), 10 * ship.control.period_s)
        self._has_forecast_file = False

    def _is_of_this_ship(self, saved: Saved) -> bool:
        """Its devices are enough, as at a reload: an edit to the ship file must not end an off-time."""
        return set(saved.memory.ids.get("devices", ())) == self._devices

    def resume(self, time_s: float) -> Message | None:
        """At the first telemetry: the last run's memory, if it is of this run of the plant."""
        found, self._found = self._found, None
        if found is None:
            return None
        saved, data = found
        if data is None:
            cause = ""
        elif not self._is_of_this_ship(saved):
            cause = ANOTHER_SHIP
        elif not 0 <= time_s - saved.time_s <= self._life_s:
            cause = f"it was saved at {saved.time_s:g} s on the plant's clock, which now reads {time_s:g} s"
        else:
            log.info("resumed from the saved state", folder=str(self._folder), gap_s=time_s - saved.time_s)
            return Message(MEMORY, "state", 0, saved.time_s, {"memory": data, "resume": True})
        if cause:
            # Not renamed, since this is the control path. The next write replaces it.
            log.warning("set aside the saved state", folder=str(self._folder), cause=cause)
        if (totals := _totals(saved)) is None:
            return None
        log.info("kept the running hours and the orders")
        return Message(MEMORY, "state", 0, time_s, {"memory": totals, "resume": True})

    def is_behind(self, command: Command) -> bool:
        """Whether the command may have begun an off-time or a start that has not been offered."""
        return bool(command.loads) and (command.loads, command.run) != self._switching

    def refresh(self, controller: Controller, status: Status) -> None:
        """Offer the state if something has been learned or changed, or if the last is old."""
        alerts = [(each["id"], each["cleared_s"], each["acknowledged"]) for each in status.get("alerts", ())]
        online = controller.intake.readings.online
        orders = [(device, *each.values()) for device, each in controller.orders.standing.items()]
        gist = status["mode"], alerts, orders, controller.reporter.limits_in_force(), online.copy()
        is_fresh = 0 <= controller.outbox.command.time_s - self._offered_s < REFRESH_S
        is_fresh &= self._has_forecast_file and not self._error
        if gist != self._gist or controller.intake.forecast is not self._forecast or not is_fresh:
            self._gist = gist
            self.offer(controller)

    def offer(self, controller: Controller) -> None:
        self._switching = controller.outbox.command.loads, controller.outbox.command.run
        forecast, time_s = controller.intake.forecast, controller.outbox.command.time_s
        self._offered_s = time_s
        renew = forecast is not self._forecast or not self._has_forecast_file
        memory = controller.save(leave_out=OWN if renew else (*OWN, *FORECAST_PATHS))
        values = {path: value for path, value in memory.values.items() if _lasts(path)}
        files = {FORECAST_FILE: {path: values.pop(path) for path in FORECAST_PATHS}} if renew else {}
        self._forecast, self._has_forecast_file = forecast, True
        with self._lock:
            for name, part in (files | {MEMORY_FILE: values}).items():
                self._unwritten[name] = Saved(self._digest, time_s, Memory(memory.ids, part))
        self._wake.set()

    def close(self) -> None:
        """Write what is left, unless the disk hangs."""
        self._closing = True
        self._wake.set()
        self._thread.join(CLOSE_TIMEOUT_S)
        if self._held is not None and not self._thread.is_alive():
            os.close(self._held)
            self._held = None

    def _read(self) -> tuple[Saved, bytes | None] | None:
        """What was saved, with the whole memory if that can be used. Only the plant's clock tells its age."""
        path, saved = self._folder / MEMORY_FILE, None
        try:
            path.stat()
        except OSError:
            return None  # The first start; or a folder that is of no use, which the first write will tell.
        try:
            saved = read_state(path)
            forecast = read_state(self._folder / FORECAST_FILE)
            if not self._is_of_this_ship(saved) or forecast.memory.ids != saved.memory.ids:
                raise ValueError(ANOTHER_SHIP)
        except (OSError, ValueError) as error:
            log.warning("set aside the saved state", folder=str(self._folder), cause=str(error))
            for name in (MEMORY_FILE, FORECAST_FILE):
                # Not moved, so that the running hours outlast another stop before the next write.
                with suppress(OSError):
                    shutil.copyfile(self._folder / name, self._folder / f"{name}.aside")
            return saved and (saved, None)
        return saved, Memory(saved.memory.ids, saved.memory.values | forecast.memory.values).to_bytes()

    def _work(self) -> None:
        closing = False
        while not closing:
            self._wake.wait()
            self._wake.clear()
            closing = self._closing
            with self._lock:
                files, self._unwritten = self._unwritten, {}
            if files:
                self._write(files)

    def _write(self, files: dict[str, Saved]) -> None:
        self._writing_since_s = time.monotonic()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            # The forecast first, so that no memory is ever on disk without one.
            for name in sorted(files, key=lambda name: name != FORECAST_FILE):
                write_state(self._folder / name, files[name])
                del files[name]
            self._error = ""
        except OSError as error:
            self._error = f"{self._folder}: {error.strerror or error}"
            with self._lock:
                self._unwritten = files | self._unwritten
        self._writing_since_s = None
