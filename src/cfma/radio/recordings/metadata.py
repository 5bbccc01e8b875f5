"""Reads from SigMF metadata where a dataset's samples lie.

The ``sigmf`` package is not used for this: it misplaces samples after a second header block, reads
trailing bytes as samples, and hashes the whole dataset on opening.
"""

import json
import reprlib
from fractions import Fraction
from pathlib import PureWindowsPath
from typing import IO, Any

import numpy as np

from cfma._util import BadValueError
from cfma.radio.recordings.datatypes import MAX_CHANNELS, component_type
from cfma.radio.recordings.timing import DATETIME, MAX_GAP, read_stamp, timed_gaps
from cfma.radio.recordings.tracks import ENDLESS, Recording, Span, Stamp, Track

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
MAX_BYTES = 32 << 20
_GAP_RATIO = 4  # Gaps may exceed MAX_GAP up to so many times what the dataset holds.
# It labels WAV's unsigned bytes as signed, and stamps a file with the time of its last change.
_WAV_CONVERTER = "Official SigMF WAV converter"

_START, _INDEX, _HEADER = "core:sample_start", "core:global_index", "core:header_bytes"


def _document(file: IO[bytes], name: str, key: str) -> dict[str, Any]:
    text = file.read(MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise BadValueError(f"{name} is larger than the {MAX_BYTES >> 20} MiB that metadata may be")
    if not text.strip():
        raise BadValueError(f"{name} is empty")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadValueError(f"{name} is damaged or truncated: it is not JSON ({error})") from None
    if not isinstance(document, dict) or not isinstance(document.get(key), dict):
        raise BadValueError(f"{name} is not SigMF metadata: it has no '{key}' object")
    return document


def _file_name(value: object, source: str) -> str:
    if (
        isinstance(value, str)
        and value.isprintable()
        and PureWindowsPath(value).name == value != ""
    ):
        return value
    raise BadValueError(
        f"{source} is {reprlib.repr(value)}; it must name a file, without a directory"
    )


def collection_members(file: IO[bytes], name: str) -> list[str]:
    """Name the metadata files of a ``.sigmf-collection``'s streams."""
    streams = _document(file, name, "collection")["collection"].get("core:streams")
    if not isinstance(streams, list) or not 0 < len(streams) <= MAX_CHANNELS:
        raise BadValueError(f"{name}: core:streams must list 1 to {MAX_CHANNELS} recordings")
    members = []
    for stream in streams:  # An object, or in older files a pair of the name and a hash.
        pair = stream if isinstance(stream, list) and stream else [stream]
        stem = stream.get("name") if isinstance(stream, dict) else pair[0]
        members.append(_file_name(stem, f"{name}: a stream's name").removesuffix(META) + META)
    if len(set(members)) < len(members):
        raise BadValueError(f"{name}: a stream is given twice; each antenna needs its own")
    return members


class Metadata:
    """A ``.sigmf-meta`` file of complex samples, or of real channels that pair up as I and Q."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._name = name
        document = _document(file, name, "global")
        self._fields: dict[str, Any] = document["global"]
        self._captures = document.get("captures") or [{}]
        if not isinstance(self._captures, list) or not all(
            isinstance(capture, dict) for capture in self._captures
        ):
            raise BadValueError(f"{name}: 'captures' must be a list of objects")
        datatype = self._fields.get("core:datatype")
        self._converted = self._fields.get("core:recorder") == _WAV_CONVERTER
        if self._converted and datatype == "ri8":
            datatype = "ru8"
        self._channels = self._count(self._fields, "core:num_channels", 1)
        paired = str(datatype).startswith("r") and self._channels % 2 == 0
        self._component: np.dtype[Any] = component_type(datatype, f"{name}: core:datatype", paired)
        self._channels //= 1 + paired
        if not 0 < self._channels <= MAX_CHANNELS:
            raise BadValueError(
                f"{name}: core:num_channels is {self._channels}; it must be 1 to {MAX_CHANNELS}"
            )
        self._stride = 2 * self._channels * self._component.itemsize

    def dataset(self, own_name: str) -> str:
        """Name the dataset file, which lies beside the metadata file ``own_name``."""
        name = self._fields.get("core:dataset")
        if name is not None:
            return _file_name(name, f"{self._name}: core:dataset")
        if self._fields.get("core:metadata_only") is True:
            raise BadValueError(f"{self._name} has no samples: core:metadata_only is set")
        return own_name.rpartition(".")[0] + DATA

    def recording(self, name: str, data: IO[bytes], size: int, retime: bool) -> Recording:
        """Lay out a dataset of ``size`` bytes. With ``retime``, time stamps may declare gaps."""
        recording = Recording(name, [], fields=self._fields, remarks=self._remarks())
        size = max(size - self._count(self._fields, "core:trailing_bytes", 0), 0)
        places, first = self._places(size), self._captures[0]
        stamps = self._stamps(places, size)
        gaps = {}
        if retime and not any(_INDEX in capture for capture in self._captures[1:]):
            gaps = timed_gaps(stamps, recording.sample_rate, recording.remarks)
        spans = self._spans(places, dict(gaps), size, recording.remarks)
        if gaps:
            spans = self._bounded(spans, size, DATETIME, recording.remarks)
            if filled := [span.dropped for span in spans if span.dropped]:
                recording.is_retimed = True
                recording.remarks.append(
                    f"{DATETIME} shows that {sum(filled)} samples were dropped, in {len(filled)} "
                    f"gap{'s' * (len(filled) > 1)} from sample {min(gaps)} on; zeros stand for them"
                )
        else:
            spans = self._bounded(spans, size, _INDEX, recording.notes)
        recording.tracks.append(Track(data, self._component, 2 * self._channels, spans))

        recording.frequency = first.get("core:frequency")
        recording.first_indices["core:offset"] = self._count(self._fields, "core:offset", 0)
        if _INDEX in first:
            recording.first_indices[_INDEX] = self._count(first, _INDEX, 0) - places[0]
        if stamps and (rate := recording.sample_rate):
            place, (seconds, tick) = stamps[0]
            recording.first_stamp = Stamp(seconds - place / Fraction(rate), tick)
        return recording

    def _stamps(self, places: list[int], size: int) -> list[tuple[int, Stamp]]:
        """Give the place and time of each capture that has both."""
        return [
            (place, stamp)
            for i, (capture, place) in enumerate(zip(self._captures, places, strict=True))
            if (i == 0 or _START in capture) and place * self._stride < size and not self._converted
            if (stamp := read_stamp(capture.get(DATETIME)))
        ]

    def _remarks(self) -> list[str]:
        extensions = self._fields.get("core:extensions")
        needed = [
            reprlib.repr(each.get("name"))
            for each in (extensions if isinstance(extensions, list) else [])
            if isinstance(each, dict) and each.get("optional") is False
        ]
        remarks = [
            f"the metadata requires the extension {n}, which was ignored" for n in needed[:3]
        ]
        if len({repr(c["core:frequency"]) for c in self._captures if "core:frequency" in c}) > 1:
            remarks.append("core:frequency changes between captures: the recorder was retuned")
        return remarks

    def _places(self, size: int) -> list[int]:
        """Give each capture's first sample, counted from the dataset's."""
        offset = self._count(self._fields, "core:offset", 0)
        starts = [self._count(c, _START, 0) for c in self._captures if _START in c]
        if starts != sorted(starts):
            raise BadValueError(f"{self._name}: the captures are not sorted by {_START}")
        # Indices are absolute, but many recorders count from the file's start even with an offset.
        # One that lies below the offset shows that, unless it is a 0 before others that only fit
        # into the dataset as absolute ones.
        below = [start for start in starts if start < offset]
        relative = any(below) or (below and starts[-1] * self._stride < size)
        places = [0]
        for capture in self._captures:
            if _START in capture:
                start = self._count(capture, _START, 0)
                places.append(start if relative else max(start - offset, 0))
            elif len(places) > 1 and (capture.get(_HEADER) or _INDEX in capture):
                raise BadValueError(
                    f"{self._name}: a capture after the first has {_HEADER} or {_INDEX} and no "
                    f"{_START}, so its place cannot be found"
                )
            else:
                places.append(places[-1])
        return places[1:]

    def _spans(
        self, places: list[int], timed: dict[int, int], left: int, remarks: list[str]
    ) -> list[Span]:
        """One span for each run of captures with no header and no gap between them.

        It uses up ``timed``, the gaps that time stamps put before some places.
        """
        spans = []
        skip, dropped, position = 0, 0, 0
        lead = None  # How far the recorder's count is ahead of the dataset's.
        backward, counted = None, False
        offset = self._count(self._fields, "core:offset", 0)
        for capture, place in zip(self._captures, places, strict=True):
            size = (place - position) * self._stride
            header = self._count(capture, _HEADER, 0)
            if size >= left:
                break  # The specification has captures past the dataset's end ignored.
            if _INDEX in capture or lead is None:
                # A first capture without an index has that of its sample, as the offset gives it.
                ahead = self._count(capture, _INDEX, offset + place) - place
            if not counted and ahead < offset:
                lead = 0 if lead is not None else None  # Its indices ignore the offset.
            counted |= _INDEX in capture
            gap = timed.pop(place, 0 if lead is None else ahead - lead)
            lead = ahead
            if gap < 0 and backward is None:
                backward = place
            if header or gap > 0:
                if size:
                    spans.append(Span(skip, dropped, size))
                    skip, dropped = 0, 0
                left -= size
                skip, dropped = skip + min(header, left), dropped + max(gap, 0)
                left, position = max(left - header, 0), place
        if backward is not None:
            remarks.append(f"{_INDEX} goes back at sample {backward}: the stream breaks there")
        return [*spans, Span(skip, dropped, left)] if left else spans

    def _bounded(self, spans: list[Span], size: int, field: str, notes: list[str]) -> list[Span]:
        """Leave out the gaps beyond the limit, so that a small file cannot take long."""
        stored = 0 if size > ENDLESS // 2 else size // self._stride
        room = limit = max(MAX_GAP // self._channels, _GAP_RATIO * stored)
        bounded, unfilled, place = [], [], 0
        for span in spans:
            if span.dropped > room:
                unfilled.append((span.dropped, place))
            bounded.append(span if span.dropped <= room else span._replace(dropped=0))
            room -= bounded[-1].dropped
            place += span.size // self._stride
        if unfilled:
            more = f", nor were {len(unfilled) - 1} later ones" if len(unfilled) > 1 else ""
            notes.append(
                f"{field} declares a gap of {unfilled[0][0]} samples at sample {unfilled[0][1]}, "
                f"which was not filled with zeros{more}: gaps may add up to {limit} samples"
            )
        return bounded

    def _count(self, fields: dict[str, Any], key: str, default: int) -> int:
        value = fields.get(key, default)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if type(value) is not int or not 0 <= value < 2**64:
            raise BadValueError(
                f"{self._name}: {key} is {reprlib.repr(value)}; it must be an integer from 0 to "
                "2^64 − 1"
            )
        return value
