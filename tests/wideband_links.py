"""Wideband and shortened links that are quick to design, and NumPy's channel for them."""

import functools

import numpy as np
from complex_links import Traffic, gaussian

import cfma

# Users, antennas, n and runs, and the design's other arguments. No runs make a flat link.
KINDS = {
    "two by two": ((2, 2, 84, 7), {}),
    "one run": ((2, 3, 64, 1), {}),
    "a run a sample": ((4, 4, 105, 105), {}),
    "two chunks of runs": ((2, 2, 198, 99), {"rates": [5, 1.3]}),
    "seventeen runs": ((3, 2, 85, 17), {"rates": 0.7}),
    "one user": ((1, 1, 65, 13), {"rates": 2}),
    "eight users": ((8, 9, 128, 16), {"rates": 2}),
    "high rates": ((2, 4, 96, 32), {"rates": [12, 7]}),
    "cancellation": ((3, 3, 70, 5), {"scheme": "sic"}),
    "linear": ((2, 3, 72, 24), {"scheme": "mmse"}),
    "list": ((2, 2, 126, 21), {"list_size": 8}),
    "cascade": ((2, 2, 64, 8), {"list_size": 48, "shaping_list_size": 1}),
    "shortened": ((2, 2, 65, None), {}),
    "shortened list": ((2, 2, 111, None), {"list_size": 40, "shaping_list_size": 3}),
}


@functools.cache
def sized_link(users, antennas, n, runs, **options):
    """The runs share most of their gains, so that sums of several users are of use."""
    rng, shape = np.random.default_rng(0), (16, antennas, users)
    h = gaussian(rng, *shape)
    if runs:
        h = h[..., None] + 0.3 * gaussian(rng, *shape, runs)
    channel = cfma.SampledGains(h)
    return cfma.design(channel, **{"rates": 3, "fer": 0.05} | options, n=n, seed=2**63 + 11)


def wideband_link(kind="two by two"):
    sizes, options = KINDS[kind]
    return sized_link(*sizes, **{k: tuple(v) if np.ndim(v) else v for k, v in options.items()})


def by_sample(values, n):
    return np.repeat(values, n // values.shape[-1], axis=-1)


def send(link, frames, first_frame=0, seed=0, h=None, noise_var=1.0):
    """Random messages through these gains, or ones drawn from the link's channel."""
    rng = np.random.default_rng(seed)
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    x = np.stack([link.transmitter(k).encode(b, first_frame) for k, b in enumerate(bits)], axis=1)
    h = link.channel_model.sample(frames, rng) if h is None else h
    gains = by_sample(h if link.is_wideband else h[..., None], link.n)
    deviation = by_sample(np.sqrt(np.atleast_1d(noise_var)), link.n)
    y = (gains * x[:, None]).sum(axis=2) + deviation * gaussian(rng, frames, link.antennas, link.n)
    return Traffic(bits, x, h, y.astype(np.complex64))
