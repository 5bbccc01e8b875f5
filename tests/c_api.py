"""The C API through cffi, which reads its declarations from cfma.h, and links to try it on.

`python tests/c_api.py` prints the header's declarations, to be stored with a release.
"""

import functools
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

import complex_links
import links
import numpy as np
import pytest

import cfma

ROOT = Path(__file__).parents[1]
STORED = sorted(
    str(path.relative_to(ROOT))
    for path in ROOT.glob("tests/**/*.json")
    if b'"cfma-link"' in path.read_bytes()[:100]
)
TWO = {"gains": [1, 2**0.5], "rates": [1.5, 1.5], "fer": 0.05}
DESIGNS = {
    **{kind: functools.partial(links.small_link, kind) for kind in links.KINDS},
    **{
        f"complex {kind}": functools.partial(complex_links.complex_link, kind)
        for kind in complex_links.KINDS
    },
    **{
        name: functools.partial(cfma.design, [1, 2**0.5], [1, 1], fer=0.05, n=96, lattice=name)
        for name in ["Z", "D4", "E8", "BW16"]
    },
    "list": lambda: cfma.design(**TWO, n=128, list_size=4),
    "complex list": lambda: complex_links.complex_link("two by two", 8),
    "any length": lambda: cfma.design(cfma.Rayleigh(2, 2), rates=[2, 1.3], snr_db=15, n=101),
    "wideband": lambda: cfma.design(cfma.TDL("C300", 2, 3, cfma.Grid(7)), rates=2, snr_db=10),
    "wideband list": lambda: cfma.design(
        cfma.SampledGains(complex_links.gaussian(np.random.default_rng(0), 8, 2, 2, 5)),
        rates=2,
        snr_db=14,
        n=70,
        list_size=4,
    ),
}
LINKS = [*STORED, *DESIGNS]


@functools.cache
def link_named(name):
    """A link, and the contents of its file."""
    if name in STORED:
        return cfma.Link.load(ROOT / name), (ROOT / name).read_bytes()
    link = DESIGNS[name]()
    return link, link.to_json().encode()


@dataclass
class Traffic:
    bits: list
    interference: list
    x: list
    y: np.ndarray
    h: np.ndarray | None


def send(link, frames, first_frame=0):
    """Random messages, with so much noise in the later frames that they are decoded wrongly."""
    rng = np.random.default_rng(1)
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    powers = link.interference or [None] * link.users
    dirt = [q and q**0.5 * rng.standard_normal((frames, link.n)) for q in powers]
    dirt = [s if isinstance(s, np.ndarray) else None for s in dirt]
    x = [link.transmitter(k).encode(b, first_frame, dirt[k]) for k, b in enumerate(bits)]
    if np.iscomplexobj(x[0]):
        h = link.channel_model.sample(frames, rng).astype(np.complex64)
        y = link.channel(x, rng, h=h)
    else:
        h, y = None, link.channel(x, rng, dirt if link.interference else None)
    y = (y.T + np.linspace(0, 2, frames) ** 2 * rng.standard_normal(y.T.shape)).T.astype(y.dtype)
    return Traffic(bits, dirt, x, np.ascontiguousarray(y), h)


def declarations():
    text = (ROOT / "include/cfma.h").read_text(encoding="utf-8")
    text = re.sub(r"/\*.*?\*/|#ifdef __cplusplus.*?#endif", "", text, flags=re.DOTALL)
    return " ".join(re.sub(r"#.*|CFMA_API ", "", text).split())


def surface():
    """Each function, constant and type, and each struct's fields in their order."""
    text = declarations()
    structs = re.findall(r"typedef struct (\w+) \{ (.*?); \}", text)
    return {
        "declarations": [
            *(each.strip() for each in re.findall(r"[\w* ]+\(.*?\)", text)),
            *re.findall(r"CFMA_\w+ = \d+|typedef [\w ]+(?=;)", text),
        ],
        "structs": {name: fields.split("; ") for name, fields in structs},
    }


def prefix():
    if "CFMA_PREFIX" not in os.environ:
        pytest.skip("set CFMA_PREFIX to where the C library is installed")
    return Path(os.environ["CFMA_PREFIX"])


class RefusedError(Exception):
    """The name of a status, and then its message."""


class Library:
    def __init__(self):
        path = next(prefix().glob("lib*/libcfma.so"))
        self.ffi = pytest.importorskip("cffi").FFI()
        self.ffi.cdef(declarations())
        self.c = self.ffi.dlopen(str(path))

    def check(self, status):
        if status != self.c.CFMA_OK:
            name = re.search(rf"CFMA_(\w+) = {status}\b", declarations())[1]
            raise RefusedError(f"{name}: {self.ffi.string(self.c.cfma_last_error()).decode()}")

    def handle(self, kind, make, *arguments):
        made = self.ffi.new(f"cfma_{kind}**")
        self.check(make(*arguments, made))
        return self.ffi.gc(made[0], getattr(self.c, f"cfma_{kind}_free"))

    def struct(self, name, fields):
        return self.ffi.new(f"{name}*", {"struct_size": self.ffi.sizeof(name)} | fields)

    def link(self, contents):
        if isinstance(contents, Path):
            return self.handle("link", self.c.cfma_link_open, bytes(contents))
        return self.handle("link", self.c.cfma_link_from_memory, contents, len(contents))

    def transmitter(self, link, user, **options):
        given = self.struct("cfma_transmitter_options", options)
        return self.handle("transmitter", self.c.cfma_transmitter_new, link, user, given)

    def receiver(self, link, **options):
        given = self.struct("cfma_receiver_options", options)
        return self.handle("receiver", self.c.cfma_receiver_new, link, given)

    def room(self, array):
        assert array.flags.c_contiguous
        return [self.ffi.cast("void*", array.ctypes.data), array.nbytes]

    def inputs(self, fields):
        def converted(array):
            return [*self.room(array), getattr(self.c, f"CFMA_{array.real.dtype.name.upper()}")]

        given = {name: value for name, value in fields.items() if value is not None}
        return {name: converted(v) if isinstance(v, np.ndarray) else v for name, v in given.items()}

    def encode(self, transmitter, like, **fields):
        x = np.empty_like(like)
        given = {"frames": len(x), "samples": self.room(x)} | self.inputs(fields)
        self.check(self.c.cfma_encode(transmitter, self.struct("cfma_encode_args", given)))
        return x

    def decode(self, receiver, y, flags=False, **fields):
        """The bits, and then `passed` and each of `user_passed`, where `flags` asks for them."""
        count = self.c.cfma_receiver_outputs(receiver)
        sizes = [self.c.cfma_receiver_output_bits(receiver, k) for k in range(count)]
        bits = [
            np.empty((len(y), -(-s // 8) if fields.get("packed") else s), np.uint8) for s in sizes
        ]
        passed = np.full((count + 1, len(y)), 7, np.uint8)
        rooms = self.ffi.new("cfma_output[]", [self.room(a) for a in [*bits, *passed[1:]]])
        given = {"frames": len(y), "outputs": count, "bits": rooms}
        if flags:
            given |= {"passed": self.room(passed[0]), "user_passed": rooms + count}
        given |= self.inputs({"samples": y} | fields)
        self.check(self.c.cfma_decode(receiver, self.struct("cfma_decode_args", given)))
        return [*bits, *passed] if flags else bits


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
