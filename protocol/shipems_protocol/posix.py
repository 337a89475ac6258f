"""Every call that Windows lacks or takes differently, with what is done there in its place.

`mypy --platform win32` refuses such a call anywhere else.
"""

import errno
import os
import re
import select
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

PR_SET_PDEATHSIG = 1
# What a connect that does not block says while it is under way.
if sys.platform == "win32":
    CONNECTING = errno.WSAEWOULDBLOCK
    HANG_UP: signal.Signals | None = None
else:
    CONNECTING = errno.EINPROGRESS
    HANG_UP: signal.Signals | None = signal.SIGHUP


def on_hang_up(handler: Callable[[int, FrameType | None], object] | signal.Handlers) -> None:
    if HANG_UP is not None:
        signal.signal(HANG_UP, handler)


def local_datagram_socket() -> socket.socket:
    if sys.platform == "win32":
        raise OSError("Windows has no local datagram sockets")
    return socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)


def local_stream_socket() -> socket.socket:
    if sys.platform == "win32":
        raise OSError("Python has no local sockets on Windows")
    return socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)


def has_listener(path: Path) -> bool:
    """Whether a local socket's owner may still be there. One that was killed leaves the file behind."""
    with local_stream_socket() as probe:
        probe.setblocking(False)
        return probe.connect_ex(str(path)) not in (errno.ECONNREFUSED, errno.ENOENT)


def hand_over(path: Path, content: bytes) -> None:
    """Put a file in a folder whole, for the folder's owner alone. No link that is there is followed."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(descriptor, "wb") as file:
        file.write(content)
        if sys.platform != "win32":
            owner = path.parent.stat()
            os.fchown(descriptor, owner.st_uid, owner.st_gid)
    Path(draft).replace(path)


def allow_rebinding(listener: socket.socket) -> None:
    """Take a port that closed connections still hold. On Windows the option would take one in use, too."""
    if sys.platform != "win32":
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)


def wait_readable(sockets: Sequence[int], timeout_s: float) -> None:
    """Windows refuses to select from nothing."""
    if sockets:
        select.select(sockets, [], [], timeout_s)
    else:
        time.sleep(timeout_s)


def has_dialled(connection: socket.socket) -> bool:
    """Whether a connect has ended, well or not. Windows tells of a failure in the third list only."""
    return any(select.select([], [connection], [connection], 0))


def copy_owner(source: Path, target: Path) -> None:
    if sys.platform != "win32":
        owner = source.stat()
        os.chown(target, owner.st_uid, owner.st_gid)


def rename_folder(folder: Path, target: Path) -> None:
    """An empty folder at `target` is replaced, and any other is an error."""
    if sys.platform == "win32" and target.is_dir():
        target.rmdir()
    folder.rename(target)


def sync_folder(folder: Path) -> None:
    """Make a rename in it outlast a power cut. Windows cannot open a folder."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def lock_alone(descriptor: int) -> bool:
    """False if another holds the file. The lock ends with the descriptor, however its process does."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def follow_parent() -> Callable[[], object] | None:
    """A `preexec_fn`. On Linux, it has the kernel stop the child even if the parent is killed outright."""
    if sys.platform != "linux":
        return None
    import ctypes

    # Looked up before the fork, since the child may do next to nothing until it has started.
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(PR_SET_PDEATHSIG, int(signal.SIGTERM))


def resume(process: subprocess.Popen[Any]) -> None:
    """A stopped process hears no request to end until it runs again."""
    if sys.platform != "win32":
        process.send_signal(signal.SIGCONT)


def kill_group(process: subprocess.Popen[Any]) -> None:
    """End a process that was given its own session, and its children."""
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


def core_count() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    # Windows can wait on no more processes than this.
    return min(os.cpu_count() or 1, 61)


def peak_memory_bytes() -> int:
    if sys.platform == "linux":
        # Not getrusage, whose peak starts from that of the process that spawned this one.
        return 1024 * int(re.findall(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes())[0])
    elif sys.platform == "win32":  # noqa: RET505
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def shell_word(word: object) -> str:
    """A word of a command that people are shown, quoted so that they can paste it."""
    return subprocess.list2cmdline([str(word)]) if sys.platform == "win32" else shlex.quote(str(word))
