"""Frames of any length, which begin and end anywhere in a body."""

import numpy as np
import plain_uplink
import pytest

from cfma._core import radio as core
from cfma.radio.uplink.pulses import demodulator_taps

PILOTS = np.exp(1j * np.pi * (np.arange(44) - 2 - np.array([[0], [20]])) ** 2 / 40)
BODIES = (6, 3)


@pytest.mark.parametrize("n", [64, 65, 96, 864, 1008, 1500])
def test_the_estimates_are_the_symbols_that_were_sent(n, backend):
    rng, frames = np.random.default_rng(n), [bodies * 1024 // n for bodies in BODIES]
    sent, signals = np.zeros((2, -(-6 * 1024 // n) * n), complex), []
    for user, bodies in enumerate(BODIES):
        sent[user, : frames[user] * n] = 1j ** rng.integers(4, size=frames[user] * n)
        parts = [
            np.r_[body, PILOTS[user]] for body in sent[user, : 1024 * bodies].reshape(-1, 1024)
        ]
        signals.append(plain_uplink.shaped(np.concatenate([np.zeros(50), PILOTS[user], *parts]), 2))
    y = plain_uplink.air(signals, [[1, 0.8j], [0.5, -1]], noise=0.03).astype("c8").view("f4")
    senders = [(bodies, 100.0, 0.01, 0.0) for bodies in BODIES]
    taps = demodulator_taps(2)
    front = core.Demodulator(y, 2, n, 1, 64, (0, 0, 1e-6), senders, PILOTS, [0, 0], taps, backend)
    counts = np.full((sent.shape[1] // n, 2, n, 2), 999, np.int16)
    covariances = np.full((len(counts), 2, 2), np.nan, complex)
    front.push(y, True, counts, covariances, 0)

    whole = slice(frames[0])
    errors = (counts @ [1, 1j] / core.UNIT_COUNTS - sent.reshape(2, -1, n).swapaxes(0, 1))[whole]
    assert np.abs(errors).max() < 0.15 and not counts[frames[1] : frames[0], 1].any()
    stated = covariances[whole].diagonal(axis1=1, axis2=2).real
    stated, measured = stated.T, np.mean(np.abs(errors) ** 2, axis=2).T
    for user, count in enumerate(frames):
        assert stated[user, :count] == pytest.approx(measured[user, :count], rel=0.6)
    assert stated[1, frames[1] :] == pytest.approx(1)
