"""What the commands print: results on standard output, notes on standard error."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cfma._util import note as note

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
CLOSED_PIPE = 141  # What a shell reports of a program that SIGPIPE ended.


class JobFailedError(Exception):
    """The input was good and the job failed. The command prints the message and exits with 1."""


def print_json(value: object) -> None:
    """Print strict JSON: arrays become lists, a complex number [real, imaginary], and NaN null."""
    print(json.dumps(_plain(value), indent=2))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 0) -> None:
    """Print a table, with the first ``left`` columns flush left and the others flush right.

    It is never wrapped or cut to the terminal's width, so no digit is lost in a pipe.
    """
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())
