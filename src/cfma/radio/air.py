"""Adds the users' recordings as the channel does."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma import _util
from cfma._util import BadTypeError, BadValueError, StrPath, check_distinct
from cfma.channel import RealChannel, iq_noise
from cfma.link import Link
from cfma.radio.framing import VERSION, BurstFormat
from cfma.radio.impairments import Impairments, impair, output_datatype
from cfma.radio.payload import payload_sizes
from cfma.radio.recordings import (
    ENDLESS,
    MAX_SAMPLE_RATE,
    Recording,
    open_recording,
    output_files,
    to_complex,
    write_recording,
)
from cfma.radio.sending import code_hash

_CHUNK = 1 << 17


def channel(
    link: Link,
    recordings: Sequence[StrPath],
    output: StrPath,
    impairments: Impairments | None = None,
    *,
    snr_db: float | None = None,
    gains: ArrayLike | None = None,
    seed: int = 0,
) -> Path:
    """Write the SigMF recording that a receiver would make, and return the name to open it by.

    Args:
        link: The link that the recordings were made with.
        recordings: One for each user. Those from ``transmit`` may come in any order.
        output: ``NAME.sigmf-meta`` for a pair of files, or ``NAME.sigmf`` for an archive.
        impairments: The delay, gain, carrier, DC offset and ADC; none by default.
        snr_db: Sets the noise for this SNR, if not the link's.
        gains: The users' gains, if not the link's.
        seed: The noise's seed.
    """
    payload_sizes(link)
    faults = Impairments() if impairments is None else impairments
    if not isinstance(faults, Impairments):
        raise BadTypeError(f"impairments is {faults!r}; it must be a cfma.radio.Impairments")
    if isinstance(recordings, str | os.PathLike) or len(recordings) != link.users:
        raise BadValueError(f"the link has {link.users} users, so it needs {link.users} recordings")
    h = _util.real_array("gains", link.gains if gains is None else gains)
    if h.shape != (link.users,) or np.abs(h).max() > 1e9:
        raise BadValueError(
            f"gains is {h.tolist()}; it must be {link.users} numbers, each up to 1e9"
        )
    if BurstFormat.for_files(link).pilots_cancel(h.tolist()):
        warnings.warn(
            "the gains have other signs than the link's, so the users' pilots cancel and no "
            "receiver can read this recording; a complex link has pilots for each user",
            stacklevel=2,
        )
    snr_db = link.snr_db if snr_db is None else _util.real("snr_db", snr_db, -100, 200)
    deviation = 10 ** ((link.snr_db - snr_db) / 20)
    rms = deviation * math.sqrt(RealChannel(tuple(h)).received_power(link.power / deviation**2))
    rng = np.random.default_rng(_util.integer("seed", seed, 0, 2**64 - 1))
    outputs = output_files(output)

    with ExitStack() as stack:
        sources = [stack.enter_context(open_recording(r)) for r in recordings]
        check_distinct(outputs, [file for source in sources for file in source.files])
        sources = _by_user(link, sources)
        count = faults.delay + max(source.samples for source in sources)
        signals = [
            _UserTrack(source, gain * _rescaling(link, source))
            for source, gain in zip(sources, h, strict=True)
        ]

        def chunks() -> Iterator[NDArray[Any]]:
            for first in range(0, count, _CHUNK):
                air = iq_noise(rng, min(_CHUNK, count - first)) * np.float32(deviation)
                for signal in signals:
                    signal.add_to(air[max(faults.delay - first, 0) :])
                yield impair(faults, air, first, rms)

        fields = {
            "core:description": f"A CFMA link as received, at {snr_db:.2f} dB",
            "core:sample_rate": _number(sources[0], "core:sample_rate", MAX_SAMPLE_RATE),
            "cfma:link": link.fingerprint,
        }
        return write_recording(output, chunks(), count, output_datatype(faults), fields, VERSION)


def _by_user(link: Link, sources: list[Recording]) -> list[Recording]:
    """Order recordings by the user that their metadata names, or else by their place."""
    users = [source.fields.get("cfma:user", place) for place, source in enumerate(sources)]
    for source in sources:
        same = source.fields.get("cfma:link", link.fingerprint) == link.fingerprint
        if not same and source.fields.get("cfma:code") != code_hash(link):
            raise BadValueError(f"{source.name} was made with another link")
        if source.channels != 1:
            raise BadValueError(f"{source.name} is multi-channel, and a user sends one channel")
        if source.samples > ENDLESS >> 10:
            raise BadValueError(f"{source.name} is a pipe; the channel needs its length first")
    for user in range(link.users):
        if user not in users:
            raise BadValueError(f"the recordings are of users {users}; user {user} has none")
    return [sources[users.index(user)] for user in range(link.users)]


def _number(source: Recording, key: str, most: float) -> float | None:
    value = source.fields.get(key)
    return None if value is None else _util.real(f"{source.name}: {key}", value, 1e-12, most)


def _rescaling(link: Link, source: Recording) -> float:
    """Bring a recording of the same code at another power to this link's."""
    return math.sqrt(link.power / (_number(source, "cfma:power", 1e20) or link.power))


class _UserTrack:
    """A recording that is added to the air in pieces of the air's choosing."""

    def __init__(self, source: Recording, gain: float) -> None:
        self._source = source
        self._gain = np.float32(gain)
        self._chunks = source.chunks(_CHUNK)
        self._rest: NDArray[np.complex64] = np.empty(0, np.complex64)

    def add_to(self, air: NDArray[np.complex64]) -> None:
        while len(air):
            if not len(self._rest):
                chunk = next(self._chunks, None)
                if self._source.notes:
                    raise BadValueError(f"{self._source.name}: {self._source.notes[0]}")
                if chunk is None:
                    return
                if not np.isfinite(chunk).all():
                    raise BadValueError(f"{self._source.name} has samples that are not finite")
                self._rest = to_complex(chunk)[:, 0]
            count = min(len(air), len(self._rest))
            air[:count] += self._gain * self._rest[:count]
            air, self._rest = air[count:], self._rest[count:]
