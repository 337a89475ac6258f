"""Helpers that tests in several folders share."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager

SHIPEMS = [sys.executable, "-P", "-m", "shipems"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_for(condition, timeout_s=60.0):
    """The first true value of condition()."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return value


def run_shipems(*arguments, **options):
    return subprocess.run([*SHIPEMS, *map(str, arguments)], capture_output=True, text=True, **options)


@contextmanager
def running(*arguments, **options):
    """A shipems process that is gone when the block ends."""
    process = subprocess.Popen([*SHIPEMS, *map(str, arguments)], **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.communicate(timeout=20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()
