"""Adds the users' recordings as the channel does."""

import itertools
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfma import _util
from cfma._util import BadTypeError, BadValueError, StrPath, check_distinct
from cfma.channel import RealChannel, iq_noise
from cfma.link import Link
from cfma.radio import uplink
from cfma.radio.framing import VERSION, BurstFormat, Signal
from cfma.radio.impairments import Impairments, check_real, impair, output_datatype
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
    sps: int | None = None,
) -> Path:
    """Write the SigMF recording that a receiver would make, and return the name to open it by.

    It has a channel for each antenna.

    Args:
        link: The link that the recordings were made with.
        recordings: One for each user. Those from ``transmit`` may come in any order, and on a
            complex link some users may have none.
        output: ``NAME.sigmf-meta`` for a pair of files, or ``NAME.sigmf`` for an archive.
        impairments: The delays, clock, carriers, fading, DC offset and ADC; none by default.
        snr_db: Sets the noise for this SNR, if not the link's.
        gains: The users' gains, or ``(antennas, users)`` on a complex link. By default they are
            the link's own, or one draw from its channel model.
        seed: Of the noise, and of any gains that are drawn.
        sps: The recordings' samples a symbol, if their metadata does not say; 2 by default.

    Examples:
        >>> import cfma, pathlib
        >>> link = cfma.design([1], [1], snr_db=20, n=64)
        >>> _ = pathlib.Path("file").write_bytes(b"hello")
        >>> sent = cfma.radio.transmit(link, "file", "x", user=0)
        >>> air = cfma.radio.channel(link, [sent], "y", cfma.radio.Impairments(delay=100))
        >>> cfma.radio.receive(link, air, "out").start
        100
    """
    payload_sizes(link)
    faults = Impairments() if impairments is None else impairments
    if not isinstance(faults, Impairments):
        raise BadTypeError(f"impairments is {faults!r}; it must be a cfma.radio.Impairments")
    least = 1 if link.is_complex else link.users
    if isinstance(recordings, str | os.PathLike) or not least <= len(recordings) <= link.users:
        raise BadValueError(f"the link has {link.users} users, so it needs {link.users} recordings")
    snr_db = link.snr_db if snr_db is None else _util.real("snr_db", snr_db, -100, 200)
    deviation = 10 ** ((link.snr_db - snr_db) / 20)
    rng = np.random.default_rng(_util.integer("seed", seed, 0, 2**64 - 1))
    outputs = output_files(output)
    uplink.samples_a_symbol(link, sps)
    air: _RealAir | uplink.Propagation
    if not link.is_complex:
        air = _RealAir(link, faults, gains, deviation, rng)

    with ExitStack() as stack:
        sources = [stack.enter_context(open_recording(r)) for r in recordings]
        check_distinct(outputs, [file for source in sources for file in source.files])
        ordered = _by_user(link, sources)
        first = next(source for source in ordered if source)
        fields: dict[str, Any] = {
            "core:description": f"A CFMA link as received, at {snr_db:.2f} dB",
            "core:sample_rate": _number(first, "core:sample_rate", MAX_SAMPLE_RATE),
            "cfma:link": link.fingerprint,
        }
        if link.is_complex:
            fields["cfma:sps"] = sps = _common_sps(link, sources, sps)
            air = uplink.Propagation(link, sps, faults, gains, deviation, rng)
            fields["cfma:gains"] = np.stack([air.gains.real, air.gains.imag], -1).tolist()
            fields["core:num_channels"] = link.antennas
        count = air.sample_count([source.samples if source else 0 for source in ordered])
        signals = [_signal(source) if source else iter(()) for source in ordered]
        scales = [_rescaling(link, source) if source else 0.0 for source in ordered]
        chunks = (
            impair(faults, piece, _CHUNK * number, air.rms)
            for number, piece in enumerate(air.received(signals, scales, count, _CHUNK))
        )
        version = uplink.VERSION if link.is_complex else VERSION
        return write_recording(output, chunks, count, output_datatype(faults), fields, version)


def _by_user(link: Link, sources: list[Recording]) -> list[Recording | None]:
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
    missing = [user for user in range(link.users) if user not in users]
    named = all("cfma:user" in source.fields for source in sources)
    if missing and not (named and len(missing) + len(sources) == link.users):
        raise BadValueError(f"the recordings are of users {users}; user {missing[0]} has none")
    return [None if user in missing else sources[users.index(user)] for user in range(link.users)]


def _number(source: Recording, key: str, most: float) -> float | None:
    value = source.fields.get(key)
    return None if value is None else _util.real(f"{source.name}: {key}", value, 1e-12, most)


def _rescaling(link: Link, source: Recording) -> float:
    """Bring a recording of the same code at another power to this link's."""
    return math.sqrt(link.power / (_number(source, "cfma:power", 1e20) or link.power))


def _common_sps(link: Link, sources: list[Recording], sps: int | None) -> int:
    stated = [source.fields["cfma:sps"] for source in sources if "cfma:sps" in source.fields]
    sps = uplink.samples_a_symbol(link, sps, next(iter(stated), None))
    for source in sources:
        if (own := source.fields.get("cfma:sps", sps)) != sps:
            raise BadValueError(
                f"{source.name} has {own!r} samples a symbol; all must have an sps of {sps}"
            )
    return sps


def _signal(source: Recording) -> Iterator[Signal]:
    for chunk in source.chunks(_CHUNK):
        if source.notes:
            break
        if not np.isfinite(chunk).all():
            raise BadValueError(f"{source.name} has samples that are not finite")
        yield to_complex(chunk)[:, 0]
    if source.notes:
        raise BadValueError(f"{source.name}: {source.notes[0]}")


class _RealAir:
    """A real link's sum, with noise. It has the methods of `uplink.Propagation`."""

    def __init__(
        self,
        link: Link,
        faults: Impairments,
        gains: ArrayLike | None,
        deviation: float,
        rng: np.random.Generator,
    ) -> None:
        check_real(faults)
        self.gains = h = _util.real_array("gains", link.gains if gains is None else gains)
        if h.shape != (link.users,) or np.abs(h).max() > 1e9:
            raise BadValueError(
                f"gains is {h.tolist()}; it must be {link.users} numbers, each up to 1e9"
            )
        if BurstFormat.for_files(link).pilots_cancel(h.tolist()):
            warnings.warn(
                "the gains have other signs than the link's, so the users' pilots cancel and no "
                "receiver can read this recording; a complex link has pilots for each user",
                stacklevel=3,
            )
        power = RealChannel(tuple(h)).received_power(link.power / deviation**2)
        self.rms = deviation * math.sqrt(power)
        self._delay, self._deviation, self._rng = int(faults.delay), deviation, rng

    def sample_count(self, lengths: Sequence[int]) -> int:
        return self._delay + max(lengths)

    def received(
        self, signals: Sequence[Iterator[Signal]], scales: Sequence[float], count: int, chunk: int
    ) -> Iterator[Signal]:
        rests: list[Signal] = [np.empty(0, np.complex64) for _ in signals]
        for first in range(0, count, chunk):
            air = iq_noise(self._rng, min(chunk, count - first)) * np.float32(self._deviation)
            late = air[max(self._delay - first, 0) :]
            for k, gain in enumerate(self.gains * scales):
                if len(rests[k]) < len(late):
                    rests[k] = np.concatenate([rests[k], *itertools.islice(signals[k], 1)])
                own, rests[k] = rests[k][: len(late)], rests[k][len(late) :]
                late[: len(own)] += np.float32(gain) * own
            yield air
