"""Polar lattices: the quantizer, density evolution, and the chains of nested lattices."""

from cfma.lattices.polar.chains import LIST_SHAPING_ERROR, SHAPING_ERROR, Chain, Profile, chain
from cfma.lattices.polar.density import LOG_SIGMAS, error_table, position_errors
from cfma.lattices.polar.lattice import (
    MAX_LEVEL,
    MAX_SHORT_LIST,
    PolarLattice,
    polar_lattice,
    polar_length,
)

__all__ = [
    "LIST_SHAPING_ERROR",
    "LOG_SIGMAS",
    "MAX_LEVEL",
    "MAX_SHORT_LIST",
    "SHAPING_ERROR",
    "Chain",
    "PolarLattice",
    "Profile",
    "chain",
    "error_table",
    "polar_lattice",
    "polar_length",
    "position_errors",
]
