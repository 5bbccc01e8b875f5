"""What the transmitters send: each user's nested lattices, its labels, and the checks on them.

Nothing here knows a channel. Internal.
"""

from cfma.codes.classical import (
    MAX_CLASSICAL_FRAC_BITS,
    MAX_RADIX,
    MOST_COUNT,
    ClassicalCode,
    Scales,
    checked_length,
    cube_side,
    frame_bits,
    harmful,
    transmit_roundings,
)
from cfma.codes.code import (
    MAX_COEFFICIENT,
    TAP_ONE,
    VERSION_1_LENGTH,
    Code,
    Matrix,
    Readout,
    unmixing,
)
from cfma.codes.lists import MAX_CHECK_BITS, Check, ListCode, checked
from cfma.codes.polar import MAX_FRAC_BITS, Codebook, MessageDigits, PolarCode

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
    "ListCode",
    "Matrix",
    "MessageDigits",
    "PolarCode",
    "Readout",
    "Scales",
    "checked",
    "checked_length",
    "cube_side",
    "frame_bits",
    "harmful",
    "transmit_roundings",
    "unmixing",
]
