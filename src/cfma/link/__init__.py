"""A link, which is a code at one power and a channel: its transmitters, its receivers and its file.

A link only runs numbers that it is given. Choosing them is the job of `cfma.planning`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cfma.link import arguments as arguments
from cfma.link.checks import channels_of as channels_of
from cfma.link.checks import check_link as check_link
from cfma.link.complex import ComplexLink as ComplexLink
from cfma.link.link import Link
from cfma.link.real import RealLink as RealLink
from cfma.link.receiver import Receiver
from cfma.link.receiver_design import FULL_SCALE as FULL_SCALE
from cfma.link.receiver_design import matched_design as matched_design
from cfma.link.receiver_design import mmse_filters as mmse_filters
from cfma.link.results import ComplexTrace, Decoded, FramePlans, Trace, WidebandTrace
from cfma.link.transmitter import Transmitter
from cfma.link.wideband import WidebandLink as WidebandLink

if TYPE_CHECKING:
    from cfma.planning import design

__all__ = [
    "ComplexTrace",
    "Decoded",
    "FramePlans",
    "Link",
    "Receiver",
    "Trace",
    "Transmitter",
    "WidebandTrace",
    "design",
]


def __getattr__(name: str) -> Any:
    """`design` lives in the layer above, and is public here too."""
    if name == "design":
        return importlib.import_module("cfma.planning").design
    raise AttributeError(f"module 'cfma.link' has no attribute {name!r}")
