"""The demo's processes. However the demo ends, they end with it."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

GRACE_S = 10.0
LOG_LINES_SHOWN = 8
PR_SET_PDEATHSIG = 1


class Children:
    """Named `shipems` commands, each logging to its own file in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, command: str, arguments: Iterable[object]) -> None:
        with self._log(command).open("wb") as log:
            self._processes[command] = subprocess.Popen(
                [sys.executable, "-P", "-m", "shipems", command, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Ctrl-C then reaches the demo alone, which stops the others in order.
                start_new_session=True,
                preexec_fn=_follow_parent(),
            )

    def has_finished(self, command: str) -> bool:
        """Whether that one has ended well. Raises ChildProcessError if it or any other ended otherwise."""
        for name, process in self._processes.items():
            status = process.poll()
            if status is not None and (status or name != command):
                raise ChildProcessError(self._obituary(name, status))
        return command in self._processes and self._processes[command].returncode == 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Last started, first stopped: the plant writes its run while the controller still answers.
        for process in reversed(self._processes.values()):
            process.terminate()
            process.send_signal(signal.SIGCONT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(GRACE_S)
            # The whole group, since the controller has a solver process of its own.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _log(self, command: str) -> Path:
        return self._folder / f"{command}.log"

    def _obituary(self, command: str, status: int) -> str:
        how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
        lines = self._log(command).read_text(encoding="utf-8", errors="replace").splitlines()
        last = "".join(f"\n  {line}" for line in lines[-LOG_LINES_SHOWN:])
        return f"the demo's {command} {how}" + (f"; the end of its log:{last}" if last else "")


def _follow_parent() -> Callable[[], object] | None:
    """On Linux, has the kernel stop the child even if the demo is killed outright."""
    if sys.platform != "linux":
        return None
    # Looked up before the fork, since the child may do next to nothing until it has started.
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(PR_SET_PDEATHSIG, int(signal.SIGTERM))
