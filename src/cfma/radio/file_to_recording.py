"""Turns a file into one user's recording."""

import hashlib
import json
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from cfma import _util
from cfma._util import BadValueError, StrPath, check_distinct
from cfma.link import Link
from cfma.radio.choice import version_of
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
    """A hash of what a link's transmitters do, which all its receivers share."""
    document = json.loads(link.to_json())
    sent = [document.get(key) for key in version_of(link).code_fields]
    return hashlib.sha256(json.dumps(sent, sort_keys=True).encode()).hexdigest()[:32]


def transmit(
    link: Link,
    file: StrPath,
    output: StrPath,
    *,
    user: int,
    sample_rate: float | None = None,
    sps: int | None = None,
    timing_advance: float = 0.0,
    frequency_shift: float = 0.0,
) -> Path:
    """Write a user's ``cf32_le`` SigMF recording of a file, and return the name to open it by.

    The samples are in the link's units. On a complex link their power is P. On a real-valued one,
    I and Q each have that power, and the last three arguments do not apply.

    Args:
        link: A link with one receiver that decodes every user, on a clean channel.
        file: Any file of less than 2^40 bytes.
        output: ``NAME.sigmf-meta`` for a pair of files, or ``NAME.sigmf`` for an archive.
        user: Which user sends it, from 0.
        sample_rate: Complex samples a second, for the metadata only.
        sps: The samples a symbol, from 2 to 16; 2 by default.
        timing_advance: Send so many symbols early, within ±512.
        frequency_shift: Raise the carrier by so many cycles a symbol, within ±0.25.

    Examples:
        >>> import cfma, pathlib
        >>> link = cfma.design([1], [1], snr_db=20, n=64)
        >>> _ = pathlib.Path("file").write_bytes(b"hello")
        >>> cfma.radio.transmit(link, "file", "x.sigmf-meta", user=0).name
        'x.sigmf-meta'
    """
    version = version_of(link)
    sps = version.samples_a_symbol(sps, None)
    modulate = version.modulator(link, sps, timing_advance, frequency_shift)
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
            try:
                shutil.copyfileobj(source, copy)
                copy.flush()
            except OSError as error:
                with suppress(OSError):
                    copy.close()
                where = f"the copy of {file} in {tempfile.gettempdir()}"
                raise OSError(error.errno, error.strerror, where) from None
            source, size = copy, copy.tell()
            source.seek(0)
        if size > MAX_SIZE:
            raise BadValueError(f"{file} has {size} bytes; a recording holds up to {MAX_SIZE}")
        fields = {
            "core:description": f"User {user} of a CFMA link, sending {size} bytes",
            "core:sample_rate": sample_rate,
            "cfma:link": link.fingerprint,
            "cfma:sps": sps if version.has_pulses else None,
            "cfma:code": code_hash(link),
            "cfma:user": user,
            "cfma:power": link.power,
        }
        count, signal = modulate(user, source, size)
        return write_recording(output, signal, count, "cf32_le", fields, version.number)
