"""What the air does. A channel describes itself, gives its covariance and draws its output.

Nothing here knows a code. Internal: the complex channels are public as `cfma.Rayleigh` and so on.
"""

from cfma.channel.frame_gains import GAIN_LIMITS, FrameGains, faded_output, some_frames
from cfma.channel.matrix import (
    MAX_ANTENNAS,
    FixedGains,
    Gains,
    GaussianFading,
    MatrixChannel,
    Rayleigh,
    Rician,
    SampledGains,
    channel_from_fields,
)
from cfma.channel.noise import (
    Samples,
    Seed,
    complex_gaussian,
    gaussian,
    generator,
    iq_noise,
    random_bits,
)
from cfma.channel.real import RealChannel
from cfma.channel.tail import Tail

__all__ = [
    "GAIN_LIMITS",
    "MAX_ANTENNAS",
    "FixedGains",
    "FrameGains",
    "Gains",
    "GaussianFading",
    "MatrixChannel",
    "Rayleigh",
    "RealChannel",
    "Rician",
    "SampledGains",
    "Samples",
    "Seed",
    "Tail",
    "channel_from_fields",
    "complex_gaussian",
    "faded_output",
    "gaussian",
    "generator",
    "iq_noise",
    "random_bits",
    "some_frames",
]
