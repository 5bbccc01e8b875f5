"""The interface that all lattices share, with its argument checks and its scaling."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadTypeError, BadValueError, FloatArray, as_array, integer, real

FixedArray = NDArray[np.int16]

_INT16 = np.dtype(np.int16)
_LEAST_COUNT, _MOST_COUNT = -(2**15), 2**15 - 1
_MAX_FRAC_BITS = 15
# A float64 of this size still holds every multiple of 1/8.
_MAX_COORDINATE = 1e15
_MIN_SCALE, _MAX_SCALE = 1e-9, 1e9


class Lattice(ABC):
    """A lattice Λ with a quantizer Q.

    Arrays are ``(..., m·dim)``: each run of ``dim`` values along the last axis is one vector.

    Examples:
        >>> import cfma
        >>> e8 = cfma.lattice("E8")
        >>> e8.dim, e8.volume, round(e8.normalized_second_moment, 4)
        (8, 1.0, 0.0717)
    """

    # A subclass gives the properties and `_quantize`, and overrides `_mod_fixed` where it has an
    # integer kernel. Both get checked, C-contiguous (count, dim) arrays and must not change them.

    @property
    @abstractmethod
    def name(self) -> str:
        """The lattice's name."""

    @property
    @abstractmethod
    def dim(self) -> int:
        """The dimension."""

    @property
    @abstractmethod
    def generator(self) -> FloatArray:
        """A ``(dim, dim)`` basis, in rows."""

    @property
    @abstractmethod
    def log2_volume(self) -> float:
        """The base-2 logarithm of ``volume``, which a float holds in any dimension."""

    @property
    @abstractmethod
    def second_moment(self) -> float:
        """σ²(Λ): the mean square, per dimension, of ``mod`` of a uniform input."""

    @property
    @abstractmethod
    def _reach(self) -> float:
        """The largest magnitude that a coordinate of ``mod`` can have."""

    @abstractmethod
    def _quantize(self, x: FloatArray) -> FloatArray:
        """Return Q of each row, in a new array."""

    def _mod_fixed(self, q: FixedArray, unit: float) -> FixedArray:
        """Return each row mod ``unit``·Λ, rounded to whole counts, in a new array."""
        residual: FloatArray = np.rint(q - unit * self._quantize(q / unit))
        return residual.astype(np.int16)

    @property
    def volume(self) -> float:
        """The volume of a cell, |det generator|; ``inf`` where a float cannot hold it."""
        try:
            return math.pow(2.0, self.log2_volume)
        except OverflowError:
            return math.inf

    @property
    def normalized_second_moment(self) -> float:
        """G(Λ) = σ² / volume^(2/dim), which no scaling changes. It is 1/12 for a cube."""
        return self.second_moment / math.pow(4.0, self.log2_volume / self.dim)

    def quantize(self, x: ArrayLike) -> FloatArray:
        """Return the lattice point Q(x) of each vector, as float64 in the shape of ``x``.

        Values must be finite, and at most 1e15 times the lattice's scale in magnitude.

        Examples:
            >>> import cfma
            >>> cfma.lattice("D4").quantize([0.6, -1.1, 1.7, 0.1])
            array([ 1., -1.,  2.,  0.])
        """
        array = self._floats(x)
        return self._quantize(array.reshape(-1, self.dim)).reshape(array.shape)

    def mod(self, x: ArrayLike) -> FloatArray:
        """Return x mod Λ = x − Q(x), as float64 in the shape of ``x``.

        Examples:
            >>> import cfma
            >>> cfma.lattice("Z").mod([0.25, 1.75, -3.125])
            array([ 0.25 , -0.25 , -0.125])
        """
        array = self._floats(x)
        points = self._quantize(array.reshape(-1, self.dim)).reshape(array.shape)
        return np.subtract(array, points, out=points)

    def mod_fixed(self, q: ArrayLike, frac_bits: int = 8) -> FixedArray:
        """Return ``mod`` in fixed point: int16 counts of 2^−frac_bits, in and out.

        Every int16 is a valid input. ``frac_bits`` goes from 0 up to the most at which every
        result fits in an int16, and 15 at most. Where the lattice's points fall between counts,
        the result is rounded to the nearest count.

        Examples:
            >>> import cfma
            >>> cfma.lattice("Z").mod_fixed([64, 448, -800], frac_bits=8)
            array([ 64, -64, -32], dtype=int16)
        """
        if type(frac_bits) is not int or not 0 <= frac_bits <= _MAX_FRAC_BITS:
            frac_bits = integer("frac_bits", frac_bits, 0, _MAX_FRAC_BITS)
        unit = float(1 << frac_bits)
        if self._reach * unit > _MOST_COUNT:
            most = math.floor(math.log2(_MOST_COUNT / self._reach))
            allowed = f"it must be from 0 to {most}" if most >= 0 else "use mod, or a smaller scale"
            raise BadValueError(
                f"frac_bits is {frac_bits}, at which a value mod {self.name} can overflow an "
                f"int16; {allowed}"
            )
        dim = self.dim
        array = q if _is_ready(q, dim) else self._counts(q)
        return self._mod_fixed(array.reshape(-1, dim), unit).reshape(array.shape)

    def scaled(self, factor: float) -> "Lattice":
        """Return the lattice ``factor``·Λ. Its scale must stay between 1e-9 and 1e9.

        Examples:
            >>> import cfma
            >>> cfma.lattice("Z").scaled(10).quantize([4, 17])
            array([ 0., 20.])
        """
        scale = self._scale
        factor = real("factor", factor, _MIN_SCALE / scale, _MAX_SCALE / scale)
        return _ScaledLattice(self._unscaled, scale * factor)

    def __repr__(self) -> str:
        return f"<Lattice {self.name}, dimension {self.dim}>"

    @property
    def _scale(self) -> float:
        return 1.0

    @property
    def _unscaled(self) -> "Lattice":
        return self

    def _vectors(self, name: str, value: ArrayLike) -> NDArray[Any]:
        array = as_array(name, value)
        if array.dtype.kind not in "iuf":
            raise BadTypeError(f"{name} has dtype {array.dtype}; it must be real and numeric")
        if (array.shape[-1] if array.ndim else 1) % self.dim:
            raise BadValueError(
                f"{name} has shape {array.shape}; the length of its last axis must be a multiple "
                f"of {self.dim}, the dimension of {self.name}"
            )
        return array

    def _floats(self, x: ArrayLike) -> FloatArray:
        array = self._vectors("x", x)
        limit = _MAX_COORDINATE * self._scale
        for extreme in (array.min(), array.max()) if array.size else ():
            if not abs(float(extreme)) <= limit:
                raise BadValueError(
                    f"x holds {extreme}; its values must be finite and at most {limit:g} in "
                    "magnitude"
                )
        return np.require(array, np.float64, ("C", "A"))

    def _counts(self, q: ArrayLike) -> FixedArray:
        array = self._vectors("q", q)
        if array.dtype != np.int16 and array.size:
            if array.dtype.kind == "f":
                raise BadTypeError(
                    f"q has dtype {array.dtype}; it must be int16 (mod takes floats)"
                )
            for extreme in (int(array.min()), int(array.max())):
                if not _LEAST_COUNT <= extreme <= _MOST_COUNT:
                    raise BadValueError(
                        f"q holds {extreme}; it must be from {_LEAST_COUNT} to {_MOST_COUNT}"
                    )
        array = np.asarray(array, np.int16, order="C")
        return array if array.flags.aligned else array.copy()


def _is_ready(q: object, dim: int) -> TypeGuard[FixedArray]:
    """A shortcut past the checks, which would take a good part of a fast kernel's time."""
    return (
        type(q) is np.ndarray
        and q.dtype is _INT16
        and q.flags.carray
        and q.ndim > 0
        and q.shape[-1] % dim == 0
    )


class _ScaledLattice(Lattice):
    """A positive multiple of another lattice."""

    def __init__(self, base: Lattice, factor: float) -> None:
        self._base = base
        self._factor = factor

    @property
    def name(self) -> str:
        return f"{self._factor:g}·{self._base.name}"

    @property
    def dim(self) -> int:
        return self._base.dim

    @property
    def generator(self) -> FloatArray:
        return self._factor * self._base.generator

    @property
    def log2_volume(self) -> float:
        return self._base.log2_volume + self.dim * math.log2(self._factor)

    @property
    def second_moment(self) -> float:
        return self._factor**2 * self._base.second_moment

    @property
    def _reach(self) -> float:
        return self._factor * self._base._reach

    @property
    def _scale(self) -> float:
        return self._factor

    @property
    def _unscaled(self) -> Lattice:
        return self._base

    def _quantize(self, x: FloatArray) -> FloatArray:
        points = self._base._quantize(x / self._factor)
        points *= self._factor
        return points

    def _mod_fixed(self, q: FixedArray, unit: float) -> FixedArray:
        return self._base._mod_fixed(q, unit * self._factor)
