"""Z, A2, D4, E8, BW16 and Leech: exact quantizers, integer bases and predicted error rates."""

from cfma.lattices.classical.bases import integer_basis
from cfma.lattices.classical.cell_errors import cell_error
from cfma.lattices.classical.named import NAMES, grid_steps, lattice

__all__ = ["NAMES", "cell_error", "grid_steps", "integer_basis", "lattice"]
