"""What every layer needs: checks of arguments, limits, errors, atomic files, extras and back ends.

Nothing here knows of lattices or links. Internal.
"""

from cfma._util import frames
from cfma._util.arrays import as_array, wrong_dtype
from cfma._util.checks import (
    ComplexArray,
    FloatArray,
    complex_array,
    integer,
    listed,
    real,
    real_array,
    refuse,
)
from cfma._util.dispatch import backend, backends, resolve_backend
from cfma._util.errors import (
    BadInputError,
    BadTypeError,
    BadValueError,
    InfeasibleError,
    WrongKindError,
)
from cfma._util.extras import MissingExtraError, require
from cfma._util.fields import Fields
from cfma._util.files import (
    StrPath,
    atomic_write,
    check_distinct,
    check_writable,
    file_path,
    os_error,
    real_path,
    same_file,
)
from cfma._util.frames import AnyArray, Bits
from cfma._util.limits import MAX_LENGTH, MAX_LIST_SIZE, MAX_POINTS, MAX_SEED, MAX_USERS
from cfma._util.numerics import erfc, has_full_row_rank
from cfma._util.progress import ShowProgress, busy_line, note, on_terminal, progress_line

__all__ = [
    "MAX_LENGTH",
    "MAX_LIST_SIZE",
    "MAX_POINTS",
    "MAX_SEED",
    "MAX_USERS",
    "AnyArray",
    "BadInputError",
    "BadTypeError",
    "BadValueError",
    "Bits",
    "ComplexArray",
    "Fields",
    "FloatArray",
    "InfeasibleError",
    "MissingExtraError",
    "ShowProgress",
    "StrPath",
    "WrongKindError",
    "as_array",
    "atomic_write",
    "backend",
    "backends",
    "busy_line",
    "check_distinct",
    "check_writable",
    "complex_array",
    "erfc",
    "file_path",
    "frames",
    "has_full_row_rank",
    "integer",
    "listed",
    "note",
    "on_terminal",
    "os_error",
    "progress_line",
    "real",
    "real_array",
    "real_path",
    "refuse",
    "require",
    "resolve_backend",
    "same_file",
    "wrong_dtype",
]
