"""Z, A2, D4, E8, the Barnes–Wall lattice BW16 and the Leech lattice, with exact quantizers."""

import functools
import math
import reprlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfma._core import classical
from cfma._util import BadTypeError, BadValueError, FloatArray, backend
from cfma.lattices.base import FixedArray, Lattice


@dataclass(frozen=True)
class _Facts:
    dim: int
    log2_volume: float
    normalized_second_moment: float
    reach: float
    grid: tuple[float, ...] = (1.0,)  # The step of integer_basis along each axis, repeated.


_ROOT3 = math.sqrt(3)
# The second moments of BW16 and Leech are published numerical values; the others are exact.
_FACTS = {
    "Z": _Facts(1, 0, 1 / 12, 1 / 2),
    "A2": _Facts(2, math.log2(_ROOT3 / 2), 5 / (36 * _ROOT3), 1 / _ROOT3, (0.5, _ROOT3 / 2)),
    "D4": _Facts(4, 1, 13 / (120 * math.sqrt(2)), 1),
    "E8": _Facts(8, 0, 929 / 12960, 1, (0.5,)),
    "BW16": _Facts(16, 12, 0.068298, 2),
    "Leech": _Facts(24, 36, 0.065771, 4),
}
NAMES = tuple(_FACTS)


class ClassicalLattice(Lattice):
    """One of the lattices that :func:`lattice` names. Its quantizer finds a nearest point.

    Among equally near points the choice depends on the coset alone, so Q(x + λ) = Q(x) + λ.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._facts = _FACTS[name]

    @property
    def name(self) -> str:
        return self._name

    @property
    def dim(self) -> int:
        return self._facts.dim

    @property
    def generator(self) -> FloatArray:
        grid: FloatArray = np.resize(self._facts.grid, self.dim)
        return grid * integer_basis(self._name).astype(np.float64)

    @property
    def log2_volume(self) -> float:
        return self._facts.log2_volume

    @property
    def second_moment(self) -> float:
        return self._facts.normalized_second_moment * math.pow(4, self.log2_volume / self.dim)

    @property
    def _reach(self) -> float:
        return self._facts.reach

    def _quantize(self, x: FloatArray) -> FloatArray:
        return classical.quantize(self._name, x, backend())

    def _mod_fixed(self, q: FixedArray, unit: float) -> FixedArray:
        return classical.mod_fixed(self._name, q, unit, backend())

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return lattice, (self._name,)


_LATTICES = {name.lower(): ClassicalLattice(name) for name in NAMES}


@functools.cache
def integer_basis(name: str) -> NDArray[np.int64]:
    """Return the Hermite normal form of a lattice: read-only, lower triangular, a vector a row."""
    basis = np.array(classical.integer_basis(name), np.int64)
    basis.flags.writeable = False
    return basis


def grid_steps(name: str) -> tuple[float, ...]:
    """Return what an entry of 1 in ``integer_basis`` stands for along each axis, repeated."""
    return _FACTS[name].grid


def lattice(name: str) -> Lattice:
    """Return the lattice "Z", "A2", "D4", "E8", "BW16" or "Leech"; the case does not matter.

    Examples:
        >>> import cfma
        >>> cfma.lattice("leech")
        <Lattice Leech, dimension 24>
    """
    if not isinstance(name, str):
        raise BadTypeError(f"name is {reprlib.repr(name)}; it must be one of {', '.join(NAMES)}")
    if name.lower() not in _LATTICES:
        raise BadValueError(f"name is {reprlib.repr(name)}; it must be one of {', '.join(NAMES)}")
    return _LATTICES[name.lower()]
