"""What the air does. A channel describes itself, gives its covariance and draws its output.

Nothing here knows a code. Internal.
"""

from cfma.channel.noise import Samples, Seed, gaussian, iq_noise, random_bits
from cfma.channel.real import RealChannel

__all__ = ["RealChannel", "Samples", "Seed", "gaussian", "iq_noise", "random_bits"]
