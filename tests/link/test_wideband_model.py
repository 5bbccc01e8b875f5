"""Wideband and shortened links on every back end against the plain model, bit for bit."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from complex_links import counts, wrong_users
from links import assert_same
from wideband_links import KINDS, by_sample, send, sized_link, wideband_link
from wideband_model import PlainWidebandLink

FIRST = 2**40 + 5
FRAMES = 37  # A whole block of the widest back end, and part of another.
PLAN = ("input_steps", "taps", "shifts", "dither_weights", "feedback", "inverse")


def modelled(link, y, channel, llr_bits=6, cap=None):
    """The portable back end's plans, and what the model makes of them."""
    receiver = link.receiver(adc_step=link.input_step, backend="portable")
    plan, noise = receiver.trace(y, FIRST, **channel), None
    if not link.is_wideband:
        noise = receiver.plan(**channel).stage_noise / 2
    return plan, PlainWidebandLink(link.to_json()).receive(y, plan, FIRST, llr_bits, cap, noise)


@functools.cache
def case(kind):
    """Noisy frames of which some fail, full-range ones, and the model's view of both."""
    link, rng = wideband_link(kind), np.random.default_rng(1)
    noise_var = np.geomspace(0.3, 3, FRAMES)
    spread = noise_var[:, None, None]
    if link.is_wideband:
        noise_var = spread = spread * rng.uniform(0.5, 2, (link.antennas, link.channel_model.runs))
    traffic = send(link, FRAMES, FIRST, noise_var=spread)
    y = counts(traffic.y, link.input_step)
    y[:4] = rng.integers(-(2**15), 2**15, y[:4].shape)
    y[0], y[1], y[2, :, ::2] = 2**15 - 1, -(2**15), 0
    channel = {"h": traffic.h, "noise_var": noise_var}
    plan, model = modelled(link, y, channel)
    return SimpleNamespace(link=link, sent=traffic, y=y, channel=channel, plan=plan, model=model)


@functools.cache
def modelled_signals(kind):
    own, frames = case(kind), FRAMES if case(kind).link.shaping_list_size == 1 else 2
    model = PlainWidebandLink(own.link.to_json())
    return [model.encode(k, bits[:frames], FIRST) for k, bits in enumerate(own.sent.bits)]


def assert_decodes_as_modelled(out, model, part=slice(None)):
    assert_same(out.bits, [bits[part] for bits in model.bits])
    if out.passed is not None:
        assert_same(out.user_passed, model.user_passed[:, part])
        assert_same(out.passed, model.user_passed[:, part].all(axis=0))


def assert_traces_as_modelled(trace, model):
    traced = np.stack([trace.estimates, trace.filtered, trace.residual, trace.sums], axis=1)
    assert_same(traced, model.stages)


@pytest.mark.parametrize("kind", KINDS)
def test_transmitters(backend, kind):
    link, sent = case(kind).link, case(kind).sent
    for k, (bits, expected) in enumerate(zip(sent.bits, modelled_signals(kind), strict=True)):
        x = link.transmitter(k, 2).encode(bits, FIRST)
        np.testing.assert_allclose(x[: len(expected)], expected, rtol=5e-7)
        assert_same([x], [sent.x[:, k]])
        for count in (1, 2, 3, 7, 12):
            packed = np.packbits(bits[3 : 3 + count], axis=-1)
            own = link.transmitter(k).encode(packed, FIRST + 3, packed=True)
            assert_same([own], [x[3 : 3 + count]])


@pytest.mark.parametrize("kind", KINDS)
def test_receiver(backend, kind):
    own = case(kind)
    assert 5 <= wrong_users(own.model.bits, own.sent.bits).any(axis=0).sum() < FRAMES - 3
    receiver = own.link.receiver(adc_step=own.link.input_step)
    assert receiver.backend == backend
    trace = receiver.trace(own.y, FIRST, **own.channel)
    names = PLAN + ("noise_classes",) * own.link.is_wideband
    assert_same(*([getattr(each, name) for name in names] for each in (trace, own.plan)))
    assert_traces_as_modelled(trace, own.model)
    assert_decodes_as_modelled(receiver.decode(own.y, FIRST, **own.channel), own.model)
    packed = receiver.decode(own.y, FIRST, True, **own.channel).bits
    assert_same(packed, [np.packbits(bits, axis=-1) for bits in own.model.bits])


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_is_the_same_in_any_batch(backend, kind):
    own = case(kind)
    for threads in (1, 3):
        receiver = own.link.receiver(threads, own.link.input_step)
        for start, stop in [(0, 37), (36, 37), (30, 32), (25, 28), (1, 8), (18, 35), (22, 34)]:
            part = slice(start, stop)
            channel = {name: value[part] for name, value in own.channel.items()}
            out = receiver.decode(own.y[part], FIRST + start, **channel)
            assert_decodes_as_modelled(out, own.model, part)


@functools.cache
def limited(kind, llr_bits, cap):
    own = case(kind)
    return modelled(own.link, own.y, own.channel, llr_bits, cap)[1]


@pytest.mark.parametrize(
    ("kind", "llr_bits", "cap"),
    [("two by two", 1, 1), ("list", 5, 1), ("shortened", 3, 1), ("cascade", 4, 3)],
)
def test_narrow_llrs_and_caps(backend, kind, llr_bits, cap):
    own = case(kind)
    receiver = own.link.receiver(adc_step=own.link.input_step, llr_bits=llr_bits, list_size=cap)
    out = receiver.decode(own.y, FIRST, **own.channel)
    assert_decodes_as_modelled(out, limited(kind, llr_bits, cap))


@pytest.mark.parametrize("kind", ["list", "cascade"])
def test_these_cases_reach_the_lists_and_the_frames_that_skip_them(kind):
    model = case(kind).model
    assert model.user_passed.sum() > limited(kind, 6, 1).user_passed.sum()
    assert 0 < model.hopeless.sum() < model.hopeless.size / 2


@pytest.mark.parametrize("kind", ["two by two", "a run a sample", "eight users", "list"])
def test_these_cases_decode_sums_of_several_users(kind):
    assert (case(kind).plan.dither_weights.any(axis=-1).sum(axis=-1) > 1).any(axis=-1).sum() >= 5


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("kind", ["two by two", "a run a sample", "two chunks of runs"])
def test_floats_are_rounded_to_the_step_of_their_antenna_and_run(backend, kind, dtype):
    own = case(kind)
    link, y, h = own.link, own.sent.y.astype(dtype), own.sent.h.astype(dtype)
    y[-1] *= 100
    channel = {"h": h, "noise_var": own.channel["noise_var"].astype(y.real.dtype)}
    trace = link.receiver().trace(y, FIRST, **channel)
    deviation = np.sqrt((channel["noise_var"] + link.power * (abs(h) ** 2).sum(axis=-2)) / 2)
    full_scale = trace.input_steps * 2**15 / deviation
    assert (np.frexp(trace.input_steps)[0] == 0.5).all()
    assert 7.999 < full_scale.min() < full_scale.max() < 16.001
    expected = counts(y, by_sample(trace.input_steps, link.n)[..., None])
    assert_same([trace.samples], [np.maximum(expected, -32767)])
    model = PlainWidebandLink(link.to_json(), h.shape[-1] == link.n)
    model = model.receive(trace.samples, trace, FIRST)
    assert_decodes_as_modelled(link.receiver().decode(y, FIRST, **channel), model)


@pytest.mark.parametrize("kind", ["two by two", "one run", "list", "seventeen runs"])
def test_gains_for_each_sample_give_the_bits_of_their_runs(backend, kind):
    """The same receiver meets another number of runs in each call."""
    own = case(kind)
    receiver, runs = own.link.receiver(adc_step=own.link.input_step), own.sent.h.shape[-1]
    for finer in [r for r in range(runs, own.link.n + 1, runs) if own.link.n % r == 0][::-1]:
        channel = {name: by_sample(value, finer) for name, value in own.channel.items()}
        assert_decodes_as_modelled(receiver.decode(own.y, FIRST, **channel), own.model)


@functools.cache
def large_case(sizes, list_size):
    link = sized_link(*sizes, list_size=list_size, shaping_list_size=1)
    h = link.channel_model.sample(1, np.random.default_rng(2))
    traffic = send(link, 3, FIRST, h=h * np.reshape([2, 0.6, 0.2], (3,) + (1,) * (h.ndim - 1)))
    y = counts(traffic.y, link.input_step)
    return link, traffic, y, modelled(link, y, {"h": traffic.h})[1]


@pytest.mark.parametrize(
    ("sizes", "list_size"),
    [
        ((8, 64, 66, 33), 1),
        pytest.param((2, 2, 1158, 193), 1, marks=pytest.mark.slow),
        pytest.param((2, 2, 4104, 4104), 1, marks=pytest.mark.slow),
        pytest.param((2, 2, 1008, 84), 32, marks=pytest.mark.slow),
    ],
)
def test_long_frames_and_many_antennas(backend, sizes, list_size):
    link, traffic, y, model = large_case(sizes, list_size)
    wrong = wrong_users(model.bits, traffic.bits).any(axis=0)
    assert wrong[2] and not wrong[0]
    for threads in (1, 2):
        receiver = link.receiver(threads, link.input_step)
        assert_traces_as_modelled(receiver.trace(y, FIRST, h=traffic.h), model)
        assert_decodes_as_modelled(receiver.decode(y[1:2], FIRST + 1, h=traffic.h[1]), model, [1])


@pytest.mark.slow
def test_the_list_on_half_the_counts_knows_the_samples_that_are_not_sent():
    """With a cap of 5 it follows a list of 4, so it is the first to try a frame that 4 lose."""
    link = sized_link(1, 1, 4100, None, list_size=16, shaping_list_size=1)
    h = link.channel_model.h[abs(link.channel_model.h).argmin()]
    y = counts(
        send(link, 100, FIRST, h=np.broadcast_to(h, (100, 1, 1)), noise_var=0.93).y, link.input_step
    )
    four, five = (link.receiver(1, link.input_step, list_size=cap) for cap in (4, 5))
    saved = five.decode(y, FIRST, h=h).passed > four.decode(y, FIRST, h=h).passed
    frame = int(np.flatnonzero(saved)[0])
    trace = five.trace(y[frame : frame + 1], FIRST + frame, h=h)
    model = PlainWidebandLink(link.to_json())
    expected = model.receive(trace.samples, trace, FIRST + frame, cap=5, noise=np.zeros((1, 1)))
    assert_traces_as_modelled(trace, expected)
