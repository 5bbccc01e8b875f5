"""Processes that take over the threads' batches, so that the GIL does not limit many cores.

They are loky's: unlike those of ``multiprocessing``, they never run the user's script again. Two
things are added. They ignore Ctrl-C, which is for the sweep to handle, and they do not outlive a
sweep that is killed.
"""

import contextlib
import multiprocessing.resource_tracker
import os
import signal
import sys
import threading
from typing import Any

from cfma.sim.parcel import Parcel, opened
from cfma.sim.trial import Outcome, Trial

# One BLAS thread each, and no module of the working directory in place of a standard one.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}


class Processes:
    """Serves worker threads, each of which runs a task itself whenever the processes cannot."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._lock = threading.Lock()
        self._open = contextlib.ExitStack()
        self._pool: Any = None
        self._started: Any = None
        self._packed: tuple[Trial, Parcel] | None = None
        self._failed = not sys.executable or getattr(sys, "frozen", False)

    def run(self, trial: Trial, start: int, end: int) -> Outcome | None:
        """Give the task's outcome, or None if the processes are still starting, or have failed."""
        try:
            with self._lock:
                if self._failed:
                    return None
                if self._pool is None:
                    self._start()
                if self._packed is None or self._packed[0] is not trial:
                    self._packed = trial, Parcel.of(trial)
                name, content = self._packed[1]
            if not self._started.done():
                return None
            outcome: Outcome | None = self._pool.submit(_serve, name, None, start, end).result()
            return outcome or self._pool.submit(_serve, name, content, start, end).result()
        except Exception:  # If the task is at fault, the thread meets the same error and raises it.
            self._failed = True
            return None

    def close(self) -> None:
        self._open.close()

    def _start(self) -> None:
        import loky

        if multiprocessing.current_process().daemon:
            raise RuntimeError("a worker of a multiprocessing pool may not start processes")
        lifeline, held = loky.backend.get_context().Pipe(duplex=False)
        self._open.enter_context(lifeline)
        self._open.enter_context(held)
        self._pool = self._open.enter_context(
            loky.ProcessPoolExecutor(
                self._count, initializer=_prepare, initargs=(lifeline,), env=_ENVIRONMENT
            )
        )
        if sys.platform != "win32":
            # A process inherits this thread's mask, which covers it until `_prepare` has run.
            multiprocessing.resource_tracker.ensure_running()  # Its start would lift the mask.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        self._started = self._pool.submit(int)


def _serve(name: str, content: bytes | None, start: int, end: int) -> Outcome | None:
    trial = opened(name, content)
    return None if trial is None else trial.run(start, end)


def _prepare(lifeline: Any) -> None:
    def leave_with_the_sweep() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_the_sweep, daemon=True).start()
