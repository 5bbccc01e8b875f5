import numpy as np
import pytest
from ofdm import plain_air as air

import cfma
from cfma.ofdm import demodulate, modulate


def test_the_samples_are_a_sum_of_subcarriers():
    grid = cfma.Grid(5, symbols=3, pilot_symbols=[1])
    X = air.gaussian(np.random.default_rng(0), 2, 3, 5)
    waves = np.exp(2j * np.pi * np.outer(np.arange(-2, 3), np.arange(-3, 10)) / 10) / 10**0.5
    samples = modulate(X, grid, fft_size=10, prefix=3)
    assert samples.dtype == np.complex64
    assert np.allclose(samples, (X @ waves).reshape(2, 39), atol=1e-5)


@pytest.mark.parametrize(
    ("subcarriers", "size"), [(12, 128), (84, 128), (1272, 2048), (3276, 4096)]
)
def test_a_delay_of_the_whole_prefix_only_turns_each_subcarrier(subcarriers, size):
    grid, late = cfma.Grid(subcarriers), size * 9 // 128
    X = air.gaussian(np.random.default_rng(0), 14, subcarriers).astype(complex)
    samples = modulate(X, grid)
    assert samples.shape == (14 * (size + late),)
    turn = np.exp(-2j * np.pi * grid.frequencies_hz * late / (size * grid.spacing_hz))
    assert np.allclose(demodulate(np.r_[np.zeros(late), samples[:-late]], grid), X * turn)


def test_bad_arguments_are_named():
    grid, X = cfma.Grid(84), np.ones((14, 84), complex)
    assert demodulate(modulate(X[None][:0], grid), grid).shape == (0, 14, 84)
    for call, message in [
        (lambda: modulate(X.T, grid), "symbols and subcarriers seem to be swapped"),
        (lambda: modulate(X * np.nan, grid), "X holds NaN"),
        (lambda: modulate(X, grid, fft_size=64), "fft_size is 64; it must be from 84"),
        (lambda: modulate(X, grid, prefix=129), "prefix is 129"),
        (lambda: modulate(X, 128), "must be a cfma.Grid"),
        (lambda: demodulate(X[0], grid), r"1918.*14 symbols of 9 \+ 128 samples"),
        (lambda: demodulate(np.ones(1918), grid), "must be complex"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
