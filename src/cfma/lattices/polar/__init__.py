"""Polar lattices: the quantizer, the chains of nested lattices, and their predicted error rates."""

from cfma.lattices.polar import cascades, list_errors
from cfma.lattices.polar.cascades import CascadeErrorCurve
from cfma.lattices.polar.chains import SHAPING_ERROR, Chain, ErrorCurve, Profile, chain
from cfma.lattices.polar.lattice import MAX_LEVEL, MAX_SHORT_LIST, PolarLattice, polar_length
from cfma.lattices.polar.list_errors import ListErrorCurve

__all__ = [
    "MAX_LEVEL",
    "MAX_SHORT_LIST",
    "SHAPING_ERROR",
    "CascadeErrorCurve",
    "Chain",
    "ErrorCurve",
    "ListErrorCurve",
    "PolarLattice",
    "Profile",
    "cascades",
    "chain",
    "list_errors",
    "polar_length",
]
