"""Complex links on every back end against the plain model, bit for bit."""

import functools

import numpy as np
import pytest
from complex_links import KINDS, complex_link, counts, gaussian, send, wrong_users
from complex_model import PlainComplexLink
from links import assert_same

import cfma

FIRST = 2**40 + 5
FRAMES = 37  # A whole block of the widest back end, and part of another.
PLAN = ("input_steps", "taps", "shifts", "dither_weights", "feedback", "inverse")


def modelled(link, y, h, llr_bits=6):
    """The portable back end's plans, and the model's stages and messages with those."""
    model = PlainComplexLink(link.to_json())
    plan = link.receiver(adc_step=link.input_step, backend="portable").trace(y, FIRST, h=h)
    stages = model.stages(y, plan, FIRST, llr_bits)
    return plan, stages, model.messages([total for *_, total in stages], plan)


@functools.cache
def case(kind):
    """Noisy frames of which some fail, full-range ones, and the model's view of both."""
    link, rng = complex_link(kind), np.random.default_rng(1)
    traffic = send(link, FRAMES, FIRST)
    more = np.linspace(0, 2, FRAMES)[:, None, None] * gaussian(rng, link.antennas, link.n)
    y = counts(traffic.y + more, link.input_step)
    y[-5:] = rng.integers(-(2**15), 2**15, y[-5:].shape)
    y[-3], y[-2], y[-1, :, ::2] = 2**15 - 1, -(2**15), 0
    return link, traffic, y, *modelled(link, y, traffic.h)


@pytest.mark.parametrize("kind", KINDS)
def test_transmitters(backend, kind):
    link, traffic, *_ = case(kind)
    model = PlainComplexLink(link.to_json())
    for k, bits in enumerate(traffic.bits):
        x = link.transmitter(k).encode(bits, FIRST)
        assert x.dtype == np.complex64
        np.testing.assert_allclose(x, model.encode(k, bits, FIRST), rtol=5e-7)
        np.testing.assert_array_equal(x, traffic.x[:, k])
        packed = np.packbits(bits[3], axis=-1)
        assert_same(link.transmitter(k).encode(packed, FIRST + 3, packed=True), x[3])


@pytest.mark.parametrize("kind", KINDS)
def test_receiver(backend, kind):
    link, traffic, y, plan, stages, messages = case(kind)
    assert 5 <= wrong_users(messages, traffic.bits).any(axis=0).sum() < FRAMES - 3
    receiver, model = link.receiver(adc_step=link.input_step), PlainComplexLink(link.to_json())
    assert receiver.backend == backend
    trace = receiver.trace(y, FIRST, h=traffic.h)
    assert_same([getattr(trace, name) for name in PLAN], [getattr(plan, name) for name in PLAN])
    assert_same(trace.dither, [model.dither(k, FIRST, FRAMES) for k in range(link.users)])
    traced = np.stack([trace.estimates, trace.filtered, trace.residual, trace.sums], axis=1)
    assert_same(traced, stages)
    assert_same(receiver.decode(y, FIRST, h=traffic.h).bits, messages)
    packed = receiver.decode(y, FIRST, True, h=traffic.h).bits
    assert_same(packed, [np.packbits(m, axis=-1) for m in messages])


@pytest.mark.parametrize("kind", ["two by two", "overloaded"])
def test_a_frame_is_the_same_in_any_batch(backend, kind):
    link, traffic, y, _, _, messages = case(kind)
    for threads in (1, 3):
        receiver = link.receiver(threads, link.input_step)
        for start, stop in [(0, 37), (36, 37), (20, 22), (25, 30), (18, 35), (0, 1), (4, 4)]:
            part = slice(start, stop)
            decoded = receiver.decode(y[part], FIRST + start, h=traffic.h[part]).bits
            assert_same(decoded, [m[part] for m in messages])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_floats_are_rounded_to_each_antennas_own_step(backend, dtype):
    link, traffic, *_ = case("near and far")
    y = traffic.y.astype(dtype)
    y[-1] *= 100
    trace, model = link.receiver().trace(y, FIRST, h=traffic.h), PlainComplexLink(link.to_json())
    deviation = np.sqrt((1 + link.power * (abs(traffic.h) ** 2).sum(axis=-1)) / 2)
    np.testing.assert_allclose(trace.input_steps * 2**15, 8 * deviation, rtol=1e-6)
    gain = (1 / trace.input_steps).astype(y.real.dtype)[..., None]
    np.testing.assert_array_equal(trace.samples, counts(y * gain, 1))
    sums = [total for *_, total in model.stages(trace.samples, trace, FIRST)]
    assert_same(link.receiver().decode(y, FIRST, h=traffic.h).bits, model.messages(sums, trace))


@pytest.mark.parametrize("size", [(2, 2), (3, 2), (4, 4), (2, 4)])
def test_floats_decode_as_their_trace_does_where_every_count_matters(backend, size):
    """A trace rounds the samples in a pass of its own. Pure noise lies near many decisions."""
    link = cfma.design(cfma.Rayleigh(*size), [3] * size[0], snr_db=20, n=64)
    rng, model = np.random.default_rng(4), PlainComplexLink(link.to_json())
    h = link.channel_model.sample(200, rng)
    y = (10 * gaussian(rng, 200, link.antennas, link.n)).astype(np.complex64)
    y[:8, -1, -1] = [1e4, -1e4, 1e4j, -1e4j, 1e30, -1e30, 1e30j, -1e30j]
    trace = link.receiver().trace(y, FIRST, h=h)
    assert_same(link.receiver().decode(y, FIRST, h=h).bits, model.messages(trace.sums, trace))


def test_narrow_llrs(backend):
    link, traffic, y, *_ = case("two by two")
    receiver = link.receiver(adc_step=link.input_step, llr_bits=3)
    assert_same(receiver.decode(y, FIRST, h=traffic.h).bits, modelled(link, y, traffic.h, 3)[2])


@functools.cache
def large_case(users, antennas, n, snr_db):
    gains = gaussian(np.random.default_rng(2), 3, antennas, users)
    link = cfma.design(cfma.SampledGains(gains), rates=[3] * users, snr_db=snr_db, n=n)
    traffic = send(link, 3, FIRST, h=gains * np.array([2, 1, 0.5])[:, None, None])
    y = counts(traffic.y, link.input_step)
    return link, traffic, y, modelled(link, y, traffic.h)[2]


@pytest.mark.parametrize("size", [(2, 2, 2048, 14), (8, 64, 128, -5), (7, 8, 64, 12)])
def test_long_frames_and_many_antennas(backend, size):
    link, traffic, y, messages = large_case(*size)
    wrong = wrong_users(messages, traffic.bits).any(axis=0)
    assert wrong[2] and not wrong[0]
    assert_same(
        link.receiver(adc_step=link.input_step).decode(y, FIRST, h=traffic.h).bits, messages
    )
