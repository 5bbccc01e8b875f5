"""The number of frames in a call selects the layout of a block, and must not change a bit."""

import functools

import numpy as np
import plain_model
import pytest
from links import assert_same, counts, send, small_link

import cfma

FIRST = 2**33 + 1
# Every width of a block, full and padded. At n = 1024 every back end has them all.
CALLS = [1, 1, 1, 2, 3, 4, 7, 8, 13, 16, 32, 35]
FRAMES = sum(CALLS)


def in_calls(function):
    """The results of ``function(frames, first_frame)`` on runs of each size, joined."""
    ends = np.cumsum(CALLS)
    runs = [
        function(slice(b - size, b), FIRST + b - size) for size, b in zip(CALLS, ends, strict=True)
    ]
    return [np.concatenate(arrays) for arrays in zip(*runs, strict=True)]


def spoiled(y, rng):
    """Counts of which a few frames in most calls fail, and some span the whole range."""
    noise = rng.normal(size=y.shape).T * (rng.random(len(y)) < 0.2) * 0.1 * y.std()
    y = np.clip(y + noise.T, -(2**15), 2**15 - 1).astype(np.int16)
    for frame in (1, 6, 30, 100):
        y[frame] = rng.integers(-(2**15), 2**15, y.shape[1:])
    return y


@functools.cache
def real_case():
    link = small_link("two users", n=1024)
    traffic = send(link, FRAMES, FIRST)
    y = spoiled(counts(link, traffic.y), np.random.default_rng(0))
    model = plain_model.PlainLink(link.to_json())
    sent = [model.encode(k, bits, FIRST, None) for k, bits in enumerate(traffic.bits)]
    return link, traffic.bits, sent, y, model.decode(y, FIRST)


def test_every_layout_is_the_plain_model(backend):
    link, bits, sent, y, messages = real_case()
    receiver = link.receiver(adc_step=link.input_step)
    assert_same(in_calls(lambda at, first: receiver.decode(y[at], first).bits), messages)
    transmitters = [link.transmitter(k) for k in range(2)]
    x = in_calls(
        lambda at, first: [t.encode(b[at], first) for t, b in zip(transmitters, bits, strict=True)]
    )
    np.testing.assert_allclose(x, sent, rtol=2e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_are_rounded_and_saturated_in_every_layout(backend, dtype):
    link, _, _, y, _ = real_case()
    rng = np.random.default_rng(2)
    step = link.input_step
    floats = ((y + rng.choice([-0.5, 0, 0.25, 0.5], y.shape)) * step).astype(dtype)
    # Most runs of samples have no outlier, and some have a single one.
    for outlier in (32767.5, -32768.5, 2.0**31, -(2.0**31), 1e40, -1e40):
        floats[rng.integers(FRAMES, size=8), rng.integers(link.n, size=8)] = outlier * step
    with np.errstate(over="ignore"):
        rounded = np.rint(floats * dtype(1 / step)).clip(-(2**15), 2**15 - 1).astype(np.int16)
    receiver = link.receiver()
    seen = in_calls(lambda at, first: [receiver.trace(floats[at], first).samples])
    np.testing.assert_array_equal(seen[0], rounded)


@functools.cache
def complex_case(list_size):
    # An odd number of bits on I, so that a packed message splits inside a byte.
    rates = [2 + 6 / 512, 2 + 10 / 512, 1]
    link = cfma.design(cfma.Rayleigh(3, 2), rates=rates, snr_db=18, n=512, list_size=list_size)
    rng = np.random.default_rng(1)
    bits = [rng.integers(0, 2, (FRAMES, size), np.uint8) for size in link.message_bits]
    x = [link.transmitter(k, backend="portable").encode(b, FIRST) for k, b in enumerate(bits)]
    h = link.channel_model.sample(FRAMES, rng)
    y = link.channel(x, rng, h=h)
    y = spoiled(np.stack([y.real, y.imag], -1) / link.input_step, rng)
    out = link.receiver(adc_step=link.input_step, backend="portable").decode(y, FIRST, h=h)
    assert 4 <= (out.bits[0] != bits[0]).any(axis=1).sum() < FRAMES / 2
    return link, bits, x, h, y, out


@pytest.mark.parametrize("list_size", [1, 4])
def test_complex_links_in_every_layout(backend, list_size):
    link, bits, x, h, y, whole = complex_case(list_size)
    receiver = link.receiver(adc_step=link.input_step)

    def arrays(out):
        return [*out.bits, *(out.user_passed or ())]

    decoded = in_calls(lambda at, first: arrays(receiver.decode(y[at], first, h=h[at])))
    assert_same(decoded, arrays(whole))
    pairs = [(link.transmitter(k), np.packbits(b, axis=-1)) for k, b in enumerate(bits)]
    assert_same(
        in_calls(lambda at, first: [t.encode(b[at], first, packed=True) for t, b in pairs]), x
    )
