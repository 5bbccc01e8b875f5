"""Exact integer linear algebra, and the one special function that must work without SciPy."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

erfc = np.vectorize(math.erfc, otypes=[np.float64])


def has_full_row_rank(matrix: Sequence[Sequence[int]]) -> bool:
    """Bareiss elimination: exact, where a floating-point rank would need a tolerance."""
    rows, previous = list(matrix), 1
    while rows:
        top = rows.pop()
        column = next((j for j, entry in enumerate(top) if entry), None)
        if column is None:
            return False
        pivot = top[column]
        rows = [
            [(pivot * x - row[column] * t) // previous for x, t in zip(row, top, strict=True)]
            for row in rows
        ]
        previous = pivot
    return True


def exact_inverse(matrix: Sequence[Sequence[int]]) -> list[list[Fraction]]:
    """The exact inverse of a square matrix of full rank."""
    size = len(matrix)
    rows = [
        [Fraction(a) for a in row] + [Fraction(i == j) for j in range(size)]
        for i, row in enumerate(matrix)
    ]
    for i in range(size):
        pivot = next(j for j in range(i, size) if rows[j][i])
        rows[i], rows[pivot] = rows[pivot], rows[i]
        lead = [a / rows[i][i] for a in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, lead, strict=True)] for row in rows]
        rows[i] = lead
    return [row[size:] for row in rows]
