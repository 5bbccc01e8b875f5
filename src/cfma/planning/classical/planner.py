"""Finds the power, the rates or the error rate of a link on a classical lattice.

Scales are integers here, so the planner scores lists of candidates and keeps the best.
"""

import bisect
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from cfma._util import BadValueError, FloatArray, InfeasibleError, listed
from cfma.codes import MAX_RADIX, ClassicalCode, Scales, checked_length, frame_bits
from cfma.link import Link, arguments
from cfma.planning.assemble import assemble
from cfma.planning.classical.candidates import HOPELESS, Candidates, ErrorPredictor
from cfma.planning.classical.search import CandidateSearch
from cfma.planning.ideal import IdealDesign, Nesting, OperatingPoint
from cfma.planning.request import MIN_FER, Request
from cfma.planning.roots import rising_root

Radices = tuple[int, ...]
Family = Callable[[float], Candidates]  # The candidates to try at a power.

_USUAL_FER = 1e-3
_TINY = 1e-300
_STRIDE_DB = 3.0
_TUNED = 8  # The best candidates, whose γ is refined.
_FINALISTS = 3


def _power(snr_db: float) -> float:
    return math.pow(10, snr_db / 10)


class ClassicalPlanner:
    """Designs the link for one request."""

    def __init__(self, request: Request, name: str) -> None:
        checked_length(name, request.n)
        if request.list_size != 1:
            raise BadValueError(
                f"list_size is {request.list_size}; it must be 1, since {name}'s quantizer is exact"
            )
        self._request = request
        self._name = name
        self._predictor = ErrorPredictor(request, name)

    def plan(self) -> Link:
        request = self._request
        if request.rates is None:
            assert request.snr_db is not None and request.fer is not None
            least = (2,) * request.users
            link = self._highest_rates(request.snr_db, request.fer)
        else:
            least = tuple(self._radix(rate) for rate in request.rates)
            if request.snr_db is None:
                assert request.fer is not None
                link = self._least_power(least, request.fer)
            else:
                link = self._lowest_error_rate(least, request.snr_db)
        if link is None:
            raise self._unreachable(least)
        return link

    def _radix(self, rate: float) -> int:
        n = self._request.n
        bits = max(math.ceil(rate * n - 1e-6), rate > 0)
        return next(m for m in range(1, MAX_RADIX + 1) if frame_bits(n, m) >= bits)

    def _families(self, least: Radices) -> list[tuple[Family, float]]:
        """Each kind of design that the request allows, and the highest snr_db that it can have."""
        request, search = self._request, CandidateSearch(self._request, self._predictor, least)

        def fixed(each: Candidates) -> Family:
            return lambda _: each

        families = []
        if request.matrices is not None:
            make = search.relay if request.is_relay else search.given
            families.append((fixed(make(np.array(request.matrices))), request.allows_one_sum))
        elif request.scheme == "sic" or request.users == 1:
            families.append((fixed(search.cancellation_only()), request.allows_one_sum))
        else:
            plain = search.cancellation_only()
            if request.allows_one_sum or (request.users > 2 and len(request.gains) == 1):
                families.append((fixed(search.stacked()), True))
            families.append((lambda power: plain + search.free(power), False))
        limits = [(family, request.max_power(one_sum)) for family, one_sum in families]
        return [(family, 10 * math.log10(most)) for family, most in limits if most > 0]

    def _ranked(
        self, each: Candidates, snr_db: float, tune: bool = True
    ) -> tuple[Candidates, FloatArray]:
        """The candidates and their scores, best first. Among the flawless the smallest wins."""
        power = _power(snr_db)
        scores = self._predictor.scores(each, power)
        # Tuning γ does not halve a noise that is far too large.
        tune = tune and scores.min(initial=np.inf) < 2 * HOPELESS
        if tune and self._request.interference is not None and not each.is_one_sum:
            best = np.argsort(scores)[:_TUNED]
            tuned, scores[best] = self._tuned(each[best], power)
            each = dataclasses.replace(each, precoding=each.precoding.copy())
            each.precoding[best] = tuned.precoding
        order = np.lexsort((np.log(each.shaping).sum(axis=1), np.maximum(scores, MIN_FER / 2)))
        return each[order], scores[order]

    def _tuned(self, each: Candidates, power: float) -> tuple[Candidates, FloatArray]:
        """A compass search over γ."""
        users, rows = self._request.users, np.arange(len(each))
        axes = np.vstack([np.eye(users), np.ones(users)])
        moves = np.vstack([np.zeros(users), axes, -axes]) / self._request.gains[0]
        for step in 0.2 * 0.5 ** np.arange(6):
            trials = each[np.repeat(rows, len(moves))]
            moved = trials.precoding + step * np.tile(moves, (len(each), 1))
            trials = dataclasses.replace(trials, precoding=moved)
            scores = self._predictor.scores(trials, power)
            best = rows * len(moves) + scores.reshape(-1, len(moves)).argmin(axis=1)
            each = trials[best]
        return each, scores[best]

    def _build(self, each: Candidates, snr_db: float) -> Link:
        """The link of the first candidate."""
        request, each = self._request, each[:1]
        users = zip(*(a[0].tolist() for a in (each.fine, each.radix, each.shaping)), strict=True)
        frac_bits = int(self._predictor.frac_bits(each, _power(snr_db))[0])
        code = ClassicalCode(self._name, request.n, [Scales(*u) for u in users], frac_bits)
        scales = each.signs[0] * each.shaping[0] * self._predictor.deviation
        matrices = tuple(tuple(map(tuple, matrix)) for matrix in each.matrices[0].tolist())
        point = OperatingPoint(request, _power(snr_db), np.array(code.message_bits) / request.n)
        ideal = IdealDesign(matrices, Nesting.OWN, scales, each.precoding[0])
        return assemble(point, ideal, code, scales, snr_db)

    def _lowest_error_rate(self, least: Radices, snr_db: float) -> Link | None:
        links = []
        for family, top_db in self._families(least):
            if snr_db <= top_db:
                each, scores = self._ranked(family(_power(snr_db)), snr_db)
                if len(each) and scores[0] < HOPELESS:
                    links.append(self._build(each, snr_db))
        return min(links, key=lambda link: link.fer, default=None)

    def _highest_rates(self, snr_db: float, fer: float) -> Link | None:
        links: dict[int, Link] = {}

        def fails(radix: int) -> bool:
            link = self._lowest_error_rate((radix,) * self._request.users, snr_db)
            if link is not None and link.fer <= fer:
                links[radix] = link
            return radix not in links

        bisect.bisect(range(2, int(2**arguments.MAX_RATE) + 1), False, key=fails)
        return links[max(links)] if links else None

    def _least_power(self, least: Radices, fer: float) -> Link | None:
        best = None
        for family, top_db in self._families(least):
            top_db = top_db if best is None else min(top_db, best.snr_db - 0.01)
            best = self._least_in(family, top_db, least, fer) or best
        return best

    def _least_in(self, family: Family, top_db: float, least: Radices, fer: float) -> Link | None:
        limit = -math.log1p(-fer)
        # No user beats its own capacity.
        alone = ((np.square(least) - 1) / np.square(self._request.gains)).max()
        floor_db = min(10 * math.log10(alone), top_db)
        for high in [*np.arange(floor_db, top_db, _STRIDE_DB).tolist(), top_db]:
            each, scores = self._ranked(family(_power(high)), high)
            if (scores <= limit).any():
                break
        else:
            return None

        # Whatever fails at one power is no longer needed below it.
        low = high - 2 * _STRIDE_DB
        each = each[: max(_FINALISTS, int((scores <= limit).sum()))]
        while high - low > 0.05:
            middle = (low + high) / 2
            ranked, scores = self._ranked(each, middle, tune=high - low > 1)
            if scores[0] <= limit:
                high, each = middle, ranked[: max(_FINALISTS, int((scores <= limit).sum()))]
            else:
                low = middle
        # A link's own prediction, with its integer taps, has the last word.
        for place in range(min(_FINALISTS, len(each))):
            if link := self._trimmed(each[place:], high, top_db, fer):
                return link
        return None

    def _trimmed(self, each: Candidates, near_db: float, top_db: float, fer: float) -> Link | None:
        def spare(snr_db: float) -> float:
            return math.log(fer / max(self._build(each, snr_db).fer, _TINY)) - 1e-3

        for width in (0.1, 1, 5):
            snr_db = rising_root(spare, near_db - 0.1, min(near_db + width, top_db), 1e-3)
            fits = (
                self._predictor.frac_bits(each, _power(snr_db))[0]
                >= self._predictor.least_frac_bits
            )
            if fits and (link := self._build(each, snr_db)).fer <= fer:
                return link
        return None

    def _unreachable(self, least: Radices) -> InfeasibleError:
        request = self._request
        fer = _USUAL_FER if request.fer is None else request.fer
        asked = "1 bit a sample, their lowest rate,"
        if request.rates is not None:
            asked = f"rates ({listed(request.rates)})"
        where = "at any power" if request.snr_db is None else f"at snr_db {request.snr_db:g}"
        scheme = " by successive cancellation" * (request.scheme == "sic")
        scheme += " with these coefficients" * (request.matrices is not None)
        snr_db = request.snr_db
        if snr_db is None:
            snr_db = math.floor(100 * max(top for _, top in self._families(least))) / 100
        offers = [
            f"rates ({listed(np.floor(np.array(link.rates) * 1000) / 1000)}) are reachable at "
            f"snr_db {math.ceil(link.snr_db * 100 - 1e-6) / 100:g} and fer {fer:g}"
            for link in (
                None if request.rates is None else self._highest_rates(snr_db, fer),
                None if request.snr_db is None else self._least_power(least, fer),
            )
            if link is not None
        ]
        offer = "; ".join(offers) or (
            f"no positive rates are reachable at fer {fer:g}, since β comes in coarse steps; "
            "polar lattices allow any β"
        )
        return InfeasibleError(
            f"multiples of {self._name} cannot reach {asked}{scheme} {where}; {offer}"
        )
