"""The search for the matrices, β and γ with the widest margin.

One receiver on a clean channel has a closed form. Everything else starts from a seeded cloud of
scales, keeps the best few for each choice of matrices, and climbs from those.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cfma._util import FloatArray, InfeasibleError
from cfma.codes import Matrix
from cfma.planning.ideal import IdealDesign, Nesting, OperatingPoint
from cfma.theory import reachable, solve_beta

_CLOUD = 400
_CLIMBS = 5
_FEW = 5  # Users, up to which the closed form takes no time to speak of.
_RIVAL = 0.15  # Bits: designs this close to the best are followed to nearby points.


def _matrix(rows: FloatArray) -> Matrix:
    return tuple(map(tuple, rows.astype(np.int64).tolist()))


def _has_closed_form(point: OperatingPoint) -> bool:
    request = point.request
    clean = request.interference is None or not request.interference.any()
    return (
        clean and len(request.gains) == 1 and request.matrices is None and bool(point.rates.all())
    )


class MarginSearch:
    """Finds the ideal design with the widest margin, at one point of a request after another."""

    def __init__(self) -> None:
        self._searched: OperatingPoint | None = None
        self._rivals: list[IdealDesign] = []

    def surplus(self, point: OperatingPoint, margin: float) -> float:
        """A number with the sign of the best margin less ``margin``, and about its size."""
        request = point.request
        if request.users > _FEW and request.scheme == "cfma" and _has_closed_form(point):
            # The best margin would take a bisection of its own.
            return 0.1 if reachable(request.gains[0], point.power, point.rates + margin) else -0.1
        return self.best(point).margin - margin

    def best(self, point: OperatingPoint) -> IdealDesign:
        request = point.request
        if _has_closed_form(point):
            return _closed_forms(point, 0)[0]
        fits = not request.allows_one_sum or point.power <= request.max_power(one_sum=False)
        starts = [a for a in self._rivals if fits or len(a.matrices[0]) == 1]
        if not starts or not self._is_near(point):
            self._searched = point
            starts = [*starts[:1], *_one_sum_start(point)]
            if fits or request.matrices is not None:
                starts += _cloud_starts(point)
        ends = sorted(map(point.polished, starts), key=lambda ideal: -ideal.margin)
        leaders = {a.matrices: a for a in reversed(ends) if a.margin > ends[0].margin - _RIVAL}
        self._rivals = sorted(leaders.values(), key=lambda ideal: -ideal.margin)
        return ends[0]

    def _is_near(self, point: OperatingPoint) -> bool:
        """Whether the leaders of the last cloud still include the best."""
        last = self._searched
        if last is None:
            return False
        moved = abs(math.log2(point.power / last.power)) / 2
        return bool(moved + np.abs(point.rates - last.rates).max() < _RIVAL)


def _cancellation_order(gains: FloatArray, point: OperatingPoint) -> Matrix:
    """Plain cancellation: each time, the user with the most room under all that remain."""
    snr = gains**2 * point.power
    left, order = list(range(len(gains))), []
    while left:
        room = np.log2((1 + snr[left].sum()) / (1 + snr[left].sum() - snr[left])) / 2
        order.append(left.pop(int(np.argmax(room - point.rates[left]))))
    return _matrix(np.eye(len(gains))[order])


def _closed_forms(point: OperatingPoint, receiver: int) -> list[IdealDesign]:
    """One receiver's best ideal designs on the clean channel, the best first."""
    request = point.request
    gains, zeros = request.gains[receiver], np.zeros(request.users)
    found = [(_cancellation_order(gains, point), np.sign(gains))]
    if request.scheme == "cfma":
        try:
            # Only the differences of the rates matter, as all get the same back-off.
            solution = solve_beta(gains, point.power, point.rates - point.rates.min())
            found.append((_matrix(solution.coefficients.astype(np.float64)), solution.beta))
        except InfeasibleError:
            pass  # Cancellation still gives a margin, a negative one, for the caller to follow.
    ideals = [
        IdealDesign(
            (a,),
            Nesting.OWN,
            beta,
            zeros,
            float(point.margins(receiver, a, Nesting.OWN, beta, None).min()),
        )
        for a, beta in found
    ]
    return sorted(ideals, key=lambda ideal: -ideal.margin)


def _one_sum_start(point: OperatingPoint) -> Iterator[IdealDesign]:
    """Theorem 6: the sum of all users, with β along the gains."""
    request = point.request
    if request.allows_one_sum and request.matrices is None:
        ones = (1,) * request.users
        yield IdealDesign(((ones,),), Nesting.STACKED, request.gains[0], np.zeros(request.users))


def _candidates(point: OperatingPoint, receiver: int) -> list[Matrix]:
    """The matrices that a receiver may use, for β with the signs of the first receiver's gains."""
    request = point.request
    if request.matrices is not None:
        return [request.matrices[receiver]]
    if request.users == 2:
        shapes = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
        # With one receiver a free β makes larger coefficients pointless; with several it is shared.
        for a in (1, 2, 3, 4) if len(request.gains) > 1 else (1,):
            if request.scheme == "cfma":
                shapes += [[[1, a], [0, 1]], [[a, 1], [1, 0]]]
        matrices = [np.array(shape) for shape in shapes]
    else:
        matrices = [np.array(ideal.matrices[0]) for ideal in _closed_forms(point, receiver)]
    signs = np.sign(request.gains[receiver] * request.gains[0])
    return [_matrix(np.where(a.sum(axis=1, keepdims=True) > 1, a * signs, a)) for a in matrices]


def _cloud(point: OperatingPoint) -> tuple[FloatArray, FloatArray]:
    """Scales β and γ/β to try, ``(count, users)`` each."""
    request, rng = point.request, np.random.default_rng(0)
    users, first = request.users, request.gains[0]
    centres = [np.exp2(point.rates) * np.sign(first)]
    for receiver, gains in enumerate(request.gains):
        if request.matrices is None:
            closed = _closed_forms(point, receiver)[0].beta
            centres += [np.abs(beta) * np.sign(first) for beta in (gains, closed)]
            continue
        # Along the gains in the first sum that each user takes part in.
        a = np.array(request.matrices[receiver])
        aligned = gains / a[np.argmax(a != 0, axis=0), np.arange(users)]
        centres += [aligned, np.abs(centres[0]) * np.sign(aligned)]
    beta = np.array(list(itertools.islice(itertools.cycle(centres), _CLOUD)))
    spread = rng.choice([0.03, 0.3, 1.0], (_CLOUD, 1))
    spread[: len(centres)] = 0
    beta *= np.exp2(spread * rng.standard_normal(beta.shape))
    if request.matrices is not None:
        beta *= np.where((spread == 1) & (rng.random(beta.shape) < 0.3), -1, 1)
    share = np.where(rng.random((_CLOUD, 1)) < 0.5, rng.random((_CLOUD, 1)), rng.random(beta.shape))
    if request.interference is None:
        return beta, np.zeros_like(beta)
    # A share of 1 subtracts the interference as it arrives, which strong interference calls for.
    return beta, np.where(request.interference > 0, (1 - share**2) / first, 0.0)


def _cloud_starts(point: OperatingPoint) -> list[IdealDesign]:
    request = point.request
    nesting = Nesting.SHARED if request.is_relay else Nesting.OWN
    candidates = [_candidates(point, receiver) for receiver in range(len(request.gains))]
    beta, precoding = _cloud(point)
    varied = precoding if point.varies_gamma(tuple(c[0] for c in candidates)) else None
    scores = [
        np.array([point.margins(i, a, nesting, beta, varied).min(axis=-1) for a in matrices])
        for i, matrices in enumerate(candidates)
    ]
    if len(scores) == 1:
        choices = [((m,), row, scores[0][m, row]) for m, row in np.ndindex(scores[0].shape)]
    else:
        best = np.transpose([score.argmax(axis=0) for score in scores]).tolist()
        worst = np.min([score.max(axis=0) for score in scores], axis=0)
        choices = [(tuple(best[row]), row, worst[row]) for row in range(_CLOUD)]
    # The leader of each choice of matrices and signs comes before any runner-up.
    leaders: dict[tuple[tuple[int, ...], bytes], tuple[tuple[int, ...], int]] = {}
    others = []
    for chosen, row, _ in sorted(choices, key=lambda choice: -choice[2]):
        key = chosen, (beta[row] * beta[row, 0] > 0).tobytes()
        if leaders.setdefault(key, (chosen, row)) != (chosen, row):
            others.append((chosen, row))
    return [
        IdealDesign(
            tuple(matrices[m] for matrices, m in zip(candidates, chosen, strict=True)),
            nesting,
            beta[row],
            precoding[row],
        )
        for chosen, row in [*leaders.values(), *others][:_CLIMBS]
    ]
