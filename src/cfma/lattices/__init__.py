"""Lattices and their quantizers."""

from cfma.lattices.base import Lattice

__all__ = ["Lattice"]
