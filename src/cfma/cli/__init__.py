"""The ``cfma`` command: options in, tables and an exit status out.

Each subcommand is a module here, which imports its heavy parts when it runs. What it computes
belongs in the package below it, so that Python can do all that a command can. Internal, but for
`main`.
"""

import contextlib
import errno
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, NoReturn

import typer

import cfma
from cfma._util import BadInputError, MissingExtraError, note
from cfma.cli import bench, design, info, plot, radio, region, simulate
from cfma.cli.adapters import Program, Subcommand, adapted
from cfma.cli.printing import BAD_INPUT, CLOSED_PIPE, FAILED, JobFailedError
from cfma.cli.wording import reworded

app = typer.Typer(
    cls=Program,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)

# The commands, in the order of --help.
for _command in (
    design.design,
    info.info,
    simulate.simulate,
    bench.bench,
    plot.plot,
    region.region,
    radio.transmit,
    radio.channel,
    radio.receive,
    radio.vectors,
):
    app.command(cls=Subcommand)(adapted(_command))

_BAD_PATH = {errno.ENOENT, errno.EEXIST, errno.EISDIR, errno.ENOTDIR, errno.ELOOP}
_BAD_PATH |= {errno.ENAMETOOLONG, errno.EACCES, errno.EPERM, errno.EROFS}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cfma {cfma.__version__} ({cfma.backend()} back end)")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Print the version and the SIMD back end.",
        ),
    ] = False,
) -> None:
    """Design, simulate and run Compute-Forward Multiple Access links."""


def main(args: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit: 0 for success, 1 if the job failed, 2 for bad usage or input.

    Any exception that does not say which of these it is, is a fault of ours, and keeps its
    traceback.

    >>> try:
    ...     main(["--version"])
    ... except SystemExit as end:
    ...     print("status", end.code)  # doctest: +ELLIPSIS
    cfma ... back end)
    status 0
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has Greek letters.
    try:
        with _plain_warnings(), _flushed_output():
            app(args=args, prog_name="cfma")
    except BadInputError as error:
        _fail(str(error), BAD_INPUT)
    except BrokenPipeError:
        sys.exit(CLOSED_PIPE)
    except OSError as error:
        status = BAD_INPUT if error.errno in _BAD_PATH else FAILED
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), status)
    except (JobFailedError, MissingExtraError) as error:
        _fail(str(error), FAILED)
    except MemoryError:
        _fail("out of memory", FAILED)
    except Exception as error:
        error.add_note("This is a fault in cfma, not in your input. Please report it.")
        raise
    sys.exit(0)


def _fail(message: str, status: int) -> NoReturn:
    note(f"error: {message}")
    _flush(sys.stderr)
    sys.exit(status)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print a warning that is meant for the user as one line, without our source."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if issubclass(category, UserWarning) and not issubclass(category, DeprecationWarning):
                note(f"warning: {reworded(str(message))}")
            else:
                usual(message, category, *rest, **more)

        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _flushed_output() -> Iterator[None]:
    """Meet a closed pipe or a full disk here. At exit, Python would give noise and status 120."""
    try:
        yield
    except SystemExit as end:
        if isinstance(end.__context__, BrokenPipeError):  # Typer and Rich call that a failure.
            raise end.__context__ from None
        if (error := _flush(sys.stdout)) and not end.code:
            raise error from None
        raise
    finally:
        _flush(sys.stdout)
        _flush(sys.stderr)


def _flush(stream: Any) -> OSError | None:
    """Flush a standard stream. If that fails, drop what it holds and give the error."""
    try:
        if stream is not None:
            stream.flush()
    except OSError as error:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None
