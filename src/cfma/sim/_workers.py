"""Where batches run: on threads of this process, or on a Dask cluster."""

import concurrent.futures
import contextlib
import functools
import os
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from cfma import _checks
from cfma._extras import require
from cfma.sim._trial import Counts, Trial

MAX_WORKERS = 1024
CONNECT_SECONDS = 10

Task = Any  # A future of either kind.
Outcome = tuple[list[Counts], float]


class Workers(Protocol):
    """Runs ranges of frames. A task gives the counts of each batch, and the seconds it took."""

    task_seconds: float  # Long enough to hide the cost of handing a task out.

    def slots(self) -> int: ...
    def submit(self, trial: Trial, start: int, end: int) -> Task: ...
    def wait(self, task: Task, seconds: float) -> Outcome | None: ...
    def cancel(self, tasks: Iterable[Task]) -> None: ...


class _Threads:
    """Threads need no main guard and no pickling, and the C++ calls release the GIL."""

    task_seconds = 0.1

    def __init__(self, pool: concurrent.futures.Executor, count: int) -> None:
        self._pool = pool
        self._count = count
        self._cancelled = threading.Event()

    def slots(self) -> int:
        return self._count

    def submit(self, trial: Trial, start: int, end: int) -> Task:
        return self._pool.submit(trial.run, start, end, self._cancelled)

    def wait(self, task: Task, seconds: float) -> Outcome | None:
        return task.result() if concurrent.futures.wait([task], seconds).done else None

    def cancel(self, tasks: Iterable[Task]) -> None:
        self._cancelled.set()
        self._cancelled = threading.Event()
        for task in tasks:
            task.cancel()


class _Cluster:
    """Dask runs a task again when its worker dies, and the task gives the same counts again."""

    task_seconds = 0.5

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 1
        self._counted = -float("inf")

    def slots(self) -> int:
        if time.monotonic() > self._counted + 2:  # Workers come and go.
            with self._connected():
                self._threads = max(1, sum(self._client.nthreads().values()))
            self._counted = time.monotonic()
        return self._threads

    def submit(self, trial: Trial, start: int, end: int) -> Task:
        with self._connected():
            return self._client.submit(functools.partial(trial.run, start, end), pure=False)

    def wait(self, task: Task, seconds: float) -> Outcome | None:
        with self._connected():
            try:
                error = task.exception(timeout=seconds)
            except TimeoutError:
                return None
        if task.status == "error" and not isinstance(error, self._killed()):
            raise error  # The task's own error, as a thread would have raised it.
        with self._connected():
            outcome: Outcome = task.result()
        return outcome

    def cancel(self, tasks: Iterable[Task]) -> None:
        with contextlib.suppress(ConnectionError), self._connected():
            self._client.cancel(list(tasks))

    @staticmethod
    def _killed() -> Any:
        return require("distributed", "cluster").KilledWorker

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError(f"its client is {self._client.status}")
            yield
        except (OSError, concurrent.futures.CancelledError, self._killed()) as error:
            raise ConnectionError(f"the Dask cluster failed: {error}") from error


def local_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def open_workers(workers: int | None, client: Any) -> Iterator[Workers]:
    """Start local threads, or use a Dask client, or connect to a scheduler's address."""
    if client is None:
        count = local_cores() if workers is None else workers
        count = _checks.integer("workers", count, 1, MAX_WORKERS)
        with concurrent.futures.ThreadPoolExecutor(count, "cfma") as pool:
            yield _Threads(pool, count)
        return
    if workers is not None:
        raise ValueError(f"workers is {workers}; leave it out on a cluster, which has its own")
    distributed = require("distributed", "cluster")
    if isinstance(client, distributed.Client):
        yield _Cluster(client)
    elif isinstance(client, str):
        with _connect(distributed, client) as own:
            yield _Cluster(own)
    else:
        raise TypeError(f"client is {client!r}; it must be a Dask Client or a scheduler's address")


def _connect(distributed: Any, address: str) -> Any:
    try:
        distributed.comm.get_address_host_port(address, strict=True)
    except (ValueError, NotImplementedError):
        raise ValueError(
            f"the scheduler's address is {address!r}; it must be like tcp://HOST:8786"
        ) from None
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
