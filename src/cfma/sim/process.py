"""A process that takes over a worker thread's batches, so that the GIL does not limit many cores.

It is a fresh interpreter that imports cfma alone. Unlike one from ``multiprocessing``, it never
runs the user's script again. It ends when its input closes, so it does not outlive a killed sweep.
"""

import contextlib
import os
import pickle
import selectors
import subprocess
import sys

from cfma.sim.trial import Outcome, Trial


class Process:
    """Belongs to one thread, which runs a task itself whenever the process cannot."""

    def __init__(self) -> None:
        path = os.pathsep.join(map(str, sys.path))
        self._ready = False
        self._child: subprocess.Popen[bytes] | None = None
        if sys.executable and not getattr(sys, "frozen", False):
            with contextlib.suppress(OSError):
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,  # Ctrl-C is for the sweep to handle.
                )

    def run(self, trial: Trial, start: int, end: int) -> Outcome | None:
        """Give the task's outcome, or None if the process is still starting, or has failed."""
        child = self._child
        if child is None or child.stdin is None or child.stdout is None:
            return None
        try:
            if not self._ready:
                with selectors.DefaultSelector() as selector:
                    selector.register(child.stdout, selectors.EVENT_READ)
                    if not selector.select(0):
                        return None
                self._ready = pickle.load(child.stdout)
            pickle.dump((trial, start, end), child.stdin)
            child.stdin.flush()
            outcome: Outcome = pickle.load(child.stdout)
        except Exception:  # If the task is at fault, the thread meets the same error and raises it.
            self.close()
            return None
        return outcome

    def close(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with contextlib.suppress(OSError), child:
                child.kill()


def serve() -> None:
    """Say that the imports are done, and then answer tasks until the input ends."""
    answer: object = True
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        trial, start, end = pickle.load(sys.stdin.buffer)
        answer = trial.run(start, end)
