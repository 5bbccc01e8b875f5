"""Links that are quick to design and to simulate, shared by the tests of sweeps."""

import functools

import cfma

BATCH = 2048  # Frames in a batch at this n.
KINDS = {
    "clean": {"gains": [1, 2**0.5], "rates": [1.25, 1.5]},
    "sic": {"gains": [1, -3], "rates": [1, 1], "scheme": "sic"},
    "three users": {"gains": [1, 1, 1], "rates": [1, 1, 1]},
    "relay": {"gains": [1, 1], "rates": [2, 2], "coefficients": [[1, 1]]},
    "dirty": {"gains": [1, 1], "rates": [1, 1], "interference": [10, 10]},
    "very dirty": {"gains": [1, 1], "rates": [1, 1], "interference": [1e15, 1e15]},
    "two receivers": {"gains": [[1, 1.5], [1.5, 1]], "rates": [1, 1]},
    "E8": {"gains": [1, 2**0.5], "rates": [1, 1], "lattice": "E8"},
    "list": {"gains": [1, 2**0.5], "rates": [1, 1], "list_size": 2},
}


@functools.cache
def small_link(kind="clean"):
    return cfma.design(**KINDS[kind], fer=0.05, n=256)


def one(link, offset_db=0, **options):
    return cfma.simulate(link, link.snr_db + offset_db, **options).points[0]
