"""A process for each thread of a Dask worker.

Dask itself draws from `random`, as would other threads, so a run in the worker could not be repeated.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress

from shipems.studies.batch.tasks import DIED, attempt, prepare_process

_thread = threading.local()


def run_in_child(task: bytes) -> bytes:
    """The task and its result are pickled. The child stays for this thread's next task."""
    child = getattr(_thread, "child", None)
    if child is None or child.poll() is not None:
        child = _thread.child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # Dask may have added to the path, as it does for uploaded files.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    assert child.stdin and child.stdout
    try:
        pickle.dump(task, child.stdin)
        child.stdin.flush()
        return bytes(pickle.load(child.stdout))
    except (OSError, EOFError, pickle.UnpicklingError):
        child.kill()
        child.wait()
        return pickle.dumps(DIED)


def _serve() -> None:
    """Until the worker ends, and so closes the pipes."""
    prepare_process()
    with suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as results:
        # What a policy prints goes to the worker's log, and not among the results.
        os.dup2(2, 1)
        while True:
            task = pickle.loads(pickle.load(sys.stdin.buffer))
            pickle.dump(pickle.dumps(attempt(task)), results)
            sys.stdout.flush()
            results.flush()


if __name__ == "__main__":
    _serve()
