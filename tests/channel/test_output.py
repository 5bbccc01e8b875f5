"""y = H·x + z against a plain model, bit for bit."""

import numpy as np
import pytest

import cfma
from cfma.channel import complex_gaussian, faded_output, output

WIDE = cfma.TDL("A30", users=3, antennas=2, grid=cfma.Grid(9))


def model(x, h, noise_var, seed):
    """h is (frames, antennas, users, runs), and noise_var (frames, antennas, runs)."""
    n = x.shape[-1]
    h, deviations = (np.repeat(a, n // a.shape[-1], -1) for a in (h, np.sqrt(noise_var)))
    z = complex_gaussian(np.random.default_rng(seed), deviations.shape)
    re, im = (part * deviations.astype(np.float32) for part in (z.real, z.imag))
    for k, own in enumerate(x[:, :, None]):
        re = re + (own.real * h[:, :, k].real - own.imag * h[:, :, k].imag)
        im = im + (own.imag * h[:, :, k].real + own.real * h[:, :, k].imag)
    return re + 1j * im


@pytest.mark.parametrize(
    ("n", "runs"), [(1, 1), (67, 1), (67, 67), (108, 9), (108, 36), (1030, 515), (1300, 2)]
)
def test_each_run_gets_its_gains_and_noise(n, runs, backend, monkeypatch):
    monkeypatch.setattr(output, "_AT_ONCE", 18 * n)  # Three frames.
    rng = np.random.default_rng(n)
    x, h = complex_gaussian(rng, (3, 7, n)), complex_gaussian(rng, (7, 2, 3, runs))
    for shape in [(), (2, 1), (runs,), (7, 2, runs)]:
        noise_var = rng.uniform(0.1, 9, shape)
        whole = np.broadcast_to(noise_var, (7, 2, runs))
        assert np.array_equal(faded_output(WIDE, x, n, 4, h, noise_var), model(x, h, whole, 4))
    flat = faded_output(cfma.Rayleigh(3, 2), x, n, 4, h[0, ..., 0], whole[:, 0, 0])
    each = np.broadcast_to(whole[:, :1, :1], (7, 2, 1))
    assert np.array_equal(flat, model(x, h[:1, ..., :1], each, 4))


def test_frames_may_have_any_axes_and_layout():
    rng = np.random.default_rng(0)
    x, h = complex_gaussian(rng, (3, 4, 5, 108)), WIDE.sample((4, 1), rng)
    y = faded_output(WIDE, np.asfortranarray(x, complex), 108, 1, np.asfortranarray(h, complex), 1)
    expected = model(x.reshape(3, 20, 108), np.repeat(h[:, 0], 5, 0), np.ones((20, 2, 1)), 1)
    assert np.array_equal(y, expected.reshape(4, 5, 2, 108))
    assert faded_output(WIDE, x[:, :0], 108, 1, h[:0], 1).shape == (0, 5, 2, 108)
    assert np.array_equal(faded_output(WIDE, x[:, 0, 0], 108, 1, h[0, 0], 1), y[0, 0])


def spoiled(shape, value):
    array = np.ones(shape, complex)
    array.flat[-1] = value
    return array


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"h": None}, r"h is missing.*\(\.\.\., 2, 3, runs\)"),
        ({"h": np.ones((5, 2, 3))}, r"\(\.\.\., antennas, users, runs\)"),
        ({"h": np.ones((5, 2, 3, 10))}, "divide the frame's 108"),
        ({"h": np.ones((5, 2, 3, 0))}, "divide the frame's 108"),
        ({"h": np.ones((4, 2, 3, 9))}, r"each of the \(5,\) frames"),
        ({"h": spoiled((5, 2, 3, 9), np.nan)}, "h holds NaN"),
        ({"h": spoiled((5, 2, 3, 9), 1e39)}, "too large"),
        ({"x": spoiled((3, 5, 108), np.inf)}, r"x\[2\] holds an infinite"),
        ({"noise_var": np.ones(5)}, r"broadcast to \(5, 2, 9\)"),
        ({"noise_var": -3}, "not in dB"),
    ],
    ids=range(10),
)
def test_bad_arrays_are_named(change, words):
    given = {"x": np.ones((3, 5, 108), complex), "h": np.ones((2, 3, 9)), "noise_var": 1} | change
    with pytest.raises(ValueError, match=words):
        faded_output(WIDE, n=108, rng=0, **given)
