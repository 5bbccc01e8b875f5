"""The MMSE factorisation behind every filter, stage noise and rate. Arrays may be complex.

A quantity is a row of weights on independent sources of variance 1. A QR factorisation of those
rows gives the square root of their covariance directly. Forming the covariance first would square
its condition number, which grows as P.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfma._util import AnyArray, FloatArray


def source_weights(
    received: AnyArray,
    sums: AnyArray,
    interference: tuple[FloatArray, FloatArray] | None = None,
    noise: FloatArray | float = 1.0,
) -> AnyArray:
    """The rows of y at each antenna and then of each sum. Leading axes broadcast.

    The columns are the users' signals, then their interference if there is any, and then each
    antenna's noise.

    Args:
        received: ``(..., antennas, K)``, each user's amplitude at each antenna.
        sums: ``(..., L, K)``, its amplitude in each sum.
        interference: The same two for each user's interference.
        noise: ``(..., antennas)``, the noise's deviation.
    """
    blocks = [(received, sums), *([] if interference is None else [interference])]
    (antennas, users), count = received.shape[-2:], sums.shape[-2]
    batch = np.broadcast_shapes(*(part.shape[:-2] for block in blocks for part in block))
    shape = (*batch, antennas + count, len(blocks) * users + antennas)
    rows = np.zeros(shape, np.result_type(received, sums, np.float64))
    for i, (in_y, in_sums) in enumerate(blocks):
        rows[..., :antennas, i * users : (i + 1) * users] = in_y
        rows[..., antennas:, i * users : (i + 1) * users] = in_sums
    rows[..., np.arange(antennas), np.arange(-antennas, 0)] = noise
    return rows


def lower_root(rows: AnyArray) -> AnyArray:
    """A lower triangular L with L·Lᴴ = rows·rowsᴴ."""
    return np.asarray(np.linalg.qr(rows.swapaxes(-1, -2), mode="r")).swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Mmse:
    """The estimates of some sums, one after another, from y and from the sums before.

    Attributes:
        rows: From `source_weights`.
    """

    rows: AnyArray
    antennas: int = 1

    @cached_property
    def root(self) -> AnyArray:
        """The lower triangular square root of the covariance of y and the sums."""
        return lower_root(self.rows)

    @property
    def error_root(self) -> AnyArray:
        """``(..., L, L)``: that of the errors which y alone leaves."""
        return self.root[..., self.antennas :, self.antennas :]

    @property
    def deviations(self) -> FloatArray:
        """``(..., L)``: the deviation of each stage's error."""
        return np.asarray(np.abs(np.diagonal(self.error_root, axis1=-2, axis2=-1)))

    @cached_property
    def unit_root(self) -> AnyArray:
        """`root` with its columns scaled to a unit diagonal."""
        return np.asarray(self.root / np.diagonal(self.root, axis1=-2, axis2=-1)[..., None, :])

    @cached_property
    def innovations(self) -> AnyArray:
        """``(..., L, antennas + L)``: the weights of y and of the sums in each stage's error."""
        return np.linalg.inv(self.unit_root)[..., self.antennas :, :]

    def errors(self) -> AnyArray:
        """``(..., L, sources)``: each stage's error, as weights on the sources."""
        basis, root = np.linalg.qr(self.rows.swapaxes(-1, -2))
        scaled = basis * np.diagonal(root, axis1=-2, axis2=-1)[..., None, :]
        return np.asarray(scaled.swapaxes(-1, -2)[..., self.antennas :, :])
