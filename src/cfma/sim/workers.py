"""Where batches run: on this machine, or on a Dask cluster."""

import concurrent.futures
import contextlib
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from cfma import _util
from cfma._util import BadValueError
from cfma.sim.cluster import open_cluster
from cfma.sim.cores import local_cores
from cfma.sim.processes import Processes
from cfma.sim.trial import Outcome, Trial

MAX_WORKERS = 1024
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

    def is_silent(self) -> bool:
        """Whether a point whose time is up should end without the answer that it waits for."""


class _Local:
    """Threads, which start at once and can run any channel.

    A batch holds the GIL for about a sixth of its time. That is harmless on two cores. On more,
    the threads of a sweep that lasts hand their tasks to as many processes.
    """

    task_seconds = 0.1

    def __init__(self, count: int) -> None:
        self._pool = concurrent.futures.ThreadPoolExecutor(count, "cfma")
        self._processes = Processes(count)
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

    def is_silent(self) -> bool:
        return False

    def close(self) -> None:
        try:
            self._pool.shutdown()
        finally:
            self._processes.close()

    def _run(self, trial: Trial, start: int, end: int, cancelled: threading.Event) -> Outcome:
        lasts = time.monotonic() >= self._start + PROCESS_AFTER_SECONDS
        outcome = None
        if self._may_spawn and lasts and trial.is_self_contained:
            outcome = self._processes.run(trial, start, end)
        return outcome or trial.run(start, end, cancelled)


@contextlib.contextmanager
def open_workers(workers: int | None, client: Any, seconds: float) -> Iterator[Workers]:
    """Start local threads, or use a cluster, for points that may take ``seconds`` each."""
    if client is None:
        count = min(local_cores(), MAX_WORKERS) if workers is None else workers
        count = _util.integer("workers", count, 1, MAX_WORKERS)
        with contextlib.closing(_Local(count)) as local:
            yield local
    elif workers is None:
        with open_cluster(client, seconds) as cluster:
            yield cluster
    else:
        raise BadValueError(f"workers is {workers}; leave it out on a cluster, which has its own")
