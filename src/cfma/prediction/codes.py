"""The probability that a stage decodes its sum wrongly, for each family of codes."""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np

from cfma._util import FloatArray
from cfma.codes import TAP_ONE, ClassicalCode, Code, Matrix, PolarCode, Row
from cfma.lattices import lattice
from cfma.prediction.cascades import CascadeErrorCurve
from cfma.prediction.cells import cell_error, harmful
from cfma.prediction.lists import ListErrorCurve
from cfma.prediction.plain import ErrorCurve


def any_fails(rates: list[float]) -> float:
    """The probability that at least one of these independent events happens."""
    return 1.0 if max(rates) >= 1 else -math.expm1(sum(math.log1p(-rate) for rate in rates))


class ErrorModel(ABC):
    """The errors of one code."""

    @abstractmethod
    def stage_error_rates(
        self, coefficients: Matrix, taps: Matrix, noise: FloatArray, shares: FloatArray
    ) -> list[float]:
        """For each stage, the probability that it spoils a frame which is right so far.

        ``shares`` is ``(stages, users)``: how much of the noise is each user's own signal.
        """


class ClassicalModel(ErrorModel):
    def __init__(self, code: ClassicalCode) -> None:
        self._code = code

    def stage_error_rates(
        self, coefficients: Matrix, taps: Matrix, noise: FloatArray, shares: FloatArray
    ) -> list[float]:
        code, base = self._code, lattice(self._code.name)
        scales = np.array([code.stage_scale(row) for row in coefficients])
        noise = noise / scales**2
        weights = np.sqrt(shares * noise[:, None] / base.second_moment)
        wrong = cell_error(code.name, weights, noise * np.maximum(1 - shares.sum(axis=1), 1e-12))
        feedback = np.array([[*row[1:], *[0] * (len(taps) + 1 - len(row))] for row in taps])
        shaping = np.array([user.shaping for user in code.users])
        wrong *= harmful(np.array(coefficients), feedback / TAP_ONE, scales, shaping)
        vectors = code.n // base.dim
        return [-math.expm1(vectors * math.log1p(-p)) if p < 1 else 1.0 for p in wrong.tolist()]


class PlainModel(ErrorModel):
    """Polar lattices under successive cancellation."""

    def __init__(self, code: PolarCode) -> None:
        self.code = code
        self._curves: dict[Row, ErrorCurve] = {}

    def error_rate(self, row: Row, noise: float) -> float:
        """The probability of decoding a sum wrongly, in Gaussian noise."""
        if row not in self._curves:
            self._curves[row] = self._curve(row)
        return self._curves[row](noise)

    def _curve(self, row: Row) -> ErrorCurve:
        return ErrorCurve(self.code.sum_digits(row).low)

    def stage_error_rate(self, row: Row, noise: float, shares: FloatArray) -> float:
        """The same where each user's own signal makes up one of these shares of the noise.

        Shaped signals have light tails at every node of the decoder, so they cause few errors.
        The error rate is that of Gaussian noise to a power that grows with their squared shares.
        bench/fit_self_noise.py fits it to single lattices with n from 64 to 4096, at error rates
        from 0.1 to 0.001.
        """
        purity = float(shares @ shares)
        gain = 0.32 * purity / (1 - 0.82 * purity) * min(1.0, (1024 / self.code.n) ** 0.15)
        return math.pow(self.error_rate(row, noise), 1 + gain)

    def stage_error_rates(
        self, coefficients: Matrix, taps: Matrix, noise: FloatArray, shares: FloatArray
    ) -> list[float]:
        stages = zip(coefficients, noise.tolist(), shares, strict=True)
        return [self.stage_error_rate(a, total, own) for a, total, own in stages]


class ListModel(PlainModel):
    """Polar lattices whose failed checks go to lists of at most ``cap`` paths."""

    def __init__(self, code: PolarCode, cap: int) -> None:
        super().__init__(code)
        self._cap = cap

    def _curve(self, row: Row) -> ErrorCurve:
        digits = self.code.sum_digits(row)
        assert digits.check is not None
        covered, bits = digits.check.covered, len(digits.check.parity)
        if self.code.lists.cascade or self._cap == 1:
            return CascadeErrorCurve(digits.low, self.code.lists.up_to(self._cap), covered, bits)
        return ListErrorCurve(digits.low, self._cap, covered, bits)

    def stage_error_rate(self, row: Row, noise: float, shares: FloatArray) -> float:
        # The signals' light tails help by about half as much again as their steady energy. The
        # factor is from bench/fit_self_noise.py.
        return self.relieved_error_rate(row, noise, 1.5 * float(shares @ shares))

    def relieved_error_rate(self, row: Row, noise: float, purity: float) -> float:
        """The error rate where the variance of the noise's energy is less by the share ``purity``.

        A list fails mostly on the frames whose noise is strongest. Gaussian noise varies in energy
        by 2/n, relatively, but a shaped signal hardly at all. Where the error rate goes as
        noise^slope, taking out that variance scales it by exp(−slope²·purity/n).
        """
        low, high = (max(self.error_rate(row, noise * math.exp(d)), 1e-300) for d in (-0.02, 0))
        slope = math.log(high / low) / 0.02
        return self.error_rate(row, noise * math.exp(-min(slope * purity / self.code.n, 0.2)))


@functools.lru_cache(maxsize=16)
def polar_model(code: PolarCode, cap: int | None = None) -> PlainModel:
    """The model of a code, for a receiver whose lists may have a cap."""
    return ListModel(code, cap or code.list_size) if code.list_size > 1 else PlainModel(code)


def error_model(code: Code) -> ErrorModel:
    """The model of any code."""
    if isinstance(code, PolarCode):
        return polar_model(code)
    assert isinstance(code, ClassicalCode)
    return ClassicalModel(code)
