"""What a slot's receiver returns."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import Bits, FloatArray, backend
from cfma.ofdm import payload
from cfma.ofdm.estimator import Estimates, Estimator
from cfma.ofdm.history import Flags, History


class DecodedSlots:
    """What `SlotReceiver.decode` made of one slot in each cell.

    It also holds what later slots need of this one. `decode` never changes it, so it may be passed
    as ``earlier`` more than once. It is picklable.

    Attributes:
        bits: For each user, its ``(..., payload_bits)``. They are only a guess where ``ok`` is not.
        ok: ``(users, ...)``, whether each payload's CRC holds.
        present: ``(users, ...)``, whether the user's pilots were heard in this slot.
    """

    def __init__(
        self,
        history: History,
        estimates: Estimates,
        amplitude: float,
        is_single: bool,
        packed: bool,
    ) -> None:
        self._history, self._estimates = history, estimates
        self._amplitude, self._is_single = amplitude, is_single
        shape, users = history.shape, history.cell.users
        bits = []
        for messages, size in zip(history.messages, history.message_bits, strict=True):
            size -= payload.CRC_BITS
            own = payload.first_bits(messages, size) if packed else np.unpackbits(messages, 1, size)
            bits.append(own.reshape(*shape, own.shape[1]))
        self.bits: tuple[Bits, ...] = tuple(bits)
        self.ok: Flags = history.ok.T.copy().reshape(users, *shape)
        self.present: Flags = (estimates.present.T != 0).reshape(users, *shape)

    @property
    def h(self) -> NDArray[np.complexfloating[Any, Any]]:
        """The estimated gains ``(..., antennas, users, n)``, with one run for each sample.

        They have the scale of the grid, as in Y = h·X + noise. An absent user's are zero.
        """
        return self._expanded[0]

    @property
    def noise_var(self) -> FloatArray:
        """The estimated variance ``(..., antennas, n)`` of Y − h·X, on the scale of the grid.

        It counts the error of `h` too, so the two can go straight to `cfma.Receiver.plan`.
        """
        return self._expanded[1]

    @functools.cached_property
    def _expanded(self) -> tuple[NDArray[Any], FloatArray]:
        """Made on first use, since they are several times the size of the grid."""
        cell, shape = self._history.cell, self._history.shape
        count, antennas, n = math.prod(shape), cell.antennas, cell.grid.n
        gains = np.empty((count, antennas, cell.users, n), np.complex64)
        noise = np.empty((count, 1, n), np.float32)
        estimator = Estimator(
            cell.grid, cell.seed, cell.users, antennas, self._amplitude, backend()
        )
        estimator.expand(self._estimates, gains, noise)
        levels = self._estimates.levels[..., None]
        with np.errstate(over="ignore"):
            h = np.multiply(gains, levels[..., None], out=gains if self._is_single else None)
            variances = noise * levels * levels
        return h.reshape(*shape, antennas, cell.users, n), variances.reshape(*shape, antennas, n)

    def __repr__(self) -> str:
        cells = len(self._history.ok)
        counts = ", ".join(map(str, self._history.ok.sum(axis=0)))
        return f"<DecodedSlots of {cells} cell{'s' * (cells != 1)}; ok for each user: {counts}>"
