"""What the air does. A channel describes itself, gives its covariance and draws its output.

Nothing here knows a code. Internal: the complex channels are public as `cfma.Rayleigh` and so on.
"""

from cfma.channel.grid import Grid, checked_grid
from cfma.channel.matrix import MAX_ANTENNAS, Gains, GaussianFading, MatrixChannel, Rayleigh, Rician
from cfma.channel.noise import (
    Samples,
    Seed,
    complex_gaussian,
    gaussian,
    generator,
    iq_noise,
    random_bits,
)
from cfma.channel.output import faded_output, write_faded
from cfma.channel.real import RealChannel
from cfma.channel.sampled import MAX_SAMPLED, FixedGains, SampledGains
from cfma.channel.stored import channel_from_fields
from cfma.channel.tail import Tail
from cfma.channel.tdl import TDL, TDL_MODELS

__all__ = [
    "MAX_ANTENNAS",
    "MAX_SAMPLED",
    "TDL",
    "TDL_MODELS",
    "FixedGains",
    "Gains",
    "GaussianFading",
    "Grid",
    "MatrixChannel",
    "Rayleigh",
    "RealChannel",
    "Rician",
    "SampledGains",
    "Samples",
    "Seed",
    "Tail",
    "channel_from_fields",
    "checked_grid",
    "complex_gaussian",
    "faded_output",
    "gaussian",
    "generator",
    "iq_noise",
    "random_bits",
    "write_faded",
]
