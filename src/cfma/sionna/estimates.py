"""From a channel estimator's output to the gains and noise that a lattice decoder should assume."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_LEAST_NOISE = 1e-8  # Of the received power. It lets a study turn the noise off.
_TINY = 1e-100


def whitened(
    y: NDArray[Any], h_hat: NDArray[Any], err_var: NDArray[Any], no: NDArray[Any]
) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    """Samples and gains on the scale where noise and estimation error have variance 1 together.

    ``y`` is ``(frames, antennas, n)``, and ``no`` is ``(frames, antennas, 1)``. The others are
    ``(frames, antennas, users, n)``.

    Noise makes a least-squares estimate too large, and a lattice decoder needs the true scale, so
    such an estimate is shrunk as a Wiener filter would. An LMMSE estimate is shrunk already. The
    received power tells the two apart: the signal has the estimates' power less their error in the
    first case, and plus it in the second.
    """
    received = _power(y)
    floor = np.maximum(_LEAST_NOISE * received.mean(axis=(1, 2), keepdims=True), _TINY)
    noise = np.maximum(no, floor) + np.zeros(y.shape)
    weights = 1 / (noise + err_var.sum(axis=2))  # The noisiest elements must not rule the means.
    weights /= weights.sum(axis=(1, 2), keepdims=True)

    def mean(values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray((weights * values).sum(axis=(1, 2), keepdims=True))

    users = range(h_hat.shape[2])
    powers = [mean(_power(h_hat[:, :, k])) for k in users]
    errors = [mean(err_var[:, :, k]) for k in users]
    # 1 for least squares, and 0 for LMMSE.
    raw = _share(sum(powers) + sum(errors) - mean(received - no), 2 * sum(errors))
    shrunk = np.empty_like(h_hat, np.result_type(h_hat, np.complex64))
    for k in users:
        added = raw * err_var[:, :, k]
        dropped = _share(added, added + np.maximum(powers[k] - raw * errors[k], 0))
        shrunk[:, :, k] = h_hat[:, :, k] * (1 - dropped)
        noise += err_var[:, :, k] - added * dropped
    scale = noise**-0.5
    shrunk *= scale[:, :, None]
    return (y * scale).astype(np.complex64), shrunk.astype(np.complex64, copy=False)


def _power(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(np.square(np.abs(values), dtype=np.float64))


def _share(part: ArrayLike, whole: ArrayLike) -> NDArray[np.float64]:
    """``part / whole`` within 0 and 1, and 0 of nothing."""
    return np.asarray(np.clip(np.divide(part, np.maximum(whole, _TINY)), 0, 1))
