"""The matrix and β that reach wanted rates.

The users are split into groups, decoded in turn with the later groups as noise. A group of one is
plain cancellation. A larger group is the paper's scheme: the sum of its users, then all but one
of them singly.

A group is built backwards, from the user that is never decoded singly. Scale β so that the sum
is decodable when β_k ≥ 2^R_k for every user and its noise N/P is at most 1. For the set S of users
so far, let G = 1 + P·‖h_S‖², c = h_S·β_S, and let ρ be the N/P of their sum alone. A further user
k, decoded just before them, gives

    ρ' = ρ + (G/G')·(β_k − P·h_k·c/G)²        and its own stage the rate ½·log₂(ρ'·G' / (ρ·G)).

So its rate fixes β_k, as a root of a quadratic. On the dominant face, ρ is the same for every
order of S, and a larger c only helps the users to come. Keeping the larger root and the largest c
for each set therefore covers all K! orders and all roots exactly, in K·2^K steps.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import FloatArray
from cfma.theory import arguments
from cfma.theory.arguments import IntArray
from cfma.theory.capacity import Polymatroid, unreachable
from cfma.theory.stages import TOLERANCE, Stages, resolution

_ROUNDING = 1e-11  # Relative. Values of ρ or c that are closer count as equal.
_BACKOFF_STEP = 1e-5  # Bits: how closely the back-off is maximised off the dominant face.


@dataclass(frozen=True, eq=False)
class Solution:
    """A choice of sums and scales, and what it achieves.

    Attributes:
        coefficients: A, ``(K, K)``.
        beta: β, ``(K,)``, with |β₁| = 1.
        rates: ``(K,)``, the `message_rates` of this A and β.

    Examples:
        >>> from cfma import theory
        >>> print(theory.solve_beta([1, 1], 7.5, rates=[1, 1]).coefficients.tolist())
        [[1, 1], [0, 1]]
    """

    coefficients: IntArray
    beta: FloatArray
    rates: FloatArray


class _SumGroup(NamedTuple):
    noise: float  # ρ
    alignment: float  # c
    members: tuple[tuple[int, float], ...]  # (user, β), the last decoded first


def next_beta(
    noise: float, alignment: float, spread: float, gain: float, growth: float
) -> tuple[float, float]:
    """The β of one more user in a group, and the new ρ, by the formula above.

    ``spread`` is G, ``gain`` is |h_k|·√P, ``alignment`` is c·√P, and ``growth`` is 4^R_k.
    """
    ratio = spread / (spread + gain * gain)
    centre = gain * alignment / spread
    offset = max(math.sqrt(max(noise * (growth - 1 / ratio), 0.0)), math.sqrt(growth) - centre)
    return centre + offset, noise + ratio * offset * offset


class _OrderSearch:
    """The search over groups and orders on one channel. Sets of users are bit masks."""

    def __init__(self, h: FloatArray, power: float) -> None:
        self.amplitudes: list[float] = (np.abs(h) * math.sqrt(power)).tolist()
        self.region = Polymatroid(h, power)
        self.snr = self.region.snr

    def groups(self, later: int, growth: list[float]) -> dict[int, _SumGroup]:
        """Every group that can be decoded with the users ``later`` as noise."""
        floor = 1 + self.snr[later]
        scale = floor**-0.5
        users = [(k, g * scale) for k, g in enumerate(self.amplitudes) if not later >> k & 1]
        found: dict[int, _SumGroup] = {}
        layer = {0: _SumGroup(0.0, 0.0, ())}
        while layer:
            grown: dict[int, _SumGroup] = {}
            for mask, (noise, alignment, members) in layer.items():
                spread = 1 + self.snr[mask] / floor
                # Among ties the first wins, and this order makes that the paper's matrix.
                for k, gain in reversed(users) if mask else users:
                    joined = mask | 1 << k
                    if joined == mask:
                        continue
                    beta, rho = next_beta(noise, alignment, spread, gain, growth[k])
                    if rho > 1 + _ROUNDING:
                        continue
                    c = alignment + gain * beta
                    best = grown.get(joined)
                    if (
                        best is None
                        or rho < best.noise * (1 - _ROUNDING)
                        or (
                            rho <= best.noise * (1 + _ROUNDING)
                            and c > best.alignment * (1 + _ROUNDING)
                        )
                    ):
                        grown[joined] = _SumGroup(rho, c, (*members, (k, beta)))
            found |= grown
            layer = grown
        return found

    def plan(self, rates: list[float]) -> tuple[_SumGroup, ...] | None:
        """The fewest groups that reach ``rates``, in decoding order, or None."""
        growth = [4.0**rate for rate in rates]
        everyone = len(self.snr) - 1
        plans: dict[int, tuple[_SumGroup, ...]] = {0: ()}
        queue = [0]
        for later in queue:
            for mask, group in self.groups(later, growth).items():
                if later | mask not in plans:
                    plans[later | mask] = (group, *plans[later])
                    queue.append(later | mask)
            if everyone in plans:
                return plans[everyone]
        return None

    def farthest(self, start: list[float], room: list[float]) -> tuple[_SumGroup, ...] | None:
        """The plan with the largest equal addition to ``start``, each capped by ``room``."""

        def attempt(level: float) -> tuple[_SumGroup, ...] | None:
            return self.plan(
                [max(r + min(level, cap), 0.0) for r, cap in zip(start, room, strict=True)]
            )

        low, high = 0.0, max(room)
        if best := attempt(high):
            return best
        best = attempt(low) or attempt(-TOLERANCE / 2)
        while best and high - low > _BACKOFF_STEP:
            middle = (low + high) / 2
            if plan := attempt(middle):
                best, low = plan, middle
            else:
                high = middle
        return best

    def fraction(self, rates: list[float]) -> float:
        """A fraction of ``rates`` that is reachable, within 0.1% of the largest."""
        low, high = 0.0, self.region.fraction(rates)
        if self.plan([high * r for r in rates]):
            return high
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if self.plan([middle * r for r in rates]) else (low, middle)
        return low


def _assemble(h: FloatArray, power: float, plan: tuple[_SumGroup, ...]) -> Solution:
    coefficients = np.zeros((h.size, h.size), np.int64)
    beta = np.empty(h.size)
    row = 0
    for group in plan:
        for place, (k, scale) in enumerate(group.members):
            beta[k] = -scale if h[k] < 0 else scale
            coefficients[row, k] = 1
            if place:
                coefficients[row + len(group.members) - place, k] = 1
        row += len(group.members)
    beta /= beta[0]
    return Solution(coefficients, beta, Stages(h, np.asarray(power), coefficients, beta).rates())


def solve_beta(gains: ArrayLike, power: float, rates: ArrayLike) -> Solution:
    """A matrix and β whose message rates are at least ``rates`` (to within 1e-9 bit).

    The matrices searched decode groups of users in turn, each by its sum and then user by user.
    They include the paper's matrices in every order, and successive cancellation. On the dominant
    face the search over them is exact.

    Rates inside the region all get the same back-off, as large as can be reached. A user that
    meets a capacity limit stops there, and the others go on.

    Args:
        gains: h, for 1 to 8 users, of either sign.
        power: P, linear.
        rates: One for each user, in bits per real sample.

    Raises:
        InfeasibleError: No such matrix reaches the rates. The message gives rates that one does.

    Examples:
        >>> from cfma import theory
        >>> print(theory.solve_beta([1, -1.2, 2], 8, rates=[0.7, 0.8, 0.9]).rates.round(3))
        [0.852 0.952 1.052]
    """
    h = arguments.gains(gains, most=Polymatroid.MAX_USERS)
    p = arguments.one_power(power, h)
    wanted: list[float] = arguments.rates(rates, h.size, batch=False).tolist()
    search = _OrderSearch(h, p)
    room = search.region.headroom(wanted)
    if min(room) < -TOLERANCE / 2:
        raise unreachable(wanted, p, search.fraction(wanted))
    if plan := search.farthest(wanted, room):
        solution = _assemble(h, p, plan)
        if (solution.rates - wanted).min() >= -resolution(p * (h @ h)):
            return solution
    reason = "inside the capacity region, but no matrix of sums and cancellations reaches them"
    raise unreachable(wanted, p, search.fraction(wanted), reason)


def reachable(gains: ArrayLike, power: ArrayLike, rates: ArrayLike) -> NDArray[np.bool_]:
    """Whether `solve_beta` reaches each of ``rates``, ``(..., K)``. ``power`` broadcasts.

    Examples:
        >>> from cfma import theory
        >>> print(theory.reachable([1, 1], power=[7, 8], rates=[1, 1]))
        [False  True]
    """
    h = arguments.gains(gains, most=Polymatroid.MAX_USERS)
    p = arguments.power(power, h)
    wanted = arguments.rates(rates, h.size)
    batch = arguments.batch_shape(power=p.shape, rates=wanted.shape[:-1])
    rows = np.broadcast_to(np.maximum(wanted - TOLERANCE / 2, 0), (*batch, h.size))
    search = functools.lru_cache(maxsize=1)(functools.partial(_OrderSearch, h))
    cases = zip(np.broadcast_to(p, batch).flat, rows.reshape(-1, h.size).tolist(), strict=True)
    found = [search(float(each)).plan(row) is not None for each, row in cases]
    return np.array(found, bool).reshape(batch)[()]
