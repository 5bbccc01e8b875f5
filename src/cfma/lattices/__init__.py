"""Lattices and their quantizers."""

from cfma.lattices.base import Lattice
from cfma.lattices.classical import lattice

__all__ = ["Lattice", "lattice"]
