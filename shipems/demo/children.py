"""The demo's processes. However the demo ends, they end with it."""

import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from shipems_protocol import posix

GRACE_S = 10.0
LOG_LINES_SHOWN = 8


class Children:
    """Named `shipems` commands, each logging to its own file in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, command: str, arguments: Iterable[object]) -> None:
        self.launch(command, [sys.executable, "-P", "-m", "shipems", command, *arguments])

    def launch(self, name: str, program: Iterable[object]) -> int:
        """Any other program. Returns its process id."""
        with self._log(name).open("wb") as log:
            self._processes[name] = subprocess.Popen(
                list(map(str, program)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Ctrl-C then reaches the demo alone, which stops the others in order.
                start_new_session=True,
                preexec_fn=posix.follow_parent(),
            )
        return self._processes[name].pid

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
            posix.resume(process)
            with suppress(subprocess.TimeoutExpired):
                process.wait(GRACE_S)
            # The whole group, since the controller has a solver process of its own.
            posix.kill_group(process)
            process.wait()

    def _log(self, command: str) -> Path:
        return self._folder / f"{command}.log"

    def _obituary(self, command: str, status: int) -> str:
        how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
        lines = self._log(command).read_text(encoding="utf-8", errors="replace").splitlines()
        last = "".join(f"\n  {line}" for line in lines[-LOG_LINES_SHOWN:])
        return f"the demo's {command} {how}" + (f"; the end of its log:{last}" if last else "")
