"""Version 2 of the signal, for complex links: pulses, clocks and several antennas.

The signal's format, the air that it crosses and its receiver belong here. What both versions share
lies one level up.
"""

from cfma.radio.uplink.front_end import UplinkDemodulation
from cfma.radio.uplink.layout import REACH, VERSION, UplinkFormat, samples_a_symbol
from cfma.radio.uplink.propagation import Propagation

__all__ = [
    "REACH",
    "VERSION",
    "Propagation",
    "UplinkDemodulation",
    "UplinkFormat",
    "samples_a_symbol",
]
