"""Samples in files: SigMF and the other formats, read and written. It knows nothing of links."""

from cfma.radio.recordings.datatypes import (
    HINT,
    Samples,
    component_type,
    mirror,
    padded,
    partial_sample_note,
    time_axis,
    to_complex,
    to_samples,
)
from cfma.radio.recordings.likeness import DatatypeCheck
from cfma.radio.recordings.reader import (
    Source,
    input_files,
    open_input,
    open_recording,
    read_recording,
)
from cfma.radio.recordings.timing import same_rate
from cfma.radio.recordings.tracks import ENDLESS, Recording, bytes_left
from cfma.radio.recordings.writer import MAX_SAMPLE_RATE, output_files, write_recording

__all__ = [
    "ENDLESS",
    "HINT",
    "MAX_SAMPLE_RATE",
    "DatatypeCheck",
    "Recording",
    "Samples",
    "Source",
    "bytes_left",
    "component_type",
    "input_files",
    "mirror",
    "open_input",
    "open_recording",
    "output_files",
    "padded",
    "partial_sample_note",
    "read_recording",
    "same_rate",
    "time_axis",
    "to_complex",
    "to_samples",
    "write_recording",
]
