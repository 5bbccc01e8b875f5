"""Options that several commands share, and the check of the files that they name."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from cfma._util import check_distinct, check_writable
from cfma.cli.adapters import option_groups as option_groups

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]
LinkFile = Annotated[
    Path, typer.Argument(metavar="LINK.json", help="A link file from `cfma design -o`.")
]


def option(
    panel: str, name: str, metavar: str | None, text: str, default: str | bool = False
) -> Any:
    """An option in one of the panels of ``--help``."""
    return typer.Option(
        name, metavar=metavar, help=text, show_default=default, rich_help_panel=panel
    )


def flag(name: str) -> str:
    """The flag of an option that is named like its argument."""
    return f"--{name.replace('_', '-')}"


def check_outputs(outputs: Sequence[Path | None], inputs: Iterable[Path | None]) -> None:
    """Find out now, not after a week, that a result cannot be written or would replace an input."""
    check_distinct(outputs, inputs)
    for output in outputs:
        if output is not None:
            check_writable(output)
