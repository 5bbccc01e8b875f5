"""From files to I/Q recordings and back: framing, the ADC, synchronisation and test vectors."""

from cfma.radio._channel import channel
from cfma.radio._impairments import Impairments
from cfma.radio._reader import read_recording
from cfma.radio._receive import receive
from cfma.radio._report import Report, UserReport
from cfma.radio._search import SyncError
from cfma.radio._stream import Piece, StreamReceiver
from cfma.radio._transmit import transmit
from cfma.radio._vectors import vectors
from cfma.radio.loop import Loop

__all__ = [
    "Impairments",
    "Loop",
    "Piece",
    "Report",
    "StreamReceiver",
    "SyncError",
    "UserReport",
    "channel",
    "read_recording",
    "receive",
    "transmit",
    "vectors",
]
