"""Two users: the cases of Theorem 3 and Lemma 1, and the regions of Theorems 1 and 2."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import FloatArray, refuse
from cfma.theory import arguments
from cfma.theory.arguments import IntArray
from cfma.theory.capacity import awgn_capacity
from cfma.theory.computation import computation_rates
from cfma.theory.stages import Stages

_PAPER_MATRICES = np.array([[[1, 1], [0, 1]], [[1, 1], [1, 0]]])
_SWEEP = 1500  # Values of β₂ around each corner.


@dataclass(frozen=True, eq=False)
class TwoUserCase:
    """What a first sum a reaches of the dominant face, with β₁ = 1 and b = (0, 1) or (1, 0).

    Leading axes are those of the power. NaN marks an interval that is empty.

    Attributes:
        case: 1 if no point of the face is reached, 2 if some are, and 3 if corners are too. For
            a = (1, 1), case 3 covers the whole face.
        strength: The paper's A = |h₁·h₂|·P / √(1 + P·‖h‖²).
        beta_interval: ``(..., 2)``, [β₂′, β₂″]: where the first sum has no more noise than a second
            with |det A| = 1. It is negative if h₁·h₂·a₁·a₂ is.
        corner_beta: ``(..., 2)``, the β₂ that give user 1, and user 2, their best computation rate.
            Inside the interval, they reach the corners.
        face: ``(..., 2, 2)``, the least and the greatest R₁ reached on the face with b = (0, 1),
            and with b = (1, 0). The first needs |a₁| = 1 and the second |a₂| = 1: otherwise the
            sum rate falls short by log₂|det A|.
        sum_capacity: C_sum. On the face, R₂ = C_sum − R₁.

    Examples:
        >>> from cfma import theory
        >>> print(theory.two_user_case([1, 2**0.5], power=1.2).beta_interval.round(3))
        [1.061 1.457]
    """

    case: IntArray
    strength: FloatArray
    beta_interval: FloatArray
    corner_beta: FloatArray
    face: FloatArray
    sum_capacity: FloatArray


def _full_sum(a: ArrayLike) -> IntArray:
    vector = arguments.vector(a, 2)
    if not vector.all():
        raise refuse("a", a, "both coefficients must be nonzero")
    return vector


def two_user_case(gains: ArrayLike, power: ArrayLike, a: ArrayLike = (1, 1)) -> TwoUserCase:
    """Theorem 3, and Lemma 1 for another first sum ``a``.

    Args:
        gains: (h₁, h₂), of either sign.
        power: P, linear, of any shape.
        a: Two nonzero integers.

    Examples:
        >>> from cfma import theory
        >>> print(theory.two_user_case([1, 2**0.5], power=[1, 1.2, 4]).case)
        [1 2 3]
    """
    h = arguments.gains(gains, 2, 2)
    p = arguments.power(power, h)
    vector = _full_sum(a)
    a1, a2 = np.abs(vector).astype(float)
    sign = np.prod(np.sign(vector)) * (-1 if h[0] * h[1] < 0 else 1)
    first, second, cross = 1 + h[0] ** 2 * p, 1 + h[1] ** 2 * p, abs(h[0] * h[1]) * p
    root = np.sqrt(1 + p * (h @ h))  # S
    strength = cross / root
    margin = strength * (1 + 1e-14)  # A power given as the threshold itself belongs above it.
    opens = a1 * a2 - 1 / (4 * a1 * a2)

    # The larger root of f, and the smaller from their product, which avoids a cancellation.
    spread = np.sqrt(4 * a1 * a2 * np.maximum(strength - opens, 0))
    high = (2 * a1 * a2 * cross + root * (1 + spread)) / (2 * a2**2 * first)
    low = np.minimum((a1 / a2) ** 2 * second / (first * high), high)
    with np.errstate(divide="ignore", over="ignore"):
        corners = a1 / a2 * np.stack([cross / first, second / cross], axis=-1)

    # A user's computation rate peaks at its corner's β₂ and is least at the far end.
    ends = np.stack([high, corners[..., 0], corners[..., 1], low], axis=-1)
    ends = np.clip(ends, low[..., None], high[..., None])
    noise = a1**2 + (a2 * ends) ** 2 + p[..., None] * (a1 * abs(h[1]) - a2 * ends * abs(h[0])) ** 2
    total = awgn_capacity(p * (h @ h))
    face = np.concatenate(
        [total[..., None] - np.log2(noise[..., :2]) / 2, np.log2(noise / ends**2)[..., 2:] / 2],
        axis=-1,
    ).reshape(*p.shape, 2, 2)

    exists = margin >= opens
    usable = exists[..., None] & (np.abs(vector) == 1)
    interval = np.sort(sign * np.stack([low, high], axis=-1))
    return TwoUserCase(
        case=np.where(usable.any(axis=-1), 2 + (margin >= a1 * a2), 1)[()],
        strength=strength,
        beta_interval=np.where(exists[..., None], interval, np.nan),
        corner_beta=sign * corners,
        face=np.where(usable[..., None], np.sort(face), np.nan),
        sum_capacity=total[()],
    )


def _beta_sweep(h: FloatArray, power: float, a: IntArray) -> FloatArray:
    """``(m, 2)`` scales that trace the rates of the sum ``a`` in fine steps, at any power.

    With β_j = centre + width·sinh(u), the other user's rate is its peak less log₂ cosh(u).
    """
    if not a.all():
        ratio = np.exp2(np.linspace(-1, 1, 2 * _SWEEP + 1) * awgn_capacity(power * (h @ h)))
        ratio = np.concatenate([ratio, -ratio])
        return np.stack([np.ones_like(ratio), ratio], axis=-1)
    root = np.sqrt(1 + power * (h @ h))
    steps = np.sinh(np.linspace(-1, 1, _SWEEP + 1) * np.arccosh(2 * root))
    sweeps = []
    for k in range(2):
        scaled = np.ones((steps.size, 2))
        scaled[:, 1 - k] = (h[0] * h[1] * power + root * steps) / (1 + h[k] ** 2 * power)
        sweeps.append(scaled / a)
    ends = two_user_case(h, power, a).beta_interval
    beta = np.concatenate([*sweeps, np.stack([np.ones(2), ends], axis=-1)])
    return np.compress((np.abs(beta) > 1e-20).all(axis=1), beta, axis=0)


def staircase(points: FloatArray) -> FloatArray:
    """The boundary of all pairs below any of ``points``, from the R₂ axis to the R₁ axis.

    It steps between neighbours, since a straight line would claim their time sharing.
    """
    ordered = points[np.lexsort((-points[:, 1], -points[:, 0]))]
    record = np.maximum.accumulate(ordered[:, 1])
    front = ordered[np.diff(record, prepend=-1) > 0][::-1]
    x, y = np.repeat(front, 2, axis=0).T
    return np.stack([np.r_[0, x], np.r_[y, 0]], axis=-1)


def computation_region(gains: ArrayLike, power: float, a: ArrayLike = (1, 1)) -> FloatArray:
    """The two-user region of Theorem 1 for the sum ``a``, over every β.

    Returns:
        Its boundary, ``(m, 2)``, in fine steps from the R₂ axis to the R₁ axis.

    Examples:
        >>> from cfma import theory
        >>> print(theory.computation_region([1, 1], power=15).max(axis=0).round(3))
        [2. 2.]
    """
    h = arguments.gains(gains, 2, 2)
    p = arguments.one_power(power, h)
    vector = _full_sum(a)
    return staircase(computation_rates(h, p, vector, _beta_sweep(h, p, vector)))


def message_region(
    gains: ArrayLike, power: float, coefficients: ArrayLike | None = None
) -> FloatArray:
    """The two-user region of Theorem 2 for one matrix, over every β and with no time sharing.

    The default is the union for the paper's two matrices: a = (1, 1), b = (0, 1) or (1, 0).

    Returns:
        Its boundary, ``(m, 2)``, in fine steps from the R₂ axis to the R₁ axis.

    Examples:
        >>> from cfma import theory
        >>> boundary = theory.message_region([1, 1], power=7.5)
        >>> print(boundary.sum(axis=1).max().round(3))  # The sum capacity.
        2.0
    """
    h = arguments.gains(gains, 2, 2)
    p = arguments.one_power(power, h)
    matrices = (
        _PAPER_MATRICES
        if coefficients is None
        else arguments.matrix(coefficients, 2, square=True)[None]
    )
    beta = _beta_sweep(h, p, matrices[0, 0])
    return staircase(Stages(h, np.asarray(p), matrices[:, None], beta).rates().reshape(-1, 2))
