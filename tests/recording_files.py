"""Recordings laid out by their specifications, apart from the library's writer."""

import json

import numpy as np

from cfma.radio import receive

RAMP = (np.arange(100) - 50 + 1j * np.arange(100)[::-1]).astype("<c8")


def encode(y, datatype):
    """Lay out samples by the specification. Integers use their whole range."""
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    values = np.column_stack([y.real, y.imag]).astype(float)
    if kind != "f":
        values = np.rint(values / np.abs(values).max() * (2 ** (bits - 1) - 1))
        values += 2 ** (bits - 1) * (kind == "u")
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def metadata(datatype="cf32_le", captures=({"sample_start": 0},), **fields):
    def core(items):
        return {f"core:{key}": value for key, value in items.items()}

    top = core({"datatype": datatype, "version": "1.2.0", **fields})
    return json.dumps({"global": top, "captures": list(map(core, captures)), "annotations": []})


def pair(folder, data, *args, **fields):
    (folder / fields.get("dataset", "x.sigmf-data")).write_bytes(data)
    (folder / "x.sigmf-meta").write_text(metadata(*args, **fields))
    return folder / "x.sigmf-meta"


def received(link, path, folder, **options):
    report = receive(link, path, folder / "out", **options)
    return report, [(folder / "out" / f"user{k}.bin").read_bytes() for k in range(link.users)]


def capture_list(*rows):
    """Rows of sample_start, global_index and header_bytes, where None is left out."""
    keys = ("sample_start", "global_index", "header_bytes")
    return [{k: v for k, v in zip(keys, row, strict=False) if v is not None} for row in rows]
