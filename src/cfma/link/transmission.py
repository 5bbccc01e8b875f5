"""What a link's transmitters do. It needs no channel."""

import math
from dataclasses import dataclass

import numpy as np

from cfma._util import FloatArray
from cfma.codes import Code, Matrix, Readout


@dataclass(frozen=True, eq=False)
class Transmission:
    """A code at one power: all that the transmitters and every receiver share.

    Attributes:
        scales: β_k·√P, with its sign. The power is P where its square is the second moment.
        precoding: γ_k/β_k, which does not change with the power.
        informed: On a dirty link, which users know of some interference. None on a clean one.
        is_relay: The receiver returns its sums, and not the messages.
    """

    code: Code
    seed: int
    scheme: str
    snr_db: float
    scales: tuple[float, ...]
    precoding: tuple[float, ...]
    informed: tuple[bool, ...] | None = None
    is_relay: bool = False

    @property
    def users(self) -> int:
        return len(self.scales)

    @property
    def power(self) -> float:
        return math.pow(10, self.snr_db / 10)

    @property
    def beta(self) -> FloatArray:
        return np.asarray(np.divide(self.scales, math.sqrt(self.power)))

    @property
    def gamma(self) -> FloatArray:
        return self.beta * self.precoding

    def readouts(self, coefficients: Matrix) -> list[Readout]:
        """The outputs of a receiver."""
        read = self.code.sum_readouts if self.is_relay else self.code.message_readouts
        return read(coefficients)
