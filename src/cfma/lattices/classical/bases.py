"""Triangular integer bases of the classical lattices, built from their definitions."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Vector = list[int]

# Multiplication in GF(4), with ω = 2 and ω² = 3.
_TIMES = ((0, 0, 0, 0), (0, 1, 2, 3), (0, 2, 3, 1), (0, 3, 1, 2))
# For each symbol, the even column with a clear top row whose row labels add up to it.
_COLUMNS = ((0, 0, 0, 0), (0, 0, 1, 1), (0, 1, 0, 1), (0, 1, 1, 0))


@functools.cache
def integer_basis(name: str) -> NDArray[np.int64]:
    """Return the Hermite normal form of a lattice: read-only, lower triangular, a vector a row.

    E8 is doubled. A2's coordinates count halves of 1 and of √3.
    """
    basis = _hermite_form(_spanning_set(name))
    basis.flags.writeable = False
    return basis


def _spanning_set(name: str) -> list[Vector]:
    if name == "Z":
        return [[1]]
    if name == "A2":
        return _checkerboard(2, 1)
    if name == "D4":
        return _checkerboard(4, 1)
    if name == "E8":
        return [*_checkerboard(8, 2), [1] * 8]
    if name == "BW16":
        reed_muller = [[1] * 16] + [[i >> bit & 1 for i in range(16)] for bit in range(4)]
        return _checkerboard(16, 2) + reed_muller
    doubled_golay = [[2 * bit for bit in word] for word in _golay_basis()]
    return [*_checkerboard(24, 4), *doubled_golay, [-3] + [1] * 23]


def _checkerboard(dim: int, scale: int) -> list[Vector]:
    """Span scale·D_dim, the integer vectors with an even sum."""
    return [[scale * ((j == 0) + (j == i)) for j in range(dim)] for i in range(dim)]


def _golay_basis() -> list[Vector]:
    """Span the Golay code of the Miracle Octad Generator, read column by column."""
    words = []
    for bit in range(6):
        a, b, c = ((1 << bit) >> shift & 3 for shift in (0, 2, 4))
        hexacode = [a, b, c] + [_TIMES[_TIMES[a][x] ^ b][x] ^ c for x in (1, 2, 3)]
        words.append([row for symbol in hexacode for row in _COLUMNS[symbol]])
    words += [[int(i // 4 in (0, column)) for i in range(24)] for column in range(1, 6)]
    return [*words, [0, 1, 1, 1] + [1, 0, 0, 0] * 5]


def _hermite_form(spanning: Iterable[Sequence[int]]) -> NDArray[np.int64]:
    rest = [np.array(vector, np.int64) for vector in spanning]
    dim = len(rest[0])
    basis = np.zeros((dim, dim), np.int64)
    for i in reversed(range(dim)):
        pivot = basis[i]
        for k, vector in enumerate(rest):
            while vector[i]:  # Euclid's algorithm on coordinate i
                pivot, vector = vector, pivot - pivot[i] // vector[i] * vector
            rest[k] = vector
        basis[i] = np.sign(pivot[i]) * pivot
        basis[i + 1 :] -= np.outer(basis[i + 1 :, i] // basis[i, i], basis[i])
    return basis
