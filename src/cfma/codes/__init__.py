"""What the transmitters send: each user's nested lattices, its labels, and the checks on them.

Nothing here knows a channel. Internal.
"""

from cfma.codes.check import MAX_CHECK_BITS, Check
from cfma.codes.classical import (
    MAX_CLASSICAL_FRAC_BITS,
    MAX_RADIX,
    MOST_COUNT,
    ClassicalCode,
    Scales,
    checked_length,
    cube_side,
    frame_bits,
    transmit_roundings,
)
from cfma.codes.code import (
    MAX_COEFFICIENT,
    TAP_ONE,
    VERSION_1_LENGTH,
    Code,
    Matrix,
    Row,
)
from cfma.codes.polar import MAX_FRAC_BITS, Codebook, Lists, PolarCode, shaping_top
from cfma.codes.signalling import ComplexSignalling, RealSignalling, Signalling

__all__ = [
    "MAX_CHECK_BITS",
    "MAX_CLASSICAL_FRAC_BITS",
    "MAX_COEFFICIENT",
    "MAX_FRAC_BITS",
    "MAX_RADIX",
    "MOST_COUNT",
    "TAP_ONE",
    "VERSION_1_LENGTH",
    "Check",
    "ClassicalCode",
    "Code",
    "Codebook",
    "ComplexSignalling",
    "Lists",
    "Matrix",
    "PolarCode",
    "RealSignalling",
    "Row",
    "Scales",
    "Signalling",
    "checked_length",
    "cube_side",
    "frame_bits",
    "shaping_top",
    "transmit_roundings",
]
