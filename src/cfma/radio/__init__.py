"""From files to I/Q recordings and back.

What lies between a link's frames and a radio belongs here: the signal's format, the simulated air
and ADC, synchronisation, and the streaming receiver. `recordings` reads and writes the files.
Coding and decoding a frame is the job of `cfma.link`.
"""

from cfma.hardware import vectors
from cfma.radio.acquisition import SyncError
from cfma.radio.air import channel
from cfma.radio.impairments import Impairments
from cfma.radio.loop import Loop
from cfma.radio.receiving import receive
from cfma.radio.receiving import user_file as user_file
from cfma.radio.recordings import read_recording
from cfma.radio.report import Report, UserReport
from cfma.radio.sending import transmit
from cfma.radio.stream import Piece, StreamReceiver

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
