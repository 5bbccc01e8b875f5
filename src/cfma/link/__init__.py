"""A link, which is a code, a channel and a plan: its transmitters, its receivers and its file.

A link only runs numbers that it is given. Choosing them is the job of `cfma.planning`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cfma.link import arguments as arguments
from cfma.link.fading_errors import draws as draws
from cfma.link.fading_errors import errors_of as errors_of
from cfma.link.fading_errors import mean_error_rate as mean_error_rate
from cfma.link.fading_errors import outage_powers as outage_powers
from cfma.link.fading_errors import ranked_gains as ranked_gains
from cfma.link.link import Link
from cfma.link.link import channels_of as channels_of
from cfma.link.link import check_link as check_link
from cfma.link.plan import FULL_SCALE as FULL_SCALE
from cfma.link.plan import any_fails as any_fails
from cfma.link.plan import error_rate as error_rate
from cfma.link.plan import matched_plan as matched_plan
from cfma.link.plan import mmse_filters as mmse_filters
from cfma.link.receiver import Receiver
from cfma.link.reception import ComplexReception as ComplexReception
from cfma.link.reception import RealReception as RealReception
from cfma.link.results import ComplexTrace, Decoded, FramePlans, Trace
from cfma.link.transmission import Transmission as Transmission
from cfma.link.transmitter import Transmitter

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
    "design",
]


def __getattr__(name: str) -> Any:
    """`design` lives in the layer above, and is public here too."""
    if name == "design":
        return importlib.import_module("cfma.planning").design
    raise AttributeError(f"module 'cfma.link' has no attribute {name!r}")
