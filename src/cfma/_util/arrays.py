"""Whatever a caller holds numbers in, as a plain NumPy array with the same values.

No array library is imported: each is known by the methods that it has.
"""

import numbers
import reprlib
from collections import deque
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cfma._util.errors import BadTypeError, BadValueError

_PYTHON_SCALARS = {bool, int, float, complex}
_MAX_DEPTH = 32
_USER_DEFINED = 2  # The `isbuiltin` of a dtype that another package adds, such as bfloat16.
# The fields of a complex number: from MATLAB 7.3, from h5py, from C and netCDF, and from radios.
_PARTS = ("real", "imag"), ("real", "imaginary"), ("r", "i"), ("re", "im"), ("i", "q")
_CANNOT_CONVERT = TypeError, ValueError, RuntimeError, BufferError


def as_array(name: str, value: object) -> NDArray[Any]:
    """Return ``value`` as a plain ndarray, without a copy where that can be.

    It takes tensors on any device, anything with ``__array__``, ``__dlpack__`` or a buffer, and
    nested lists of those. Number types that NumPy lacks are widened, and records of a real and an
    imaginary float become complex numbers. Masked entries are refused.
    The caller checks the dtype, which may have either byte order, with `wrong_dtype`.
    """
    if type(value) is np.ndarray and value.dtype.isbuiltin == 1 and not value.dtype.hasobject:
        return value
    return _converted(name, value, 0)


def wrong_dtype(name: str, dtype: np.dtype[Any], wanted: str) -> BadTypeError:
    """The error for an array that does not hold ``wanted``, with the way out where there is one."""
    hint, array = "", name if name.isidentifier() else "array"
    if dtype.names:
        hint = f": {_way_out_of_fields(array, dtype)}"
    elif dtype.kind == "u":
        hint = f": {_way_to_signed(array, dtype)}"
    elif dtype.kind in "SUT":
        hint = ": text and raw bytes must be converted to numbers first"
    return BadTypeError(f"{name} has dtype {dtype}; it must be {wanted}{hint}")


def _way_to_signed(array: str, dtype: np.dtype[Any]) -> str:
    wider = "int16" if dtype.itemsize == 1 else "int32" if dtype.itemsize == 2 else "int64"
    bits = 8 * min(dtype.itemsize, 4)
    return (
        "unsigned counts do not say where zero lies, so widen them and subtract the ADC's "
        f"midpoint, {2 ** (bits - 1)} if it has {bits} bits: "
        f"{array}.astype({wider!r}) - {2 ** (bits - 1)}"
    )


def _way_out_of_fields(array: str, dtype: np.dtype[Any]) -> str:
    """No advice may drop a field that could be the other half of a complex number."""
    names = _parts(dtype) or dtype.names or ()
    fields = [f"{array}[{name!r}]" for name in names]
    if len(names) == 1:
        return f"take the numbers out of its field with {fields[0]}"
    if len(names) > 2:
        return "take the numbers out of its fields, and join any real and imaginary parts"
    joined, pairs = f"{fields[0]} + 1j * {fields[1]}", f"np.stack([{', '.join(fields)}], -1)"
    if dtype[names[0]].kind == "u":
        return _way_to_signed(pairs, dtype[names[0]])
    if dtype[names[0]].kind == "i":
        return f"an ADC's counts go in as {pairs}, and other complex numbers as {joined}"
    return f"if its fields are the real and the imaginary part, join them with {joined}"


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and the imaginary field, if that is what the fields are."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PARTS:
        if len(dtype.names or ()) == 2 and names.keys() == {real, imag}:
            return names[real], names[imag]
    return None


def joined_parts(array: NDArray[Any], kinds: str) -> NDArray[Any]:
    """Records of a real and an imaginary part as complex numbers; any other array as it is.

    The parts must be of NumPy's ``kinds``. Integers may be counts, which a step must yet scale.
    """
    parts = _parts(array.dtype)
    if parts is None or any(array.dtype[part].kind not in kinds for part in parts):
        return array
    dtype = np.result_type(*(array.dtype[part] for part in parts), np.complex64)
    if array.dtype == np.dtype([(part, np.finfo(dtype).dtype) for part in parts]):
        return array.view(dtype)
    joined = np.empty(array.shape, dtype)
    joined.real, joined.imag = array[parts[0]], array[parts[1]]
    return joined


def _converted(name: str, value: object, depth: int) -> NDArray[Any]:
    if depth > _MAX_DEPTH:
        raise BadValueError(f"{name} is nested over {_MAX_DEPTH} deep; it must be an array")
    if isinstance(value, list | tuple | deque):
        array = _stacked(name, value, depth)
    else:
        array = _unmasked(name, _exported(name, value))
    if array.dtype.kind == "O":
        return _from_objects(name, array, depth)
    if array.dtype.isbuiltin == _USER_DEFINED:
        for wider in (np.int16, np.float32, np.float64, np.complex128):
            if np.can_cast(array.dtype, wider):
                return array.astype(wider)
    return joined_parts(array, "f")


def _stacked(name: str, items: Sequence[Any], depth: int) -> NDArray[Any]:
    """NumPy alone would drop the items' masks, and fail on tensors that need a gradient."""
    rows = items
    if not _PYTHON_SCALARS.issuperset(map(type, items)):
        rows = [_converted(name, item, depth + 1)[()] for item in items]
    try:
        return np.asarray(rows)
    except ValueError:
        raise BadValueError(f"{name} is {reprlib.repr(items)}; its rows differ in length") from None


def _exported(name: str, value: object) -> NDArray[Any]:
    """The array that an object gives of itself, which may be of a subclass."""
    try:
        if hasattr(value, "detach") and hasattr(value, "resolve_conj"):
            return _from_torch(value)
        if hasattr(value, "__dlpack__") and not isinstance(value, np.ndarray):
            return _from_tensor(value)
        return np.asanyarray(value)
    except _CANNOT_CONVERT as error:
        raise BadTypeError(
            f"{name} is a {type(value).__name__} that does not convert to a NumPy array: {error}"
        ) from error


def _from_torch(tensor: Any) -> NDArray[Any]:
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    if tensor.is_complex() and tensor.element_size() < 8:
        tensor = tensor.cfloat()
    elif tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.float()
    return np.asarray(tensor.numpy())


def _from_tensor(tensor: Any) -> NDArray[Any]:
    if hasattr(tensor, "__array__"):
        try:
            return np.asanyarray(cast(object, tensor))
        except _CANNOT_CONVERT:  # A tensor on a device may refuse this, and still give a copy.
            pass
    try:
        return np.from_dlpack(tensor)
    except _CANNOT_CONVERT:
        if np.lib.NumpyVersion(np.__version__) < "2.1.0":
            raise
        return np.from_dlpack(tensor, device="cpu")


def _unmasked(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if isinstance(array, np.ma.MaskedArray) and np.frombuffer(array.mask.tobytes(), bool).any():
        # The default of filled() is 1e20 or 999999.
        raise BadValueError(
            f"{name} has masked entries; every value counts, so give them one, as filled(0) does"
        )
    return np.asarray(array)


def _from_objects(name: str, array: NDArray[Any], depth: int) -> NDArray[Any]:
    """An array of Python objects as numbers. One that is no number is left for the caller."""
    items = [_number(item) for item in array.flat]
    strangers = [item for item in items if not _is_numeric(item)]
    if strangers and array.ndim:
        raise BadTypeError(
            f"{name} has dtype object and holds {reprlib.repr(strangers[0])}; "
            "every entry must be a real or complex number"
        )
    if strangers or (not array.ndim and not isinstance(items[0], numbers.Number)):
        return array
    flat = _converted(name, items, depth + 1)
    return flat.reshape(array.shape + flat.shape[1:])


def _number(item: Any) -> Any:
    """A fraction, a decimal or an integer beyond 64 bits as a float; anything else as it is."""
    if not isinstance(item, numbers.Number) or isinstance(item, np.generic):
        return item
    if isinstance(item, int) and -(2**63) <= item < 2**64:
        return item
    is_complex = isinstance(item, numbers.Complex) and not isinstance(item, numbers.Real)
    number: Any = item
    try:
        return complex(number) if is_complex else float(number)
    except (OverflowError, ValueError):
        return np.inf


def _is_numeric(item: object) -> bool:
    return isinstance(item, numbers.Number | list | tuple) or hasattr(item, "__array__")
