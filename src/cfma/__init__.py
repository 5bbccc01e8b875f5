"""Compute-Forward Multiple Access: nested lattice links with a fixed-point SIMD receiver."""

import importlib
from types import ModuleType

from cfma._backend import backend, backends
from cfma._errors import InfeasibleError
from cfma.lattices import Lattice, PolarLattice, lattice
from cfma.link import Decoded, Link, Receiver, Transmitter, design

__version__ = "0.1.0"
__all__ = [
    "Decoded",
    "InfeasibleError",
    "Lattice",
    "Link",
    "PolarLattice",
    "Receiver",
    "Transmitter",
    "backend",
    "backends",
    "design",
    "lattice",
]


def __getattr__(name: str) -> ModuleType:
    """Load the subpackages that need SciPy or an extra on first use."""
    if name in {"theory", "sim", "radio", "plot"}:
        return importlib.import_module(f"cfma.{name}")
    raise AttributeError(f"module 'cfma' has no attribute {name!r}")
