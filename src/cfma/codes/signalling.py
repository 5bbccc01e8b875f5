"""A code at one power: all that a link's transmitters and receivers share. It needs no channel."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cfma._util import FloatArray
from cfma.codes.code import Code
from cfma.codes.polar import PolarCode


@dataclass(frozen=True, eq=False)
class Signalling:
    """What real-valued and complex links have in common.

    Attributes:
        scales: β_k·√P, with its sign. The power is P where its square is the second moment. On
            a complex link it is β_k·√(P/2).
    """

    codewords: ClassVar[int]
    """The codewords in one frame of a user."""

    code: Code
    seed: int
    scheme: str
    snr_db: float
    scales: tuple[float, ...]

    @property
    def users(self) -> int:
        return len(self.scales)

    @property
    def message_bits(self) -> tuple[int, ...]:
        return tuple(self.codewords * bits for bits in self.code.message_bits)

    @property
    def rates(self) -> tuple[float, ...]:
        return tuple(bits / self.code.n for bits in self.message_bits)

    @property
    def power(self) -> float:
        return math.pow(10, self.snr_db / 10)

    @property
    def beta(self) -> FloatArray:
        return np.asarray(np.divide(self.scales, math.sqrt(self.power / self.codewords)))

    @property
    def gamma(self) -> FloatArray:
        return np.zeros(self.users)


@dataclass(frozen=True, eq=False)
class RealSignalling(Signalling):
    """Each frame is one codeword.

    Attributes:
        precoding: γ_k/β_k, which does not change with the power.
        is_relay: The receiver returns its sums, and not the messages.
    """

    codewords = 1

    precoding: tuple[float, ...]
    is_relay: bool = False

    @property
    def gamma(self) -> FloatArray:
        return self.beta * self.precoding


@dataclass(frozen=True, eq=False)
class ComplexSignalling(Signalling):
    """Each frame is two codewords, on I and on Q.

    Attributes:
        phases: The unit factor by which each user turns its samples.
    """

    codewords = 2

    code: PolarCode
    phases: tuple[complex, ...]

    @classmethod
    def of(cls, code: PolarCode, seed: int, scheme: str, snr_db: float) -> "ComplexSignalling":
        """With each user at the power P, and no phases."""
        scales = tuple(math.sqrt(moment) for moment in code.second_moments)
        return cls(code, seed, scheme, snr_db, scales, (1 + 0j,) * len(scales))
