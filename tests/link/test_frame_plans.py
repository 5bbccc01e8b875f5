"""Each frame's plan against NumPy's linear algebra, and its matrix against a search of them all."""

import itertools

import numpy as np
import pytest
from complex_links import KINDS, complex_link, gaussian
from complex_model import PlainComplexLink, as_complex, successive

import cfma

CFMA_KINDS = [kind for kind, (_, options) in KINDS.items() if "scheme" not in options]


def planned(kind):
    link = complex_link(kind)
    h = link.channel_model.sample(60, rng=5).astype(complex)
    return link, h, link.receiver().plan(h), PlainComplexLink(link.to_json())


@pytest.mark.parametrize("kind", KINDS)
def test_the_matrix_is_unimodular_and_has_the_noise_that_is_planned(kind):
    link, h, plan, model = planned(kind)
    a = plan.coefficients
    assert np.array_equal(a, a.round())
    np.testing.assert_allclose(abs(np.linalg.det(a)), 1, rtol=1e-6)
    np.testing.assert_allclose(model.beta, link.beta)
    covariance = model.covariance(h)
    noise = successive(a, covariance)[1]
    if link.scheme == "mmse":
        noise = np.einsum("fij,fjk,fik->fi", a, covariance, a.conj()).real
    # Rounding only adds, and little beside the noise that the lattice can take.
    assert (plan.stage_noise >= noise * (1 - 1e-9)).all()
    assert (plan.stage_noise - noise).max() < 0.03 * noise.max()


@pytest.mark.parametrize("kind", CFMA_KINDS)
def test_the_integer_taps_are_the_mmse_filters_rounded(kind):
    link, h, plan, model = planned(kind)
    trace = link.receiver().trace(np.zeros((len(h), link.antennas, link.n), complex), h=h)
    assert np.array_equal(as_complex(trace.dither_weights), plan.coefficients)
    assert (as_complex(trace.inverse) @ plan.coefficients == np.eye(link.users)).all()

    deviations = np.sqrt(1 + trace.input_steps**2 / 6)  # Rounding to counts adds to the noise.
    white = h / deviations[..., None]
    unit = successive(plan.coefficients, model.covariance(white))[0] - np.eye(link.users)
    assert max(abs(unit.real).max(), abs(unit.imag).max()) < 0.5001
    np.testing.assert_allclose(as_complex(trace.feedback), unit * 2**15, rtol=0, atol=0.72)

    filters = (
        plan.coefficients @ model.mmse_filter(white) * (trace.input_steps / deviations)[:, None]
    )
    ideal = filters * 2.0 ** (trace.shifts + model.real.frac_bits)[..., None]
    np.testing.assert_allclose(as_complex(trace.taps), ideal, rtol=0, atol=0.72)


def test_two_users_get_the_best_of_all_matrices():
    """The noises have a fixed product, so the first row settles both."""
    _, h, plan, model = planned("two by two")
    assert abs(plan.coefficients.view(float)).max() <= 4
    integers = [complex(*pair) for pair in itertools.product(range(-4, 5), repeat=2)]
    rows = np.array([row for row in itertools.product(integers, repeat=2) if abs(gcd(*row)) == 1])
    covariance = model.covariance(h)
    first = np.einsum("ri,fij,rj->fr", rows, covariance, rows.conj()).real
    best = np.maximum(first, np.linalg.det(covariance).real[:, None] / first).min(axis=1)
    worst_stage = successive(plan.coefficients, covariance)[1].max(axis=1)
    np.testing.assert_allclose(worst_stage, best, rtol=2e-3)


def gcd(a, b):
    while b:
        a, b = b, a - b * complex(round((a / b).real), round((a / b).imag))
    return a


@pytest.mark.parametrize("kind", ["overloaded", "four by four"])
def test_no_row_would_be_shorter_at_an_earlier_stage(kind):
    """The condition of LLL with deep insertions."""
    _, h, plan, model = planned(kind)
    unit, noise = successive(plan.coefficients, model.covariance(h))
    shares = abs(unit) ** 2 * noise[:, None]
    if_moved = np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1]
    later, earlier = np.tril_indices(len(model.users), -1)
    assert (if_moved[:, later, earlier] >= 0.99 * noise[:, earlier]).all()


def test_cancellation_takes_the_best_order():
    link, h, plan, model = planned("cancellation")
    assert np.isin(plan.coefficients, [0, 1]).all()
    orders = [np.eye(link.users)[list(p)] for p in itertools.permutations(range(link.users))]
    worst = [successive(order, model.covariance(h))[1].max(axis=1) for order in orders]
    chosen = successive(plan.coefficients, model.covariance(h))[1].max(axis=1)
    np.testing.assert_allclose(chosen, np.min(worst, axis=0), rtol=2e-3)


def test_the_linear_receiver_combines_nothing():
    assert (planned("linear")[2].coefficients == np.eye(2)).all()


def test_a_plan_broadcasts_and_depends_on_the_ratio_to_the_noise_alone():
    link, rng = complex_link(), np.random.default_rng(0)
    h, variances = gaussian(rng, 5, 1, 2, 2), np.array([1, 4, 100])
    plan = link.receiver().plan(h, variances)
    assert plan.coefficients.shape == (5, 3, 2, 2) and plan.fer.shape == (5, 3)
    same = link.receiver().plan(h / np.sqrt(variances)[:, None, None])
    np.testing.assert_allclose(plan.stage_noise, same.stage_noise, rtol=1e-9)
    assert (np.diff(plan.fer) >= 0).all() and plan.fer[:, 2].min() > 0.99
    assert link.receiver().plan(h[0, 0]).fer.shape == ()
    assert link.receiver().plan(h[:0]).stage_noise.shape == (0, 1, 2)


@pytest.mark.parametrize("users", [3, 8])
def test_degenerate_gains_get_a_finite_plan(users):
    rng = np.random.default_rng(users)
    link = cfma.design(cfma.SampledGains(np.ones((1, 2, users))), [1] * users, snr_db=30, n=64)
    h = gaussian(rng, 200, 2, users) * 10 ** rng.uniform(-150, 140, (200, 1, users))
    h[:20], h[20:40] = h[:20, :, :1], h[20:40].round()
    h[40], h[41] = 0, 1
    plan = link.receiver().plan(h, 10 ** rng.uniform(-300, 300, 200))
    assert np.isfinite(plan.coefficients).all() and (plan.stage_noise > 0).all()
    assert ((plan.fer >= 0) & (plan.fer <= 1)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_frames_planned_together_get_the_bits_of_each_alone(backend, kind):
    """Neighbours differ in strength, so their searches take different turns."""
    link, rng = complex_link(kind), np.random.default_rng(2)
    h = link.channel_model.sample(37, rng) * 10 ** rng.uniform(-3, 3, (37, 1, link.users))
    h[3::7, :, -1] = 0
    noise_var = 10 ** rng.uniform(-2, 2, 37)
    y = gaussian(rng, 37, link.antennas, link.n)
    receiver = link.receiver(backend=backend)
    plan = receiver.plan(h, noise_var=noise_var)
    trace = receiver.trace(y, h=h, noise_var=noise_var)
    for f in range(37):
        alone = receiver.plan(h[f], noise_var=noise_var[f])
        assert np.array_equal(alone.coefficients, plan.coefficients[f])
        assert np.array_equal(alone.stage_noise, plan.stage_noise[f])
        alone = receiver.trace(y[f], f, h=h[f], noise_var=noise_var[f])
        for name in ("taps", "shifts", "feedback", "inverse", "dither_weights", "input_steps"):
            assert np.array_equal(getattr(alone, name), getattr(trace, name)[f])
