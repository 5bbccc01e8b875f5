"""Turns a file into one user's recording."""

import hashlib
import json
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from cfma import _util
from cfma._util import BadValueError, StrPath, check_distinct
from cfma.link import Link
from cfma.radio import framing as fmt
from cfma.radio.payload import MAX_SIZE
from cfma.radio.recordings import (
    ENDLESS,
    MAX_SAMPLE_RATE,
    bytes_left,
    open_input,
    output_files,
    write_recording,
)


def code_hash(link: Link) -> str:
    """A hash of what a real link's transmitters do, which all its receivers share."""
    document = json.loads(link.to_json())
    sent = [document.get(key) for key in ("code", "seed", "scales", "cancellation")]
    return hashlib.sha256(json.dumps(sent, sort_keys=True).encode()).hexdigest()[:32]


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
    outputs = output_files(output)
    with ExitStack() as stack:
        source, identity = stack.enter_context(open_input("file", file))
        check_distinct(outputs, [identity])
        size = bytes_left(source)
        if not isinstance(identity, int) and Path(file).is_char_device() and source.read(1):
            raise BadValueError(f"{file} is a device, which may never end; pipe a part of it in")
        if size in (0, ENDLESS):  # The preamble needs a pipe's length first.
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source, copy)
            source, size = copy, copy.tell()
            source.seek(0)
        if size > MAX_SIZE:
            raise BadValueError(f"{file} has {size} bytes; a recording holds up to {MAX_SIZE}")
        fields = {
            "core:description": f"User {user} of a CFMA link, sending {size} bytes",
            "core:sample_rate": sample_rate,
            "cfma:link": link.fingerprint,
            "cfma:code": code_hash(link),
            "cfma:user": user,
            "cfma:power": link.power,
        }
        count = layout.segment_count(user, size) * fmt.SEGMENT
        signal = layout.modulate(user, source, size)
        return write_recording(output, signal, count, "cf32_le", fields, fmt.VERSION)
