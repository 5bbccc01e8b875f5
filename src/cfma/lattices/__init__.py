"""Lattices and their quantizers.

`polar` and `classical` hold the two families. Users, messages and powers belong in `cfma.codes`.
"""

from cfma.lattices.base import Lattice
from cfma.lattices.classical import lattice
from cfma.lattices.polar import PolarLattice

__all__ = ["Lattice", "PolarLattice", "lattice"]
