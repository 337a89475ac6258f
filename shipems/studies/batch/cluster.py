"""Workers on a Dask cluster that is already running. They need shipems, and none of this computer's files."""

import logging
import pickle
import sys
import time
import warnings
from concurrent.futures import CancelledError, Future
from importlib import metadata
from typing import Any

from shipems.studies.batch.child import run_in_child
from shipems.studies.batch.tasks import Failure, Task
from shipems.studies.batch.workers import Workers
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote

try:
    from distributed import Client, KilledWorker
except ImportError as error:
    raise InputError("--dask needs Dask; install it with: pip install 'shipems[dask]'") from error

CONNECT_S = 10.0
# How often the workers are counted, since a cluster may grow.
COUNT_EVERY_S = 5.0


def _on_worker(version: str, packed: bytes) -> bytes:
    if (found := metadata.version("shipems")) != version:
        raise ImportError(f"a worker has shipems {found}")
    return run_in_child(packed)


class Cluster(Workers):
    def __init__(self, address: str) -> None:
        super().__init__()
        self._where, self._version = f"the Dask cluster at {quote(address)}", metadata.version("shipems")
        # It would log, with a traceback, what is raised here too.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            self._client: Any = Client(address, timeout=CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"--dask: cannot reach {self._where} ({error}); give its scheduler's address, as tcp://HOST:8786"
            ) from error
        self._executor = self._client.get_executor(pure=False)  # type: ignore[no-untyped-call]
        self._threads, self._counted_s = self._count(), time.monotonic()
        if not self._threads:
            print(f"shipems: {self._where} has no workers yet; waiting for one", file=sys.stderr)

    def close(self) -> None:
        self._client.close()

    def _count(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except (OSError, AttributeError) as error:
            # A client that has lost its scheduler holds None in its place.
            raise OSError(f"lost {self._where}") from error

    def _room(self) -> int:
        if time.monotonic() > self._counted_s + COUNT_EVERY_S:
            self._threads, self._counted_s = self._count(), time.monotonic()
        # One waits behind each that runs, so that no worker idles for a round trip.
        return 2 * max(self._threads, 1)

    def _submit(self, task: Task[Any]) -> Future[Any]:
        if self._client.status != "running":
            raise OSError(f"lost {self._where}")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As bytes, or Dask would take the dataclasses in it apart.
            future: Future[Any] = self._executor.submit(_on_worker, self._version, pickle.dumps(task))
        return future

    def _take(self, future: Future[Any]) -> Any:
        try:
            return pickle.loads(future.result())
        except KilledWorker:
            return Failure("each worker that tried it died, perhaps for want of memory")
        except CancelledError as error:
            raise OSError(f"lost {self._where}") from error
        except Exception as error:
            # A task's own errors come back as a Failure, so this would befall every task.
            raise OSError(
                f"{self._where} cannot run this ({error.__cause__ or error}); "
                f"install shipems {self._version} on its scheduler and every worker"
            ) from error
