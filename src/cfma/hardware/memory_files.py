"""Test vectors for a hardware receiver, as Verilog ``$readmemh`` files."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfma import _util
from cfma._util import BadValueError, StrPath, atomic_write, file_path
from cfma.hardware.signals import vector_set
from cfma.link import Link, check_link

FORMAT = "cfma-vectors"
MAX_VALUES = 1 << 22

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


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
        directory: It is made if need be, and an earlier set in it is replaced. A ``link.json``
            of your own is never replaced, so it must hold this link.
        frames: How many, up to 2^22 samples or gains in all, over every antenna.
        first_frame: The number of the first, which the dither depends on.
        llr_bits: The width of the channel LLRs, from 1 to 6.
        seed: The seed of the messages, the gains and the noise.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1, 2**0.5], rates=[1, 1], fer=1e-3, n=64)
        >>> folder = cfma.radio.vectors(link, "vectors", frames=2).parent
        >>> len((folder / "input.hex").read_text().splitlines())
        128
    """
    check_link(link)
    own = vector_set(link)
    frames = _util.integer("frames", frames, 1, max(MAX_VALUES // own.frame_values, 1))
    seed = _util.integer("seed", seed, 0, 2**64 - 1)
    folder = file_path("directory", directory)
    folder = folder if folder.is_dir() else folder.resolve()  # It may be "new/..".
    kept, same = _has_users_link(folder), _holds(folder / "link.json", link)
    if kept and not same:
        raise BadValueError(
            f"{folder / 'link.json'} holds something other than this link, and the vectors would "
            "replace it; choose another directory"
        )
    contents = {} if same else {"link.json": link.to_json().encode()}
    files: dict[str, Any] = {}
    rng = np.random.default_rng(seed)
    messages = [rng.integers(2, size=(frames, bits), dtype=np.uint8) for bits in link.message_bits]
    for vector in own.signals(messages, first_frame, llr_bits, rng):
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
        "format": FORMAT,
        "version": own.version,
        "link": link.fingerprint,
        "n": link.n,
        "users": link.users,
        **own.sizes,
        "frames": frames,
        "first_frame": int(first_frame),
        "llr_bits": int(llr_bits),
        "seed": seed,
        **({"kept_link_file": True} if kept else {}),
        "files": files,
    }
    contents["manifest.json"] = f"{json.dumps(manifest, indent=1)}\n".encode()

    Path(directory).mkdir(parents=True, exist_ok=True)
    # Without its manifest, a set that was only half replaced cannot pass for a whole one.
    (folder / "manifest.json").unlink(missing_ok=True)
    for name, data in contents.items():
        with atomic_write(folder / name) as file:
            file.write(data)
    return Path(directory) / "manifest.json"


def _has_users_link(folder: Path) -> bool:
    """Whether the folder's link file is one that no earlier set of vectors wrote."""
    try:
        earlier = json.loads((folder / "manifest.json").read_bytes())
        ours = earlier["format"] == FORMAT and not earlier.get("kept_link_file")
    except (OSError, ValueError, LookupError, TypeError):
        ours = False
    return (folder / "link.json").exists() and not ours


def _holds(path: Path, link: Link) -> bool:
    try:
        return path.is_file() and Link.load(path) == link
    except ValueError:
        return False


def _hex_lines(values: ArrayLike, bits: int) -> bytes:
    """Write one two's-complement word a line, in C order."""
    words = np.asarray(values).astype(np.int64).ravel()
    digits = -(-bits // 4)
    lines = np.full((len(words), digits + 1), ord("\n"), np.uint8)
    for place in range(digits):
        lines[:, digits - 1 - place] = _DIGITS[words >> 4 * place & 15]
    return lines.tobytes()
