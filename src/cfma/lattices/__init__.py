"""Lattices and their quantizers."""

from cfma.lattices.base import Lattice
from cfma.lattices.classical import lattice
from cfma.lattices.polar import PolarLattice

__all__ = ["Lattice", "PolarLattice", "lattice"]
