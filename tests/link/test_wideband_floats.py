"""A wideband receiver's plans, weights and error counts against double precision."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from complex_links import counts, gaussian, wrong_users
from complex_model import as_complex, codewords, successive
from float_model import bit_node, check_node
from links import assert_same
from plain_model import cancel
from wideband_links import KINDS, by_sample, send, sized_link, wideband_link
from wideband_model import (
    WEIGHTS,
    PlainWidebandLink,
    class_variance,
    noise_class,
    pad,
    weighted_llr,
)

import cfma

WIDEBAND = [kind for kind, (sizes, _) in KINDS.items() if sizes[-1]]


def runs_first(h):
    """From (frames, rows, columns, runs) to (frames, runs, rows, columns)."""
    return np.moveaxis(h, -1, 1).astype(complex)


def mmse(link, h, noise_var=1.0):
    """For each run, the filter from y to the estimates of x, and the covariance of their errors."""
    noise = np.broadcast_to(noise_var, (len(h), link.antennas, h.shape[-1])).swapaxes(1, 2)
    matched = runs_first(h).conj().swapaxes(-1, -2) / noise[..., None, :]
    covariance = np.linalg.inv(np.eye(link.users) / link.power + matched @ runs_first(h))
    return covariance @ matched, covariance


def stages_of(link, coefficients, covariance):
    """Each run's U and N. A linear receiver has no feedback."""
    rows = coefficients[:, None] * link.beta
    if link.scheme == "mmse":
        noise = np.diagonal(covariance, 0, -2, -1).real * link.beta**2
        return np.broadcast_to(np.eye(link.users), covariance.shape), noise
    return successive(rows, covariance)


def exact_llr(r, variance):
    """Of an even integer against an odd one, in Gaussian noise."""
    near = (r + 1) % 2 - 1
    terms = [-((near - point) ** 2) / (2 * variance) for point in range(-5, 6)]
    return np.logaddexp.reduce(terms[1::2]) - np.logaddexp.reduce(terms[::2])


@pytest.mark.parametrize("kind", WIDEBAND)
def test_taps_feedback_and_noise_are_those_of_the_mmse_filter(kind):
    link, rng = wideband_link(kind), np.random.default_rng(3)
    h = link.channel_model.sample(6, rng)
    noise_var = 10 ** rng.uniform(-0.5, 1, (6, link.antennas, h.shape[-1]))
    receiver, unit = link.receiver(), 2 ** PlainWidebandLink(link.to_json()).frac_bits
    trace = receiver.trace(gaussian(rng, 6, link.antennas, link.n), h=h, noise_var=noise_var)
    plan = receiver.plan(h, noise_var)
    assert_same(as_complex(trace.dither_weights), plan.coefficients)

    # Rounding adds noise: that of the samples, and that of single precision.
    power = noise_var + link.power * (abs(h) ** 2).sum(axis=2)
    filters, covariance = mmse(link, h, noise_var + trace.input_steps**2 / 6 + power / 2**24)
    feedback, noise = stages_of(link, plan.coefficients, covariance)
    rounding = np.arange(1, link.users + 1) / (6 * unit**2)
    large = np.maximum(abs(feedback.real), abs(feedback.imag)).max(axis=(-1, -2)) > 8
    whole = (feedback * noise[..., None, :]) @ feedback.conj().swapaxes(-1, -2) + np.diag(rounding)
    feedback, noise = feedback.copy(), noise + rounding
    feedback[large], noise[large] = successive(np.eye(link.users), whole[large])
    taps = (plan.coefficients[:, None] * link.beta) @ filters
    taps *= unit * trace.input_steps.swapaxes(1, 2)[:, :, None]
    taps *= 2.0 ** trace.shifts.swapaxes(1, 2)[..., None]
    largest = abs(trace.taps).max(axis=(2, 4))
    assert abs(runs_first(as_complex(trace.taps)) - taps).max() < 1.5
    assert ((largest >= 2**14 - 1) | (trace.shifts == 16)).all()
    assert abs(runs_first(as_complex(trace.feedback)) - 256 * np.tril(feedback, -1)).max() < 0.75

    np.testing.assert_allclose(plan.stage_noise, noise.swapaxes(1, 2), rtol=2e-4)
    assert_same(trace.noise_classes, noise_class(plan.stage_noise / 2))


@pytest.mark.parametrize("kind", ["two by two", "a run a sample", "eight users", "one user"])
def test_floats_with_gains_for_each_sample_get_the_mmse_estimates(backend, kind):
    link = wideband_link(kind)
    traffic = send(link, 5)
    h, unit = by_sample(traffic.h, link.n), 2 ** PlainWidebandLink(link.to_json()).frac_bits
    trace = link.receiver().trace(traffic.y, h=h)
    rows = as_complex(trace.dither_weights)[:, None] * link.beta * unit
    expected = np.einsum("fnla,fan->lfn", rows @ mmse(link, h)[0], traffic.y)
    assert abs(as_complex(trace.estimates) - expected).max() < 0.8
    assert_same(trace.estimates, link.receiver(backend="portable").trace(traffic.y, h=h).estimates)


@pytest.mark.parametrize("runs", [514, 6168])
def test_threads_that_share_a_frame_give_the_same_values(backend, runs):
    link = sized_link(2, 2, 6168, 514)
    traffic = send(link, 1)
    y, h = traffic.y, by_sample(traffic.h, runs)
    alone, shared = (link.receiver(threads).trace(y, h=h) for threads in (1, 3))
    for name in ("estimates", "feedback", "noise_classes", "sums"):
        assert_same(getattr(shared, name), getattr(alone, name))
    y[0, 1, -1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        link.receiver(3).decode(y, h=h)


@pytest.mark.parametrize("kind", ["two by two", "a run a sample", "linear", "cancellation"])
def test_each_samples_error_has_its_planned_noise(kind):
    link = wideband_link(kind)
    link = link.at(link.snr_db + 12)  # No stage errs, so every residual is its error.
    traffic = send(link, 200)
    receiver, unit = link.receiver(), 2 ** PlainWidebandLink(link.to_json()).frac_bits
    trace = receiver.trace(traffic.y, h=traffic.h)
    planned = by_sample(receiver.plan(traffic.h).stage_noise, link.n)[..., trace.order]
    ratios = abs(as_complex(trace.residual).swapaxes(0, 1) / unit) ** 2 / planned
    for half in (planned > np.median(planned), planned <= np.median(planned)):
        assert ratios[half].mean() == pytest.approx(1, abs=0.04)


def worst_stage(link, coefficients, covariance):
    """The geometric mean of its noise, for each frame."""
    return np.exp(np.log(stages_of(link, coefficients, covariance)[1]).mean(axis=1).max(axis=-1))


@pytest.mark.parametrize("kind", WIDEBAND)
def test_the_sums_can_be_solved_for_the_users(kind):
    link = wideband_link(kind)
    traffic = send(link, 16)
    trace = link.receiver().trace(traffic.y, h=traffic.h)
    rows = as_complex(trace.dither_weights)
    assert (as_complex(trace.inverse) @ rows == np.eye(link.users)).all()
    if link.scheme != "cfma":
        assert np.isin(rows, [0, 1]).all() and (rows.sum(axis=-1) == 1).all()
        assert (rows == np.eye(link.users)).all() == (link.scheme == "mmse")


@pytest.mark.parametrize("spread", [0, 0.1, 0.4])
def test_the_sums_are_near_the_best_of_a_search(spread):
    link, rng = wideband_link("two by two"), np.random.default_rng(4)
    h = gaussian(rng, 200, 2, 2, 1) + spread * gaussian(rng, 200, 2, 2, 7)
    covariance = mmse(link, h)[1]
    entries = [complex(*parts) for parts in itertools.product(range(-2, 3), repeat=2)]
    rows = np.array([(1, 0), *((a, b) for a in entries for b in (1, 1 + 1j, 2, 2 + 1j, 1 + 2j))])
    # With two users, the first sum's noise sets that of the second.
    first = np.einsum("ri,fsij,rj->rfs", rows * link.beta, covariance, rows.conj() * link.beta).real
    both = np.linalg.det(covariance).real * link.beta.prod() ** 2
    coprime = [any(abs(a * d - b * c) == 1 for c in entries for d in entries) for a, b in rows]
    means = [np.exp(np.log(each[coprime]).mean(axis=-1)) for each in (first, both / first)]
    best = np.maximum(*means).min(axis=0)
    loss = 10 * np.log10(worst_stage(link, link.receiver().plan(h).coefficients, covariance) / best)
    assert loss.mean() < 0.15 and np.quantile(loss, 0.95) < 0.7


def test_the_weights_are_exact_llrs_at_a_lattice_point():
    exact = 8 * exact_llr(0.0, class_variance(np.arange(16) + 0.5))
    assert (WEIGHTS % 2 == 1).all()
    assert abs(WEIGHTS - exact).max() < 1.3


@pytest.mark.parametrize("level", [0, 3])
def test_llrs_are_near_the_exact_ones_in_quarter_nats(level):
    r, variances = np.arange(-512, 512), np.geomspace(0.05, 0.4, 40)[:, None]
    llr = weighted_llr(r, level, 6, noise_class(variances * 4**level))
    exact = exact_llr((r + 0.5) / 2 ** (6 + level), variances)
    errors = abs((llr + 0.5) / 4 - exact)
    assert errors.max() < 1.2 and errors.mean() < 0.25


def float_errors(link, traffic, weighted):
    """Which frames a textbook receiver gets wrong. It sees each stage's noise by itself."""
    model, h = PlainWidebandLink(link.to_json()), traffic.h
    rows = link.receiver().plan(h).coefficients
    filters, covariance = mmse(link, h)
    feedback, noise = stages_of(link, rows, covariance)
    by_run = (len(h), -1, h.shape[-1], link.n // h.shape[-1])
    errors = filters @ traffic.y.reshape(by_run).swapaxes(1, 2)
    errors -= traffic.x.reshape(by_run).swapaxes(1, 2)
    errors = np.linalg.solve(feedback, (rows[:, None] * link.beta) @ errors)
    errors = errors.swapaxes(1, 2).reshape(-1, link.n)[:, model.order]
    r = codewords(np.stack([errors.real, errors.imag], axis=-1))
    variance = by_sample(noise.swapaxes(1, 2) / 2, link.n).reshape(-1, link.n)[:, model.order]
    variance = variance.repeat(2, 0) if weighted else variance.mean(1, keepdims=True).repeat(2, 0)
    wrong, fine = np.zeros(len(r), bool), pad(model.fine, fill=99)
    for level in range(model.fine.min(), model.fine.max()):
        llr = pad(exact_llr(np.float32(r / 2**level), np.float32(variance / 4**level)), fill=1e9)
        wrong |= (cancel(llr, fine <= level, check_node, bit_node) % 2).any(axis=1)
    wrong |= (abs(r) > 2.0 ** (model.fine.max() - 1)).any(axis=1)
    return wrong.reshape(len(h), -1).any(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(("users", "frames"), [(1, 1500), (2, 750)])
def test_it_errs_as_often_as_a_floating_point_decoder_with_exact_llrs(users, frames):
    channel = cfma.SampledGains(gaussian(np.random.default_rng(5), 32, users, users, 20))
    link = cfma.design(channel, rates=3, fer=0.15, n=240)
    traffic = send(link, frames)
    ours = wrong_users(link.receiver().decode(traffic.y, h=traffic.h).bits, traffic.bits).any(0)
    exact, unweighted = (float_errors(link, traffic, weighted) for weighted in (True, False))
    assert 0.85 * exact.sum() < ours.sum() < 1.2 * exact.sum()
    assert (ours & exact).sum() > 0.75 * exact.sum()
    assert unweighted.sum() > 2 * ours.sum()


@pytest.mark.parametrize("kind", ["two by two", "a run a sample", "linear", "cancellation", "list"])
def test_estimates_decode_as_in_the_model_with_a_plan_in_double_precision(kind):
    """Wrong frames count too: their bits depend on every rounding."""
    link, frames = wideband_link(kind), 24
    traffic, model = send(link, frames, noise_var=2.3), PlainWidebandLink(link.to_json())
    filters, covariance = mmse(link, traffic.h, 2.3)
    x_hat = (by_sample(np.moveaxis(filters, 1, -1), link.n) * traffic.y[:, None]).sum(axis=2)
    step, unit = 2.0**-8, 2**model.frac_bits
    given, rounded = np.moveaxis(covariance, 1, -1), counts(x_hat, step)

    plan = link.receiver().trace(traffic.y, h=traffic.h, noise_var=2.3)
    rows = as_complex(plan.dither_weights)
    loaded = covariance + np.eye(link.users) * (covariance / 2**16 + step**2 / 6)
    feedback, noise = stages_of(link, rows, loaded)
    noise = noise / 2 + np.arange(1, link.users + 1) / (12 * unit**2)
    taps = rows * link.beta * step * unit
    largest = np.maximum(abs(taps.real), abs(taps.imag)).max(axis=-1, keepdims=True)
    shifts = np.minimum(15 - np.frexp(largest)[1], 16)
    plan = SimpleNamespace(
        taps=counts(taps * 2.0**shifts, 1)[..., None, :],
        shifts=shifts,
        feedback=counts(np.moveaxis(np.tril(feedback, -1), 1, -1), 2**-8),
        noise_classes=noise_class(noise.swapaxes(1, 2)),
        dither_weights=plan.dither_weights,
        inverse=plan.inverse,
    )
    expected = model.receive(rounded, plan, 0).bits
    assert 4 <= wrong_users(expected, traffic.bits).any(axis=0).sum() < frames - 3
    first = link.receiver(1, step, backend="portable").decode_estimates(rounded, given).bits
    assert wrong_users(first, expected).any(axis=0).sum() <= 1
    for backend, (start, stop) in itertools.product(cfma.backends(), [(0, 24), (5, 6), (9, 14)]):
        receiver, part = link.receiver(2, step, backend=backend), slice(start, stop)
        out = receiver.decode_estimates(rounded[part], given[part], start)
        assert_same(out.bits, [bits[part] for bits in first])
    for dtype in (np.complex64, np.complex128):
        out = link.receiver().decode_estimates(x_hat.astype(dtype), given.astype(dtype))
        wrong = [wrong_users(bits, traffic.bits).any(axis=0) for bits in (out.bits, first)]
        assert (wrong[0] != wrong[1]).sum() <= 2
