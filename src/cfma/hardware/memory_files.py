"""Test vectors for a hardware receiver, as Verilog ``$readmemh`` files."""

import hashlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfma import _util
from cfma._util import StrPath, atomic_write
from cfma.codes import TAP_ONE
from cfma.lattices import PolarLattice
from cfma.link import Link, check_link

VERSION = 1
MAX_VALUES = 1 << 22

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


class _Vector(NamedTuple):
    name: str
    holds: str
    values: ArrayLike
    bits: int = 16
    signed: bool = True


def vectors(
    link: Link,
    directory: StrPath,
    *,
    frames: int = 4,
    first_frame: int = 0,
    llr_bits: int = 6,
    seed: int = 0,
) -> Path:
    """Decode random noisy frames, and write every value on the way. Return the manifest's path.

    Args:
        link: A link with one receiver. ``link.at(snr_db=…)`` sets the noise.
        directory: It is made if need be.
        frames: How many, up to 2^22 samples in all.
        first_frame: The number of the first, which the dither depends on.
        llr_bits: The width of the channel LLRs, from 1 to 6.
        seed: The seed of the messages and the noise.
    """
    check_link(link)
    frames = _util.integer("frames", frames, 1, max(MAX_VALUES // link.n, 1))
    seed = _util.integer("seed", seed, 0, 2**64 - 1)
    contents = {"link.json": link.to_json().encode()}
    files: dict[str, Any] = {}
    for vector in _vectors(link, frames, first_frame, llr_bits, np.random.default_rng(seed)):
        name = f"{vector.name}.hex"
        contents[name] = _hex_lines(vector.values, vector.bits)
        files[name] = {
            "holds": vector.holds,
            "bits": vector.bits,
            "signed": vector.signed,
            "shape": np.shape(vector.values),
            "sha256": hashlib.sha256(contents[name]).hexdigest(),
        }
    manifest = {
        "format": "cfma-vectors",
        "version": VERSION,
        "link": link.fingerprint,
        "n": link.n,
        "users": link.users,
        "stages": len(link.coefficients),
        "frames": frames,
        "first_frame": int(first_frame),
        "llr_bits": int(llr_bits),
        "seed": seed,
        "files": files,
    }
    contents["manifest.json"] = f"{json.dumps(manifest, indent=1)}\n".encode()

    folder = Path(directory)
    folder.mkdir(parents=True, exist_ok=True)
    # Without its manifest, a set that was only half replaced cannot pass for a whole one.
    (folder / "manifest.json").unlink(missing_ok=True)
    for name, data in contents.items():
        with atomic_write(folder / name) as file:
            file.write(data)
    return folder / "manifest.json"


def _vectors(
    link: Link, frames: int, first_frame: int, llr_bits: int, rng: np.random.Generator
) -> Iterator[_Vector]:
    messages = [rng.integers(2, size=(frames, bits), dtype=np.uint8) for bits in link.message_bits]
    known = None
    if link.interference is not None:
        known = [rng.normal(0, math.sqrt(q), (frames, link.n)) for q in link.interference]
    x = [
        link.transmitter(k).encode(bits, first_frame, known[k] if known else None)
        for k, bits in enumerate(messages)
    ]
    y = link.channel(x, rng, known)
    receiver = link.receiver(llr_bits=llr_bits)
    trace = receiver.trace(y, first_frame)

    # Under strong interference, the conversion to counts already applies the one stage's tap.
    wraps = json.loads(link.to_json())["receivers"][0]["wrap_gain"] is not None
    rows = ((TAP_ONE,),) if wraps else receiver.taps
    taps = [[*row, *[0] * (len(rows) - len(row))] for row in rows]

    yield _Vector("input", "the receiver's samples", trace.samples)
    yield _Vector("taps", "each stage's taps, in Q15", taps, 32)
    yield _Vector("coefficients", "the matrix A", link.coefficients)
    for k, bits in enumerate(messages):
        yield _Vector(f"user{k}_dither", f"user {k}'s dither", trace.dither[k])
        for kind, lattice in ("fine", link.fine_lattice(k)), ("shaping", link.shaping_lattice(k)):
            if isinstance(lattice, PolarLattice):
                holds = f"the profile of user {k}'s {kind} lattice"
                yield _Vector(f"user{k}_{kind}", holds, lattice.profile, 8)
        yield _Vector(f"user{k}_message", f"the bits that user {k} sent", bits, 1, False)
    for stage in range(len(rows)):
        name = f"stage{stage}"
        yield _Vector(f"{name}_filtered", "its quantizer's input", trace.filtered[stage])
        yield _Vector(f"{name}_residual", "that mod its lattice", trace.residual[stage])
        yield _Vector(f"{name}_sum", "its decoded lattice point", trace.sums[stage])
    for k, bits in enumerate(receiver.decode(y, first_frame).bits):
        yield _Vector(f"output{k}", f"the decoded bits of output {k}", bits, 1, False)


def _hex_lines(values: ArrayLike, bits: int) -> bytes:
    """Write one two's-complement word a line, in C order."""
    words = np.asarray(values).astype(np.int64).ravel()
    digits = -(-bits // 4)
    lines = np.full((len(words), digits + 1), ord("\n"), np.uint8)
    for place in range(digits):
        lines[:, digits - 1 - place] = _DIGITS[words >> 4 * place & 15]
    return lines.tobytes()
