"""Compute-Forward Multiple Access: nested lattice links with a fixed-point SIMD receiver."""

import importlib
from typing import TYPE_CHECKING, Any

from cfma._util import InfeasibleError, backend, backends
from cfma.channel import TDL, FixedGains, Grid, Rayleigh, Rician, SampledGains
from cfma.lattices import Lattice, PolarLattice, lattice
from cfma.link import Decoded, Link, Receiver, Transmitter
from cfma.planning import design

if TYPE_CHECKING:
    from cfma.sim import simulate

__version__ = "0.3.0"
__all__ = [
    "TDL",
    "Decoded",
    "FixedGains",
    "Grid",
    "InfeasibleError",
    "Lattice",
    "Link",
    "PolarLattice",
    "Rayleigh",
    "Receiver",
    "Rician",
    "SampledGains",
    "Transmitter",
    "backend",
    "backends",
    "design",
    "lattice",
    "simulate",
]

_LOADED_ON_USE = {"ofdm", "plot", "radio", "sim", "sionna", "theory"}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_LOADED_ON_USE})


def __getattr__(name: str) -> Any:
    """Load the subpackages that need SciPy or an extra on first use."""
    if name in _LOADED_ON_USE:
        return importlib.import_module(f"cfma.{name}")
    if name == "simulate":
        return importlib.import_module("cfma.sim").simulate
    raise AttributeError(f"module 'cfma' has no attribute {name!r}")
