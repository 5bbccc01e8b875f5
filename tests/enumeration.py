"""Closest points by fpylll's enumeration, the oracle and the yardstick of the quantizers."""

import numpy as np
from fpylll import GSO, LLL, Enumeration, IntegerMatrix

# Makes every classical basis integer; A2's, which is irrational, to 12 digits.
SCALE = 2.0**40


class Enumerator:
    """Searches an LLL-reduced basis, whose Gram–Schmidt data are computed once.

    ``CVP.closest_vector`` would be simpler, but it can hang on exact ties.
    """

    def __init__(self, generator, scale=SCALE):
        matrix = IntegerMatrix.from_matrix([[round(v * scale) for v in row] for row in generator])
        LLL.reduction(matrix)
        self.scale = scale
        self.dim = matrix.nrows
        self.basis = np.array([list(row) for row in matrix], float) / scale
        self.gso = GSO.Mat(matrix)
        self.gso.update_gso()
        # Babai's point is always inside this radius; enumeration shrinks it as it goes.
        self.radius = 0.26 * sum(self.gso.r())

    def targets(self, x):
        """Return the vectors in Gram–Schmidt coordinates."""
        return [self.gso.from_canonical(tuple(row)) for row in (x * self.scale).tolist()]

    def search(self, targets):
        """Return the coefficients of a closest point of each target."""
        return [
            Enumeration(self.gso).enumerate(0, self.dim, self.radius, 0, target=target)[0][1]
            for target in targets
        ]

    def closest(self, x):
        return np.array(self.search(self.targets(x))) @ self.basis
