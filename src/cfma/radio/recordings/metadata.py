"""Reads from SigMF metadata where a dataset's samples lie.

The ``sigmf`` package is not used for this: it misplaces samples after a second header block, reads
trailing bytes as samples, and hashes the whole dataset on opening.
"""

import json
from pathlib import PureWindowsPath
from typing import IO, Any, NamedTuple

import numpy as np

from cfma._util import BadValueError
from cfma.radio.recordings.datatypes import component_type

MAX_BYTES = 32 << 20
# Dropped samples that `core:global_index` declares are replaced by zeros, up to this many at once.
MAX_GAP = 1 << 24


class Span(NamedTuple):
    """A run of samples: bytes to skip, samples that the recorder dropped, and bytes to read."""

    skip: int
    dropped: int
    size: int


class Metadata:
    """A ``.sigmf-meta`` file of one channel of complex samples."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._name = name
        text = file.read(MAX_BYTES + 1)
        if len(text) > MAX_BYTES:
            raise BadValueError(
                f"{name} is larger than the {MAX_BYTES >> 20} MiB that metadata may be"
            )
        if not text.strip():
            raise BadValueError(f"{name} is empty")
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise BadValueError(
                f"{name} is damaged or truncated: it is not JSON ({error})"
            ) from None
        if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
            raise BadValueError(f"{name} is not SigMF metadata: it has no 'global' object")
        self.fields: dict[str, Any] = document["global"]
        self._captures = document.get("captures") or [{}]
        if not isinstance(self._captures, list) or not all(
            isinstance(capture, dict) for capture in self._captures
        ):
            raise BadValueError(f"{name}: 'captures' must be a list of objects")
        self.component: np.dtype[Any] = component_type(
            self.fields.get("core:datatype"), f"{name}: core:datatype"
        )
        if (channels := self._count(self.fields, "core:num_channels", 1)) != 1:
            raise BadValueError(
                f"{name} is multi-channel: core:num_channels is {channels}, "
                "and the receiver takes one channel"
            )

    def dataset(self, own_name: str) -> str:
        """Name the dataset file, which lies beside the metadata file ``own_name``."""
        name = self.fields.get("core:dataset")
        if name is None:
            if self.fields.get("core:metadata_only") is True:
                raise BadValueError(f"{self._name} has no samples: core:metadata_only is set")
            return own_name.rpartition(".")[0] + ".sigmf-data"
        if not isinstance(name, str) or not name or PureWindowsPath(name).name != name:
            raise BadValueError(
                f"{self._name}: core:dataset is {name!r}; it must name a file, without a directory"
            )
        return name

    def spans(self, size: int) -> list[Span]:
        """Lay out a dataset of ``size`` bytes, one span a capture."""
        width = 2 * self.component.itemsize
        left = max(size - self._count(self.fields, "core:trailing_bytes", 0), 0)
        # Indices are absolute, but some recorders count from the file's start even with an offset.
        offset = self._count(self.fields, "core:offset", 0)
        starts = [self._count(self._captures[0], "core:sample_start", 0)]
        for capture in self._captures[1:]:
            if "core:sample_start" not in capture and capture.get("core:header_bytes"):
                raise BadValueError(
                    f"{self._name}: a capture after the first has core:header_bytes and no "
                    "core:sample_start, so its header cannot be found"
                )
            starts.append(self._count(capture, "core:sample_start", starts[-1]))
        if starts != sorted(starts):
            raise BadValueError(f"{self._name}: the captures are not sorted by core:sample_start")
        counted = [start for start in starts if start] or [offset]
        base = offset if counted[0] >= offset else 0

        spans = []
        skip, dropped, position = 0, 0, 0
        lead = None  # How far the recorder's count is ahead of the dataset's.
        for capture, start in zip(self._captures, starts, strict=True):
            place = max(start - base, 0)
            spans.append(Span(skip, dropped, min((place - position) * width, left)))
            left -= spans[-1].size
            skip = min(self._count(capture, "core:header_bytes", 0), left)
            left -= skip
            ahead = self._count(capture, "core:global_index", start + (lead or 0)) - start
            dropped = ahead - lead if lead is not None and 0 < ahead - lead <= MAX_GAP else 0
            position, lead = place, ahead
        spans.append(Span(skip, dropped, left))
        return [span if span.size else span._replace(dropped=0) for span in spans]

    def _count(self, fields: dict[str, Any], key: str, default: int) -> int:
        value = fields.get(key, default)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if key in fields and (type(value) is not int or value < 0):
            raise BadValueError(
                f"{self._name}: {key} is {value!r}; it must be an integer, 0 or more"
            )
        return int(value)
