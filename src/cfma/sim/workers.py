"""Where batches run: on this machine, or on a Dask cluster."""

import concurrent.futures
import contextlib
import functools
import os
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from cfma import _util
from cfma._util import BadTypeError, BadValueError, require
from cfma.sim.process import Process
from cfma.sim.trial import Outcome, Trial

MAX_WORKERS = 1024
CONNECT_SECONDS = 10
GIL_WORKERS = 2
PROCESS_AFTER_SECONDS = 0.5

Task = Any  # A future of either kind.


class Workers(Protocol):
    """Runs ranges of frames. A task gives the counts of each batch, and the seconds it took."""

    task_seconds: float  # Long enough to hide the cost of handing a task out.

    def slots(self) -> int: ...
    def submit(self, trial: Trial, start: int, end: int) -> Task: ...
    def wait(self, task: Task, seconds: float) -> Outcome | None: ...
    def cancel(self, tasks: Iterable[Task]) -> None: ...


class _Local:
    """Threads, which start at once and can run any channel.

    A batch holds the GIL for about a sixth of its time. That is harmless on two cores. On more,
    each thread of a sweep that lasts hands its tasks to a process of its own.
    """

    task_seconds = 0.1

    def __init__(self, count: int) -> None:
        self._pool = concurrent.futures.ThreadPoolExecutor(count, "cfma")
        self._processes: dict[int, Process] = {}
        self._may_spawn = GIL_WORKERS < count <= 2 * local_cores()
        self._start = time.monotonic()
        self._count = count
        self._cancelled = threading.Event()

    def slots(self) -> int:
        return self._count

    def submit(self, trial: Trial, start: int, end: int) -> Task:
        return self._pool.submit(self._run, trial, start, end, self._cancelled)

    def wait(self, task: Task, seconds: float) -> Outcome | None:
        return task.result() if concurrent.futures.wait([task], seconds).done else None

    def cancel(self, tasks: Iterable[Task]) -> None:
        self._cancelled.set()
        self._cancelled = threading.Event()
        for task in tasks:
            task.cancel()

    def close(self) -> None:
        try:
            self._pool.shutdown()
        finally:
            for process in list(self._processes.values()):
                process.close()

    def _run(self, trial: Trial, start: int, end: int, cancelled: threading.Event) -> Outcome:
        lasts = time.monotonic() >= self._start + PROCESS_AFTER_SECONDS
        if self._may_spawn and lasts and trial.setup.channel is None:
            thread = threading.get_ident()
            if thread not in self._processes:
                self._processes[thread] = Process()
            if outcome := self._processes[thread].run(trial, start, end):
                return outcome
        return trial.run(start, end, cancelled)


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
                raise ConnectionError(f"no scheduler is connected (status: {self._client.status})")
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
        count = _util.integer("workers", count, 1, MAX_WORKERS)
        with contextlib.closing(_Local(count)) as local:
            yield local
        return
    if workers is not None:
        raise BadValueError(f"workers is {workers}; leave it out on a cluster, which has its own")
    distributed = require("distributed", "cluster")
    if isinstance(client, distributed.Client):
        yield _Cluster(client)
    elif isinstance(client, str):
        with _connect(distributed, client) as own:
            yield _Cluster(own)
    else:
        raise BadTypeError(
            f"client is {client!r}; it must be a Dask Client or a scheduler's address"
        )


def _connect(distributed: Any, address: str) -> Any:
    try:
        distributed.comm.get_address_host_port(address, strict=True)
    except (ValueError, NotImplementedError):
        raise BadValueError(
            f"the scheduler's address is {address!r}; it must be like tcp://HOST:8786"
        ) from None
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
