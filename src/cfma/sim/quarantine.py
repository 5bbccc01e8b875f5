"""Runs frames in a child process, to see whether they kill whatever runs them.

It is a plain subprocess, because a Dask worker may start none of ``multiprocessing``'s.
"""

import pickle
import subprocess
import sys

_TRIES = 2  # The signal that ends a cluster's job reaches the child too, but only once.
_RAISED = b"raised"

# The answer has standard output to itself, whatever the user's channel prints.
_PROGRAM = f"""
import os, pickle, sys
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:], content, start, end = pickle.load(sys.stdin.buffer)
try:
    outcome = pickle.dumps(pickle.loads(content).run(start, end))
except Exception:
    outcome = {_RAISED!r}
with answer:
    answer.write(outcome)
"""


class CrashError(Exception):
    """The frames end the process that runs them."""


def run(content: bytes, start: int, end: int) -> bytes | None:
    """The pickled outcome of a pickled trial. None if the caller must run it to see an error."""
    order = pickle.dumps((sys.path, content, start, end))
    command = [sys.executable, "-P", "-c", _PROGRAM]
    for _ in range(_TRIES):
        try:
            child = subprocess.run(command, input=order, stdout=subprocess.PIPE, check=False)
        except OSError:
            return None
        if child.stdout == _RAISED:
            return None
        if child.stdout and not child.returncode:
            return child.stdout
    status = child.returncode
    how = f"signal {-status}" if status < 0 else f"status {status}"
    raise CrashError(f"a process that ran nothing else ended with {how}")
