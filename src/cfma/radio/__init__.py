"""From files to I/Q recordings and back.

What lies between a link's frames and a radio belongs here: the signal's format, the simulated air
and ADC, synchronisation, and the streaming receiver. `recordings` reads and writes the files.
Coding and decoding a frame is the job of `cfma.link`.
"""

from cfma.hardware import vectors
from cfma.radio.air import channel
from cfma.radio.burst import Piece
from cfma.radio.file_to_recording import transmit
from cfma.radio.impairments import Impairments
from cfma.radio.loop import Loop
from cfma.radio.recording_to_files import receive
from cfma.radio.recording_to_files import user_file as user_file
from cfma.radio.recording_to_files import user_files as user_files
from cfma.radio.recordings import input_files as input_files
from cfma.radio.recordings import open_recording as open_recording
from cfma.radio.recordings import output_files as output_files
from cfma.radio.recordings import read_recording
from cfma.radio.report import Report, UserReport
from cfma.radio.search import SyncError
from cfma.radio.stream import StreamReceiver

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
