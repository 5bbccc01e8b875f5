"""Z, A2, D4, E8, BW16 and Leech: exact quantizers and integer bases."""

from cfma.lattices.classical.named import NAMES, grid_steps, integer_basis, lattice

__all__ = ["NAMES", "grid_steps", "integer_basis", "lattice"]
