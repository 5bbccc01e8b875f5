"""Successive decoding of integer sums: the filters and rates of Theorems 2, 4 and 5."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import FloatArray, refuse
from cfma.theory import arguments
from cfma.theory.arguments import IntArray
from cfma.theory.mmse import Mmse, source_weights

TOLERANCE = 1e-9  # Bits. Rates that differ by less count as equal.
_LEAST_POWER = 1e-100  # Stands in for P = 0, where the rates are limits of 0/0.


def resolution(snr: FloatArray) -> FloatArray:
    """`TOLERANCE`, widened at a total SNR so high that the last bit of β moves the rates more."""
    return np.asarray(np.maximum(TOLERANCE, 2e-15 * np.sqrt(snr)))


def least_limits(limits: FloatArray) -> FloatArray:
    """Each user's least of the ``(..., L, K)`` limits; all zeros where a sum cannot be decoded."""
    rates = limits.min(axis=-2)
    decodable = rates.min(axis=-1, keepdims=True) >= -TOLERANCE
    return np.where(decodable, np.maximum(rates, 0), 0.0)


@dataclass(frozen=True, eq=False)
class Filters:
    """The MMSE receiver for L sums. Leading axes are those of the arguments, broadcast.

    With v_k = β_k·x_k + γ_k·s_k, stage l estimates its sum A_l·v in either of two equal ways::

        alpha[l]·y − Σ_{m<l} lam[l, m]·(A_m·v)          from the sums already decoded
        feedforward[l]·y − Σ_{m<l} feedback[l, m]·e_m   from their errors e = estimate − sum

    Attributes:
        alpha: ``(..., L)``, the paper's α₁, α₂, ….
        lam: ``(..., L, L)``, strictly lower triangular. The paper's λ is ``lam[1, 0]``.
        feedforward: ``(..., L)``, the paper's F.
        feedback: ``(..., L, L)``, the Cholesky factor L with its columns scaled to a unit diagonal.
        stage_noise: ``(..., L)``, the variances N_l = P·L_ll² of the errors.
        stage_rates: ``(..., L, K)``, ½·log₂(β_k²·P / N_l): the limit that stage l puts on user k.
            It is infinite where A_lk = 0, and negative where the sum cannot be decoded at all.

    Examples:
        >>> from cfma import theory
        >>> print(theory.filters([1, 2**0.5], 4, [[1, 1]], [1, 1.4]).stage_noise.round(3))
        [0.911]
    """

    alpha: FloatArray
    lam: FloatArray
    feedforward: FloatArray
    feedback: FloatArray
    stage_noise: FloatArray
    stage_rates: FloatArray


@dataclass(frozen=True, eq=False)
class Stages:
    """A channel and the sums decoded from it, as checked arrays whose leading axes broadcast."""

    gains: FloatArray
    power: FloatArray
    coefficients: IntArray
    beta: FloatArray
    interference: FloatArray | None = None
    gamma: FloatArray | None = None

    def mmse(self) -> Mmse:
        """The estimates of A·v/√P, which stay finite as P goes to 0."""
        amplitude = np.sqrt(np.maximum(self.power, _LEAST_POWER))[..., None, None]
        known = None
        if self.interference is not None:
            level = np.sqrt(self.interference)[..., None, :]
            gamma = 0.0 if self.gamma is None else self.gamma[..., None, :]
            known = level, self.coefficients * (gamma * level / amplitude)
        sums = self.coefficients * self.beta[..., None, :]
        return Mmse(source_weights(self.gains[..., None, :] * amplitude, sums, known))

    def limits(self, mmse: Mmse) -> FloatArray:
        """`Filters.stage_rates`, from `mmse`."""
        deviation = np.maximum(mmse.deviations, 1e-300)
        rates = np.log2(np.abs(self.beta))[..., None, :] - np.log2(deviation)[..., None]
        return np.where(self.coefficients != 0, rates, np.inf)

    def rates(self) -> FloatArray:
        """The message rates."""
        return least_limits(self.limits(self.mmse()))


def _checked(
    gains: ArrayLike,
    power: ArrayLike,
    coefficients: ArrayLike,
    beta: ArrayLike,
    interference: ArrayLike | None,
    gamma: ArrayLike | None,
    *,
    square: bool,
) -> Stages:
    h = arguments.gains(gains)
    p = arguments.power(power, h)
    a = arguments.matrix(coefficients, h.size, square=square)
    b = arguments.beta(beta, h.size)
    q = None if interference is None else arguments.interference(interference, h.size)
    g = None if gamma is None else arguments.per_user("gamma", gamma, h.size)
    by_user = {"beta": b, "interference": q, "gamma": g}
    batch = arguments.batch_shape(
        power=p.shape, **{name: x.shape[:-1] for name, x in by_user.items() if x is not None}
    )
    return Stages(h, np.broadcast_to(p, batch), a, b, q, g)


def message_rates(
    gains: ArrayLike,
    power: ArrayLike,
    coefficients: ArrayLike,
    beta: ArrayLike,
    interference: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
) -> FloatArray:
    """The message rates of Theorems 2 and 4, and with interference those of Theorem 5.

    R_k is the least of ½·log₂(β_k²·P / N_l) over the sums l that user k takes part in. Where one
    of these is negative, that sum cannot be decoded, and **every** user's rate is returned as 0.

    Args:
        gains: h, ``(K,)``, for 1 to 64 users.
        power: P, linear, of any shape.
        coefficients: A, ``(K, K)`` integers of full rank. Its rows are decoded in order.
        beta: β, ``(..., K)``, nonzero.
        interference: The powers Q_k as received, ``(..., K)``.
        gamma: γ, ``(..., K)``. The default, 0, treats the interference as noise.

    Returns:
        ``(..., K)`` rates in bits per real sample.

    Examples:
        >>> from cfma import theory
        >>> print(theory.message_rates([1, 2**0.5], 4, [[1, 1], [0, 1]], [1, 1.4]).round(3))
        [1.067 0.783]
    """
    return _checked(gains, power, coefficients, beta, interference, gamma, square=True).rates()


def filters(
    gains: ArrayLike,
    power: ArrayLike,
    coefficients: ArrayLike,
    beta: ArrayLike,
    interference: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
) -> Filters:
    """The filters and noises behind `message_rates`, which takes the same arguments.

    Here ``coefficients`` may also have fewer rows than there are users.

    Examples:
        >>> from cfma import theory
        >>> print(theory.filters([1, 2**0.5], 4, [[1, 1], [0, 1]], [1, 1.4]).alpha.round(3))
        [0.917 0.027]
    """
    stages = _checked(gains, power, coefficients, beta, interference, gamma, square=False)
    mmse = stages.mmse()
    if not mmse.deviations.all():
        raise refuse("beta", beta, "its entries are too far apart to resolve every sum")
    amplitude = np.sqrt(stages.power)[..., None]
    return Filters(
        alpha=-mmse.innovations[..., 0] * amplitude,
        lam=np.tril(mmse.innovations[..., 1:], -1),
        feedforward=mmse.unit_root[..., 1:, 0] * amplitude,
        feedback=mmse.unit_root[..., 1:, 1:],
        stage_noise=(mmse.deviations * amplitude) ** 2,
        stage_rates=stages.limits(mmse),
    )
