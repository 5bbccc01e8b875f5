"""The ``cfma`` command. Each subcommand is a module here that imports its heavy parts when run."""

import io
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import cfma
from cfma._util import BadInputError, MissingExtraError
from cfma.cli import bench, design, plot, radio, region, simulate
from cfma.cli.printing import BAD_INPUT, FAILED, JobFailedError, note

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)

# The commands, in the order of --help.
app.command()(design.design)
app.command()(simulate.simulate)
app.command()(bench.bench)
app.command()(plot.plot)
app.command()(region.region)
app.command()(radio.transmit)
app.command()(radio.channel)
app.command()(radio.receive)
app.command()(radio.vectors)

_BAD_PATH = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)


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
    """Run a command and exit: 0 for success, 1 if the job failed, 2 for bad usage or input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has Greek letters.
    try:
        app(args=args, prog_name="cfma")
    except BadInputError as error:
        _fail(str(error), BAD_INPUT)
    except OSError as error:
        status = BAD_INPUT if isinstance(error, (*_BAD_PATH, PermissionError)) else FAILED
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), status)
    except (JobFailedError, MissingExtraError) as error:
        _fail(str(error), FAILED)
    except MemoryError:
        _fail("out of memory", FAILED)
    sys.exit(0)


def _fail(message: str, status: int) -> NoReturn:
    note(f"error: {message}")
    sys.exit(status)
