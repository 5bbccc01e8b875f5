"""Every back end against the plain model, bit for bit."""

import functools

import numpy as np
import plain_model
import pytest
from links import KINDS, assert_same, counts, send, small_link, wrong_frames

FIRST = 2**40 + 5
FRAMES = 70  # A whole block of the widest back end, and part of another.


@functools.cache
def case(kind):
    """Noisy frames of which some fail, full-range ones, and the model's view of both."""
    link = small_link(kind)
    traffic = send(link, FRAMES, FIRST, noise=1.0)
    rng = np.random.default_rng(1)
    y = counts(link, traffic.y + np.linspace(0, 2, FRAMES)[:, None] * rng.normal(size=link.n))
    y[-6:] = rng.integers(-(2**15), 2**15, (6, link.n))
    y[-3], y[-2], y[-1, ::2] = 2**15 - 1, -(2**15), 0
    model = plain_model.PlainLink(link.to_json())
    return link, traffic, y, model, model.stages(y, FIRST), model.decode(y, FIRST)


@pytest.mark.parametrize("kind", KINDS)
def test_transmitters(backend, kind):
    link, traffic, _, model, _, _ = case(kind)
    for k, bits in enumerate(traffic.bits):
        dirt = traffic.interference and traffic.interference[k]
        x = link.transmitter(k).encode(bits, FIRST, dirt)
        np.testing.assert_allclose(x, model.encode(k, bits, FIRST, dirt), rtol=2e-7)
        np.testing.assert_array_equal(x, traffic.x[k])


@pytest.mark.parametrize("kind", KINDS)
def test_receiver(backend, kind):
    link, traffic, y, model, stages, messages = case(kind)
    wrong = wrong_frames(messages, link.expected(traffic.bits))
    assert 6 <= wrong.sum() < FRAMES - 3
    receiver = link.receiver(adc_step=link.input_step)
    assert receiver.backend == backend
    trace = receiver.trace(y, FIRST)
    assert_same(trace.dither, [model.dither(k, FIRST, FRAMES) for k in range(link.users)])
    assert_same(np.stack([trace.filtered, trace.residual, trace.sums], axis=1), stages)
    assert_same(receiver.decode(y, FIRST).bits, messages)
    assert_same(receiver.decode(y, FIRST, True).bits, [np.packbits(m, axis=-1) for m in messages])


@pytest.mark.parametrize("llr_bits", [1, 3, 5])
def test_narrow_llrs(backend, llr_bits):
    link, _, y, model, _, _ = case("two users")
    receiver = link.receiver(adc_step=link.input_step, llr_bits=llr_bits)
    assert_same(receiver.decode(y, FIRST).bits, model.decode(y, FIRST, llr_bits))


@functools.cache
def long_case():
    link = small_link("two users", n=4096)
    y = counts(link, send(link, 3, noise=1.1).y)
    return link, y, plain_model.PlainLink(link.to_json()).decode(y, 0)


def test_long_frames(backend):
    link, y, messages = long_case()
    assert_same(link.receiver(adc_step=link.input_step).decode(y).bits, messages)


def test_split_mix_gives_its_published_first_output():
    assert plain_model.split_mix(0) == 0xE220A8397B1DCDAF


def test_dither_is_uniform_and_white():
    link = small_link()
    dither = link.receiver().trace(np.zeros((2048, link.n))).dither
    for byte in (dither & 255, dither >> 8 & 255):
        observed = np.bincount(byte.ravel(), minlength=256)
        assert 170 < ((observed - observed.mean()) ** 2 / observed.mean()).sum() < 350
    unit = dither / dither.std()
    for axis in range(3):
        assert abs((unit * np.roll(unit, 1, axis)).mean()) < 5 * (2 / unit.size) ** 0.5
