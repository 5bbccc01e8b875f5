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
        scales: β_k·√P, with its sign. The power is P where its square is the second moment. On
            a complex link it is β_k·√(P/2).
        precoding: γ_k/β_k, which does not change with the power.
        informed: On a dirty link, which users know of some interference. None on a clean one.
        is_relay: The receiver returns its sums, and not the messages.
        phases: On a complex link, the unit factor by which each user turns its samples; its I and
            Q are then two of the code's codewords. None on a real link.
    """

    code: Code
    seed: int
    scheme: str
    snr_db: float
    scales: tuple[float, ...]
    precoding: tuple[float, ...]
    informed: tuple[bool, ...] | None = None
    is_relay: bool = False
    phases: tuple[complex, ...] | None = None

    @property
    def users(self) -> int:
        return len(self.scales)

    @property
    def message_bits(self) -> tuple[int, ...]:
        codewords = 1 if self.phases is None else 2
        return tuple(codewords * bits for bits in self.code.message_bits)

    @property
    def rates(self) -> tuple[float, ...]:
        return tuple(bits / self.code.n for bits in self.message_bits)

    @property
    def power(self) -> float:
        return math.pow(10, self.snr_db / 10)

    @property
    def beta(self) -> FloatArray:
        power = self.power if self.phases is None else self.power / 2
        return np.asarray(np.divide(self.scales, math.sqrt(power)))

    @property
    def gamma(self) -> FloatArray:
        return self.beta * self.precoding

    def readouts(self, coefficients: Matrix) -> list[Readout]:
        """The outputs of a receiver."""
        read = self.code.sum_readouts if self.is_relay else self.code.message_readouts
        return read(coefficients)
