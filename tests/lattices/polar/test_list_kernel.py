"""The list kernel against the plain model and against exhaustive search."""

import functools
import itertools

import list_model
import numpy as np
import pytest

from cfma._core import polar


def rough_digits(n, rng, levels=3):
    """Return a profile like a polar lattice's: the lighter a row of G, the coarser."""
    weight = np.array([i.bit_count() for i in range(n)])
    finer = weight * levels // max(1, weight.max()) + rng.integers(0, 2, n)
    return np.clip(8 - finer, 1, 8).astype(np.uint8)


def windows(n, rng, frames):
    """Return full-range windows, noisy ones, and the constant ones that tie everywhere."""
    noise = np.floor(rng.normal(0, 14, (frames, n))).clip(-128, 127)
    constant = np.repeat([[-128], [127], [0], [31]], n, axis=1)
    return np.vstack([rng.integers(-128, 128, (frames, n)), noise, constant]).astype(np.int8)


@functools.cache
def modelled(n, list_size, levels):
    rng = np.random.default_rng([n, list_size])
    digit = rough_digits(n, rng, levels)
    if n > 256:
        digit[n // 2 : n // 2 + 128] = 8  # a long frozen node after the list has filled
    check = (rng.choice([0, 1, 256, 0x8001], n) * (digit < 8)).astype(np.uint16)
    w = windows(n, rng, 2)
    residuals, passed = zip(
        *(list_model.quantize(x, digit, list_size, check) for x in w), strict=True
    )
    return w, digit, check, np.array(residuals), np.array(passed)


@pytest.mark.parametrize(
    ("n", "list_size", "levels"),
    [(16, 8, 7), (16, 40, 7), (32, 70, 4), (512, 4, 2), (512, 8, 2), (512, 65, 2)]
    + [(64, size, 3) for size in (1, 2, 3, 4, 5, 8, 11, 16, 17, 31, 32, 33, 64, 129, 256)],
)
def test_matches_the_model(backend, n, list_size, levels):
    w, digit, check, residuals, passed = modelled(n, list_size, levels)
    got = polar.quantize(w, digit, [list_size], check, backend)
    np.testing.assert_array_equal(got[0], residuals)
    np.testing.assert_array_equal(got[1], passed)
    for count in (1, 2, 3):  # So few frames share a row with other positions.
        got = polar.quantize(w[1 : 1 + count], digit, [list_size], check, backend)
        np.testing.assert_array_equal(got[0], residuals[1 : 1 + count])
        np.testing.assert_array_equal(got[1], passed[1 : 1 + count])


def test_a_cascade_returns_what_its_first_list_to_pass_does(backend):
    rng, sizes = np.random.default_rng(0), [2, 16, 40, 256]
    digit = rough_digits(64, rng)
    check = (rng.integers(1, 2**7, 64) * (digit < 8)).astype(np.uint16)
    w = windows(64, rng, 70)
    residuals, passed = zip(
        *(polar.quantize(w, digit, [size], check, backend) for size in sizes), strict=True
    )
    rung = np.where(np.any(passed, axis=0), np.argmax(passed, axis=0), -1)
    assert set(rung) == {-1, 0, 1, 2, 3}
    got = polar.quantize(w, digit, sizes, check, backend)
    np.testing.assert_array_equal(got[0], np.array(residuals)[rung, np.arange(len(w))])
    np.testing.assert_array_equal(got[1], rung >= 0)


@pytest.mark.parametrize("checked", [False, True])
@pytest.mark.parametrize(("list_size", "free"), [(32, (7, 7, 7, 6)), (256, (6, 6, 6, 6))])
def test_a_list_that_holds_every_coset_finds_the_nearest_point(backend, list_size, free, checked):
    digit, check = np.full(16, 8, np.uint8), np.zeros(16, np.uint16)
    digit[[1, 2, 4, 8]] = free  # list_size points mod 256, on rows too light to saturate
    check[[1, 2, 4, 8]] = np.array([1, 2, 3, 1]) * checked
    u = np.array(list(itertools.product(*(range(0, 256, 1 << int(d)) for d in digit))))
    points = list_model.points_of(u)
    points = points[list_model.syndrome(points, digit, check) == 0]
    w = np.random.default_rng(1).integers(-128, 128, (200, 16)).astype(np.int8)
    nearest = ((list_model.wrap(w[:, None] - points, 256) + 0.5) ** 2).sum(-1).min(-1)
    residuals, passed = polar.quantize(w, digit, [list_size], check, backend)
    np.testing.assert_array_equal(((residuals + 0.5) ** 2).sum(-1), nearest)
    assert passed.all()


@pytest.mark.parametrize("list_size", [2, 8, 13, 32, 100])
def test_residual_ignores_lattice_points_and_other_frames(backend, list_size):
    rng = np.random.default_rng(list_size)
    digit = rough_digits(256, rng)
    w = windows(256, rng, 15)
    residuals, _ = polar.quantize(w, digit, [list_size], None, backend)
    u = list_model.coordinates(w.astype(np.int64) - residuals)
    assert not (u % (1 << digit.astype(np.int64))).any()

    shifted = (w + list_model.points_of(rng.integers(0, 256, w.shape) << digit)).astype(np.int8)
    order = rng.permutation(len(w))
    again, _ = polar.quantize(shifted[order], digit, [list_size], None, backend)
    np.testing.assert_array_equal(again, residuals[order])


@pytest.mark.parametrize(
    ("digit", "list_size", "check", "message"),
    [
        ([7] * 16, 0, None, "list_size is 0"),
        ([7] * 16, 257, None, "list_size is 257"),
        ([7] * 24, 8, None, "n is 24"),
        ([], 8, None, "n is 0"),
        ([0, 7] * 8, 8, None, "coordinate 0"),
        ([7, 9] * 8, 8, None, "coordinate 1"),
        ([8, 7] * 8, 8, [1] * 16, "from 1 to 7"),
        ([7] * 16, 8, [1], "check"),
    ],
)
def test_bad_arguments_are_refused(digit, list_size, check, message):
    w = np.zeros((1, len(digit)), np.int8)
    check = None if check is None else np.array(check, np.uint16)
    with pytest.raises(ValueError, match=message):
        polar.quantize(w, np.array(digit, np.uint8), [list_size], check, "portable")


def test_convolution_keeps_the_far_tails_and_is_the_same_on_every_back_end(backend):
    a, b = 10 ** np.random.default_rng(0).uniform(-90, 0, (2, 5, 256))
    got = polar.convolve(a, b, backend)
    expected = [[*np.convolve(x, y), 0] for x, y in zip(a, b, strict=True)]
    np.testing.assert_allclose(got, expected, rtol=1e-13)
    np.testing.assert_array_equal(got, polar.convolve(a, b, "portable"))


def test_the_halved_list_comes_before_the_last(backend):
    rng = np.random.default_rng(1)
    digit = rough_digits(64, rng)
    check = (rng.integers(1, 2**5, 64) * (digit < 8)).astype(np.uint16)
    w = windows(64, rng, 40)
    first, last = (polar.quantize(w, digit, [size], check, backend) for size in (2, 40))
    halves, passed = polar.quantize(w >> 1, digit - 1, [8], check, backend)
    halved = 2 * halves + (w & 1), passed
    rung = np.argmax([first[1], halved[1], np.ones(len(w), bool)], axis=0)
    assert np.bincount(rung).min() > 8
    got = polar.quantize(w, digit, [2, 40], check, backend, halved=8)
    for own, *tried in zip(got, first, halved, last, strict=True):
        np.testing.assert_array_equal(own, np.array(tried)[rung, np.arange(len(w))])
