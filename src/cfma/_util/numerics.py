"""Exact integer linear algebra, and the one special function that must work without SciPy."""

import math
from collections.abc import Sequence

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
