"""Links: their design, their files, and their transmitters and receivers."""

from cfma.link.design import design
from cfma.link.link import Link
from cfma.link.receiver import Decoded, Receiver, Trace
from cfma.link.transmitter import Transmitter

__all__ = ["Decoded", "Link", "Receiver", "Trace", "Transmitter", "design"]
