"""Samples in files: SigMF and the other formats, read and written. It knows nothing of links."""

from cfma.radio.recordings.datatypes import (
    HINT,
    Samples,
    check_shape,
    component_type,
    partial_sample_note,
    to_complex,
    to_samples,
)
from cfma.radio.recordings.reader import DATA, Recording, open_recording, read_recording
from cfma.radio.recordings.writer import (
    MAX_SAMPLE_RATE,
    check_distinct,
    output_files,
    write_recording,
)

__all__ = [
    "DATA",
    "HINT",
    "MAX_SAMPLE_RATE",
    "Recording",
    "Samples",
    "check_distinct",
    "check_shape",
    "component_type",
    "open_recording",
    "output_files",
    "partial_sample_note",
    "read_recording",
    "to_complex",
    "to_samples",
    "write_recording",
]
