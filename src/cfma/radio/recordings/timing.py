"""What SigMF metadata says of time: gaps between captures, and recordings that start apart.

A recorder's time stamps may come from its host's clock, and be far off. So whatever moves a sample
here sets `Recording.is_retimed`, and the caller may open the recording again without it.
"""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise

from cfma.radio.recordings.tracks import Recording, Stamp

DATETIME = "core:datetime"
# The samples that a recorder dropped become zeros: up to this many in all, over every channel.
MAX_GAP = 1 << 24

_STAMP = re.compile(r"(.{10}[Tt ]\d\d:\d\d:\d\d)(?:[.,](\d{1,15})\d*)?([Zz]|[+-][\d:]{2,5})?")


def read_stamp(value: object) -> Stamp | None:
    """Read a time in RFC 3339's form, with more digits than `datetime` keeps."""
    match = _STAMP.fullmatch(value) if isinstance(value, str) else None
    if match is None:
        return None
    try:
        whole = datetime.fromisoformat((match[1] + (match[3] or "Z")).upper())
    except ValueError:
        return None
    digits = match[2] or ""
    tick = Fraction(1, 10 ** len(digits))
    seconds = int((whole - datetime.fromtimestamp(0, UTC)).total_seconds())
    return Stamp(seconds + int(digits or 0) * tick, tick)


def timed_gaps(
    stamps: Sequence[tuple[int, Stamp]], rate: float | None, remarks: list[str]
) -> dict[int, int]:
    """Give the samples that are missing before each place that has a time stamp."""
    if len(stamps) < 2:
        return {}
    if rate is None:
        remarks.append(
            f"the captures have a {DATETIME}, but without core:sample_rate it shows no gap; "
            "they were read end to end"
        )
        return {}
    tick = min(stamp.tick for _, stamp in stamps)  # Writers leave out a fraction of zero.
    gaps: dict[int, int] = {}
    for (before, early), (place, late) in pairwise(stamps):
        gap = _beyond_rounding(late.seconds - early.seconds, place - before, rate, tick)
        if gap < 0:
            remarks.append(
                f"{DATETIME} is {-gap} samples too early at sample {place}, so its times cannot "
                "show gaps; the captures were read end to end"
            )
            return {}
        if gap:
            gaps[place] = gaps.get(place, 0) + gap
    return gaps


def same_rate(first: float, second: float) -> bool:
    """Whether two sample rates differ only by rounding: to float32, or to WAV's whole numbers."""
    return math.isclose(first, second, rel_tol=1e-6, abs_tol=0.999 * (min(first, second) > 1000))


def align(parts: Sequence[Recording]) -> bool:
    """Put zeros before the recordings that start after another. Gives whether any did."""
    field, lates = _starts(parts)
    most = min(MAX_GAP // len(parts), *(part.samples for part in parts))
    for part, late in zip(parts, lates, strict=False):
        said = f"by its {field} it starts {late} samples after another recording"
        if late and max(lates) < most:
            part.remarks.append(f"{said}, so as many zeros were put before it")
            for track in part.tracks:
                track.delay(late)
        elif late:
            part.remarks.append(
                f"{said}, which is too far to make up for; all were read as antennas that start "
                "together"
            )
    return 0 < max(lates, default=0) < most


def _starts(parts: Sequence[Recording]) -> tuple[str, list[int]]:
    """Give the best field that all recordings have, and how many samples late it makes each."""
    for field in ("core:global_index", "core:offset"):
        indices = [part.first_indices[field] for part in parts if field in part.first_indices]
        if len(indices) == len(parts) and (len(set(indices)) > 1 or field != "core:offset"):
            return field, [index - min(indices) for index in indices]
    stamps = [part.first_stamp for part in parts if part.first_stamp]
    if len(stamps) < len(parts) or (rate := parts[0].sample_rate) is None:
        return DATETIME, []
    first, tick = min(stamps).seconds, min(stamp.tick for stamp in stamps)
    return DATETIME, [_beyond_rounding(stamp.seconds - first, 0, rate, tick) for stamp in stamps]


def _beyond_rounding(seconds: Fraction, stored: int, rate: float, tick: Fraction) -> int:
    """Count the samples that a time spans beyond those stored; 0 if its rounding explains them."""
    missing = seconds * Fraction(rate) - stored
    return round(missing) if abs(missing) >= tick * Fraction(rate) else 0
