"""Theorems 1, 2, 4 and 5 against the printed formulas and against mpmath."""

import itertools

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfma import theory

H = [1, 2**0.5]


def paper_matrix(users):
    return np.vstack([np.ones(users, int), np.eye(users, dtype=int)[1:]])


def test_worked_example():
    f = theory.filters(H, 4, [[1, 1], [0, 1]], [1, 1.4])
    assert_allclose(f.alpha, [0.916892, 0.026883], atol=1e-6)
    assert_allclose(f.lam, [[0, 0], [-0.635098, 0]], atol=1e-6)
    assert_allclose(f.stage_noise, [0.911018, 2.647926], atol=1e-6)
    for b, rates in [
        ((0, 1), (1.067224, 0.782995)),
        ((1, 0), (0.297569, 1.552651)),
        ((1, 2), (0.297569, 0.782995)),
    ]:
        assert_allclose(theory.message_rates(H, 4, [[1, 1], b], [1, 1.4]), rates, atol=1e-6)


def test_theorem_2_for_any_two_sums():
    rng = np.random.default_rng(0)
    achievable = refused = 0
    for _ in range(400):
        h, power = rng.normal(size=2), 10 ** rng.uniform(0, 4)
        a, b = matrix = rng.integers(-2, 3, (2, 2))
        beta = h / np.where(a, a, 1) * rng.uniform(0.7, 1.3, 2)
        if not (det := a[1] * b[0] - a[0] * b[1]):
            continue
        k = ((a * beta) ** 2).sum() + power * (a[0] * beta[0] * h[1] - a[1] * beta[1] * h[0]) ** 2
        first = np.log2(beta**2 * (1 + power * h @ h) / k) / 2
        second = np.log2(beta**2 * k / (beta.prod() * det) ** 2) / 2
        expected = np.where(b == 0, first, np.where(a == 0, second, np.minimum(first, second)))
        if expected.min() < 0:
            expected, refused = [0, 0], refused + 1
        else:
            achievable += 1
        assert_allclose(theory.message_rates(h, power, matrix, beta), expected, atol=1e-10)
    assert achievable > 50 and refused > 50


def test_theorem_5_and_its_filters_minimise_the_printed_noises():
    rng = np.random.default_rng(1)
    for _ in range(20):
        h, q, beta, gamma = rng.uniform(0.3, 2, (4, 2))
        a, b = matrix = np.array([[1, 2], [1, 1]])
        p, scale = 7 * h**2, beta / h  # The paper's P_k and β_k.

        def n2(alpha, lam, b=b, a=a, p=p, q=q, scale=scale, gamma=gamma):
            c = lam * a + b
            return alpha**2 + (alpha - c * gamma) ** 2 @ q + (alpha - c * scale) ** 2 @ p

        f = theory.filters(h, 7, matrix, beta, q, gamma)
        (alpha1, alpha2), lam = f.alpha, f.lam[1, 0]
        assert_allclose(f.stage_noise, [n2(alpha1, 0, a), n2(alpha2, lam)])
        for da, dl in 1e-3 * rng.normal(size=(6, 2)):
            assert n2(alpha1 + da, 0, a) > f.stage_noise[0]
            assert n2(alpha2 + da, lam + dl) > f.stage_noise[1]


def test_both_forms_of_the_filter_leave_the_stated_noise_on_samples():
    rng = np.random.default_rng(2)
    h, beta, a = np.array([1, -1.3, 0.8]), np.array([1, -1.5, 1.2]), paper_matrix(3)
    x = rng.normal(size=(3, 100_000)) * 20**0.5
    y, sums = h @ x + rng.normal(size=x.shape[1]), a * beta @ x
    f = theory.filters(h, 20, a, beta)
    errors = np.outer(f.alpha, y) - f.lam @ sums - sums
    assert_allclose(errors.var(axis=1), f.stage_noise, rtol=0.02)
    assert_allclose(np.outer(f.feedforward, y) - f.feedback @ errors, sums, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_sixteen_users_at_high_power_against_mpmath(seed):
    rng = np.random.default_rng(seed)
    power, a = 1e7, paper_matrix(16)
    h = rng.choice([-1, 1], 16) * rng.uniform(0.9, 1.1, 16) if seed else np.ones(16)
    beta = theory.solve_symmetric(16, power).beta * h
    if seed == 3:
        a = a + np.triu(rng.integers(-1, 2, a.shape), 1) * (np.arange(16) > 0)[:, None]
    with mpmath.workdps(60):
        g, ab = mpmath.matrix(h.tolist()), mpmath.matrix(a.tolist()) * mpmath.diag(beta.tolist())
        factor = mpmath.cholesky(ab * (mpmath.eye(16) + power * g * g.T) ** -1 * ab.T)
        limits = [[float(mpmath.log(abs(b) / factor[i, i], 2)) for b in beta] for i in range(16)]
    limits = np.where(a, limits, np.inf)
    assert_allclose(theory.filters(h, power, a, beta).stage_rates, limits, rtol=0, atol=1e-9)
    if seed < 3:
        assert limits.min() > 0
        assert_allclose(theory.message_rates(h, power, a, beta), limits.min(0), rtol=0, atol=1e-9)


def test_power_and_beta_broadcast():
    power, beta = np.array([0, 4, 30])[:, None], np.c_[np.ones(4), [1.2, 1.4, 1.6, 9]]
    a = paper_matrix(2)
    rates = theory.message_rates(H, power, a, beta)
    computed = theory.computation_rates(H, power, [1, 1], beta)
    alpha = theory.filters(H, power, a, beta).alpha
    for i, j in np.ndindex(3, 4):
        assert_allclose(rates[i, j], theory.message_rates(H, power[i, 0], a, beta[j]))
        assert_allclose(computed[i, j], theory.computation_rates(H, power[i, 0], [1, 1], beta[j]))
        assert_allclose(alpha[i, j], theory.filters(H, power[i, 0], a, beta[j]).alpha)
    assert not rates[0].any() and rates[1, 1].all()
    assert theory.message_rates(H, [], a, [1, 1]).shape == (0, 2)


def printed_noise(h, power, scaled):
    return (scaled**2).sum(-1) - power * (scaled @ h) ** 2 / (1 + power * h @ h)


def test_theorem_1():
    rng = np.random.default_rng(3)
    for users in (1, 2, 3, 6):
        h, beta, a = rng.normal(size=users), rng.normal(size=(50, users)), rng.integers(1, 3, users)
        expected = np.maximum(np.log2(beta**2 / printed_noise(h, 9, a * beta)[:, None]) / 2, 0)
        assert_allclose(theory.computation_rates(h, 9, a, beta), expected, atol=1e-11)


@pytest.mark.parametrize(("users", "reach"), [(1, 3), (2, 40), (3, 14), (4, 7)])
def test_best_coefficients_against_brute_force(users, reach):
    rng = np.random.default_rng(users)
    box = np.array([a for a in itertools.product(range(-reach, reach + 1), repeat=users) if any(a)])
    for _ in range(40):
        h = rng.normal(size=users) * (rng.random(users) > 0.1)
        beta = rng.uniform(0.6, 1.5, users) * rng.choice([-1, 1], users)
        # No vector with |a_k| > √(1 + P·‖h‖²) beats the unit vector, so the box holds the best.
        power = rng.random() * (reach**2 - 1) / max(h @ h, 0.1)
        best = theory.best_coefficients(h, power, beta)
        assert best[best != 0][0] > 0
        assert_allclose(
            printed_noise(h, power, best * beta), printed_noise(h, power, box * beta).min()
        )


def test_best_coefficients_at_high_power():
    assert theory.best_coefficients([3, -5, 7, 11], 1e9).tolist() == [3, -5, 7, 11]
    with pytest.raises(ValueError, match="candidates"):
        theory.best_coefficients(np.linspace(1, 2, 32), 1e14)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"power": -1}, ValueError, "power is -1.*negative"),
        ({"power": 1e300}, ValueError, "power is 1e.300.*at most"),
        ({"power": np.nan}, ValueError, "power.*finite"),
        ({"power": "4"}, TypeError, "power"),
        ({"power": [1, 2, 3], "beta": np.ones((4, 2))}, ValueError, r"power \(3,\), beta \(4,\)"),
        ({"beta": [1, 0]}, ValueError, "beta is .1, 0.*nonzero"),
        ({"beta": [1, 1, 1]}, ValueError, "beta.*2 users"),
        ({"coefficients": [[1, 2], [2, 4]]}, ValueError, "singular"),
        ({"coefficients": [[1, 1]]}, ValueError, "2 rows"),
        ({"coefficients": [[1, 0.5], [0, 1]]}, ValueError, "integers"),
        ({"gains": []}, ValueError, "gains"),
        ({"gains": [1, 1j]}, TypeError, "gains"),
        ({"interference": [1, -1]}, ValueError, "interference"),
        ({"gamma": 1}, ValueError, "gamma"),
    ],
)
def test_bad_arguments(change, error, message):
    good = {"gains": H, "power": 4, "coefficients": [[1, 1], [0, 1]], "beta": [1, 1.4]}
    with pytest.raises(error, match=message):
        theory.message_rates(**good | change)


def test_singular_matrices_are_told_apart_exactly():
    rng = np.random.default_rng(4)
    for matrix in rng.integers(-1, 2, (200, 4, 4)):
        if round(np.linalg.det(matrix)):
            theory.filters(np.ones(4), 1, matrix, np.ones(4))
        else:
            with pytest.raises(ValueError, match="singular"):
                theory.filters(np.ones(4), 1, matrix, np.ones(4))
