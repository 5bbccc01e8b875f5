"""Turns a file into one user's recording."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from cfma import _util
from cfma._util import BadValueError, StrPath, resolve_backend
from cfma.link import Link
from cfma.radio import framing as fmt
from cfma.radio.recordings import MAX_SAMPLE_RATE, check_distinct, output_files, write_recording

_BATCH_VALUES = 1 << 19


def transmit(
    link: Link, file: StrPath, output: StrPath, *, user: int, sample_rate: float | None = None
) -> Path:
    """Write a user's ``cf32_le`` SigMF recording of a file, and return the name to open it by.

    The samples are in the link's units: I and Q each have the power P.

    Args:
        link: A link with one receiver that decodes every user, on a clean channel.
        file: Any file of less than 2^40 bytes.
        output: ``NAME.sigmf-meta`` for a pair of files, or ``NAME.sigmf`` for an archive.
        user: Which user sends it, from 0.
        sample_rate: Complex samples a second, for the metadata only.
    """
    layout = fmt.BurstFormat.for_files(link)
    user = _util.integer("user", user, 0, link.users - 1)
    if sample_rate is not None:
        sample_rate = _util.real("sample_rate", sample_rate, 1e-3, MAX_SAMPLE_RATE)
    check_distinct(output_files(output), [file])
    with ExitStack() as stack:
        source: IO[bytes] = stack.enter_context(Path(file).open("rb"))
        size = os.fstat(source.fileno()).st_size
        if size == 0 or not source.seekable():  # The preamble needs a pipe's length first.
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source, copy)
            source, size = copy, copy.tell()
            source.seek(0)
        if size > fmt.MAX_SIZE:
            raise BadValueError(f"{file} has {size} bytes; a recording holds up to {fmt.MAX_SIZE}")
        fields = {
            "core:description": f"User {user} of a CFMA link, sending {size} bytes",
            "core:sample_rate": sample_rate,
            "cfma:link": link.fingerprint,
            "cfma:user": user,
            "cfma:power": link.power,
        }
        count = layout.segment_count(user, size) * fmt.SEGMENT
        return write_recording(
            output, modulate(layout, user, source, size), count, "cf32_le", fields
        )


def modulate(
    layout: fmt.BurstFormat, user: int, source: IO[bytes], size: int
) -> Iterator[fmt.Signal]:
    """Make a user's signal for the next ``size`` bytes of ``source``, in whole segments."""
    link, payload, backend = layout.link, layout.payloads[user], resolve_backend(None)
    transmitter = link.transmitter(user)
    yield layout.preamble(user, size)
    frames, batch = layout.frames(user, size), max(_BATCH_VALUES // link.n, 64)
    values = np.empty(0, np.float32)
    for first in range(0, frames, batch):
        count = min(batch, frames - first)
        wanted = min(count * payload, size - first * payload)
        data = source.read(wanted)
        if len(data) < wanted:
            raise OSError(f"the file shrank from {size} bytes while it was being read")
        rows = np.zeros((count, -(-link.message_bits[user] // 8)), np.uint8)
        rows[:, :payload] = np.frombuffer(data.ljust(count * payload, b"\0"), np.uint8).reshape(
            count, payload
        )
        layout.checksum_field(rows, user)[:] = layout.checksums(rows, user, size, first, backend)
        values = np.append(values, transmitter.encode(rows, first, packed=True))
        ready = len(values) - (len(values) % fmt.BODY_VALUES if first + count < frames else 0)
        yield fmt.segments(values[:ready], layout.amplitude(user))
        values = values[ready:]
