"""What a long job says on standard error: notes, and one line of progress."""

import builtins
import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator

# Takes what is in hand, the share of it that is done, and any details.
ShowProgress = Callable[[str, float, str], None]

_REDRAW_SECONDS = 0.25
_LOG_SECONDS = 30.0
_BUSY_SECONDS = 1.0


def note(message: str) -> None:
    """Print a line on standard error."""
    _write(f"cfma: {message}\n")


def on_terminal() -> bool:
    """Whether standard error is a terminal, where progress shows without being asked for."""
    return sys.stderr is not None and sys.stderr.isatty()


def _write(text: str) -> None:
    """A job goes on when nobody is left to read what it says."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            sys.stderr.write(text)
            sys.stderr.flush()


@contextlib.contextmanager
def progress_line(wanted: bool) -> Iterator[ShowProgress]:
    """Give a function that shows progress, if that is ``wanted``.

    On a terminal and in a notebook it is one line, which goes away at the end. A log gets a new
    line every half minute.
    """
    if not wanted:
        yield lambda *_: None
        return
    with _bar() if on_terminal() else _plain_line() as show:
        yield show


@contextlib.contextmanager
def busy_line(what: str) -> Iterator[None]:
    """On a terminal, show the time that a job of unknown length has taken, once it lasts."""
    if not on_terminal():
        yield
        return
    began, ended = time.monotonic(), threading.Event()

    def draw() -> None:
        line = ""
        while not ended.wait(_BUSY_SECONDS):
            line = f"{what}: {time.monotonic() - began:.0f} s"
            _write(f"\r{line}")
        if line:
            _write(f"\r{'':{len(line)}}\r")

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@contextlib.contextmanager
def _bar() -> Iterator[ShowProgress]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(10),
        TextColumn("{task.fields[details]}", markup=False),
        console=Console(stderr=True, force_jupyter=False),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=1 / _REDRAW_SECONDS,
    ) as display:
        line = display.add_task("starting", total=1, details="")
        yield lambda what, done, details: display.update(
            line, description=what, completed=done, details=details
        )


@contextlib.contextmanager
def _plain_line() -> Iterator[ShowProgress]:
    """Notebooks obey a carriage return, and need no widgets for it."""
    redraws = hasattr(builtins, "get_ipython")
    due, width = -math.inf, 0

    def show(what: str, done: float, details: str) -> None:
        nonlocal due, width
        if time.monotonic() < due:
            return
        due = time.monotonic() + (_REDRAW_SECONDS if redraws else _LOG_SECONDS)
        line = f"{what} {min(done, 1):4.0%} {details}".rstrip()
        width = max(width, len(line))
        _write(f"\r{line:{width}}" if redraws else f"{line}\n")

    try:
        yield show
    finally:
        if redraws and width:
            _write(f"\r{'':{width}}\r")
