"""Polar lattices: the quantizer, the chains of nested lattices, and their predicted error rates."""

from cfma.lattices.polar import list_errors
from cfma.lattices.polar.chains import SHAPING_ERROR, Chain, ErrorCurve, Profile, chain
from cfma.lattices.polar.lattice import MAX_LEVEL, PolarLattice, polar_length
from cfma.lattices.polar.list_errors import ListErrorCurve

__all__ = [
    "MAX_LEVEL",
    "SHAPING_ERROR",
    "Chain",
    "ErrorCurve",
    "ListErrorCurve",
    "PolarLattice",
    "Profile",
    "chain",
    "list_errors",
    "polar_length",
]
