"""Adds the users' recordings as the channel does.

For sample t at the antenna a, with r = 1 + clock_offset_ppm / 10⁶ and u = (t − delay) / r, that is

    sum = Σ_k h_ak(t) · x_k(u − sps·τ_k) · exp(j·2π·f_k·t / (sps·r)) + noise
    gain · (sum · exp(j·(phase + 2π·frequency_offset·t)) + dc_offset·rms)

where τ_k and f_k are user k's own delay and frequency offset. On a complex link the noise has the
variance sps, which the matched filter brings to 1.
"""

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
from cfma.link import Link
from cfma.radio.choice import version_of
from cfma.radio.file_to_recording import code_hash
from cfma.radio.impairments import Impairments, impair, output_datatype
from cfma.radio.recordings import (
    ENDLESS,
    MAX_SAMPLE_RATE,
    Recording,
    open_recording,
    output_files,
    same_rate,
    to_complex,
    write_recording,
)
from cfma.radio.version import Version
from cfma.radio.words import Waveform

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
    version = version_of(link)
    faults = Impairments() if impairments is None else impairments
    if not isinstance(faults, Impairments):
        raise BadTypeError(f"impairments is {faults!r}; it must be a cfma.radio.Impairments")
    least = link.users if version.needs_every_user else 1
    if isinstance(recordings, str | os.PathLike) or not least <= len(recordings) <= link.users:
        raise BadValueError(f"the link has {link.users} users, so it needs {link.users} recordings")
    snr_db = link.snr_db if snr_db is None else _util.real("snr_db", snr_db, -100, 200)
    deviation = 10 ** ((link.snr_db - snr_db) / 20)
    rng = np.random.default_rng(_util.integer("seed", seed, 0, 2**64 - 1))
    outputs = output_files(output)
    version.samples_a_symbol(sps, None)

    with ExitStack() as stack:
        sources = [stack.enter_context(open_recording(r)) for r in recordings]
        check_distinct(outputs, [file for source in sources for file in source.files])
        sps = _common_sps(version, sources, sps)
        air = version.air(link, sps, faults, gains, deviation, rng)
        ordered = _by_user(link, sources)
        first = next((each for each in ordered if each and each.sample_rate), sources[0])
        fields: dict[str, Any] = {
            "core:description": f"A CFMA link as received, at {snr_db:.2f} dB",
            "core:sample_rate": _number(first, "core:sample_rate", MAX_SAMPLE_RATE),
            "cfma:link": link.fingerprint,
            "cfma:sps": sps if version.has_pulses else None,
            **air.fields,
        }
        count = air.sample_count([source.samples if source else 0 for source in ordered])
        signals = [_signal(source) if source else iter(()) for source in ordered]
        scales = [_rescaling(link, source) if source else 0.0 for source in ordered]
        chunks = (
            impair(faults, piece, _CHUNK * number, air.rms)
            for number, piece in enumerate(air.received(signals, scales, count, _CHUNK))
        )
        datatype = output_datatype(faults)
        path = write_recording(output, chunks, count, datatype, fields, version.number)
    remarks = [f"{source.name}: {remark}" for source in sources for remark in source.remarks]
    rates = [rate for source in sources if (rate := source.sample_rate)]
    if not all(same_rate(rate, rates[0]) for rate in rates):
        remarks.append(f"the recordings state the sample rates {rates}, and were added as if equal")
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return path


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


def _common_sps(version: Version, sources: list[Recording], sps: int | None) -> int:
    sps = version.samples_a_symbol(sps, next(filter(None, (each.sps for each in sources)), None))
    for source in sources:
        if (own := source.sps or sps) != sps and version.has_pulses:
            raise BadValueError(
                f"{source.name} has {own!r} samples a symbol; all must have an sps of {sps}"
            )
    return sps


def _signal(source: Recording) -> Iterator[Waveform]:
    for chunk in source.chunks(_CHUNK):
        if source.notes:
            break
        if not np.isfinite(chunk).all():
            raise BadValueError(f"{source.name} has samples that are not finite")
        yield to_complex(chunk)[:, 0]
    if source.notes:
        raise BadValueError(f"{source.name}: {source.notes[0]}")
