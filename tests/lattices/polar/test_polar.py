"""Polar lattices: the plain model, the lattice laws, and density evolution."""

import itertools

import numpy as np
import plain_model
import pytest

import cfma
from cfma.lattices.polar import density
from cfma.lattices.polar.chains import SHAPING_ERROR, chain
from cfma.prediction import ErrorCurve


def random_lattice(seed):
    """Half are from a chain; the others have profiles in no order, with up to 7 levels."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([32, 64, 256]))
    if seed % 2:
        profile = chain(n, 10.0 ** -rng.integers(1, 7)).profile(int(rng.integers(0, 4 * n)))
    else:
        profile = rng.integers(0, 1 + seed // 2 % 8, n // 32).repeat(32)
        profile = np.where(rng.random(n) < 0.2, rng.integers(0, 1 + seed // 2 % 8, n), profile)
    return cfma.PolarLattice(profile + rng.integers(0, 3, dtype=np.uint8)), rng


@pytest.mark.parametrize("seed", range(24))
def test_mod_fixed_is_the_plain_model(backend, seed):
    lattice, rng = random_lattice(seed)
    frac_bits = int(rng.integers(1, min(16, 17 - int(lattice.profile.max()))))
    q = rng.integers(-(2**15), 2**15, (67, lattice.dim), np.int16)
    q[:3] = np.array([[-(2**15)], [2**15 - 1], [0]])
    expected = plain_model.mod_lattice(q, lattice.profile.astype(int), frac_bits)
    np.testing.assert_array_equal(lattice.mod_fixed(q, frac_bits), expected)


@pytest.mark.parametrize("sigma", [0.05, 0.14, 0.2])
def test_a_top_level_that_rounding_mostly_decodes(backend, sigma):
    profile = np.zeros(256, int)
    profile[[0, 1, 2, 4, 8]] = 1
    lattice, rng = cfma.PolarLattice(profile), np.random.default_rng(0)
    points = rng.integers(-3, 4, (256, 256)) @ lattice.generator
    noise = np.linspace(0.7, 1, 256)[:, None] * rng.normal(0, sigma, points.shape)
    q = plain_model.wrap(np.rint(256 * (points + noise)).astype(int)).astype(np.int16)
    np.testing.assert_array_equal(lattice.mod_fixed(q), plain_model.mod_lattice(q, profile, 8))


@pytest.mark.parametrize("seed", range(12))
def test_lattice_laws(backend, seed):
    lattice, rng = random_lattice(seed)
    x, other = rng.integers(-(2**20), 2**20, (2, 20, lattice.dim)) / 2**10
    x[:5] = np.rint(2 * x[:5]) / 2  # Ties.
    shift = rng.integers(-50, 50, x.shape) @ lattice.generator
    points = lattice.quantize(x)
    coordinates = plain_model.times_g(points, -1) / 2.0**lattice.profile
    np.testing.assert_array_equal(coordinates, np.rint(coordinates))
    np.testing.assert_array_equal(lattice.quantize(x + shift), points + shift)
    np.testing.assert_array_equal(lattice.quantize(shift), shift)
    np.testing.assert_array_equal(lattice.mod(lattice.mod(x)), lattice.mod(x))
    np.testing.assert_array_equal(lattice.mod(lattice.mod(x) + other), lattice.mod(x + other))
    assert np.linalg.slogdet(lattice.generator)[1] / np.log(2) == pytest.approx(lattice.log2_volume)


def test_a_chain_has_index_two_at_each_step_and_doubles_every_n():
    coding = chain(64, 1e-3)
    profiles = [coding.profile(steps).astype(int) for steps in range(260)]
    for finer, coarser in itertools.pairwise(profiles):
        assert sorted(coarser - finer) == [0] * 63 + [1]
    np.testing.assert_array_equal(profiles[190 + 64], profiles[190] + 1)


def test_shaping_beats_the_leech_lattice_and_not_the_sphere():
    lattice = cfma.PolarLattice(chain(1024, SHAPING_ERROR).profile(2500))
    x = np.random.default_rng(0).uniform(0, 64, (200, 1024))
    assert np.square(lattice.mod(x)).mean() == pytest.approx(lattice.second_moment, rel=0.005)
    assert 1.19 < -10 * np.log10(12 * lattice.normalized_second_moment) < 1.53


def test_density_evolution_against_sampled_llrs():
    rng = np.random.default_rng(0)
    phase = np.floor(64 * rng.normal(0, 0.4, (40_000, 16))).astype(int) % 128
    nodes = [np.maximum(phase - 96, 31 - phase)]
    while nodes[0].shape[1] > 1:
        nodes = [
            child
            for a, b in (np.split(node, 2, axis=1) for node in nodes)
            for child in (plain_model.int8_check_node(a, b), plain_model.int8_bit_node(a, b, False))
        ]
    sampled = [(node < 0).mean() for node in nodes]
    np.testing.assert_allclose(density.position_errors(16, 0.4), sampled, atol=0.008)


def test_the_error_curve_against_decoded_noise():
    profile = chain(256, 1e-3).profile(220)
    noise = np.random.default_rng(0).normal(0, 0.35, (8000, 256))
    measured = cfma.PolarLattice(profile).quantize(noise).any(axis=1).mean()
    assert ErrorCurve(profile)(0.35**2) == pytest.approx(measured, rel=0.35)


@pytest.mark.parametrize(
    ("profile", "error", "words"),
    [
        ([0] * 48, ValueError, "power of two"),
        ([0] * 31 + [8], ValueError, "at most 7"),
        ([16] * 32, ValueError, "0 to 15"),
        ([-1] * 32, ValueError, "0 to 15"),
        ([0.5] * 32, TypeError, "integers"),
    ],
)
def test_bad_profiles(profile, error, words):
    with pytest.raises(error, match=words):
        cfma.PolarLattice(profile)
