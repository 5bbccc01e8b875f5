"""Finds the power, the rates or the error rate of a link on a classical lattice.

Scales are integers here, so the planner scores lists of candidates and keeps the best. A quick
search comes first. A wide one then looks for anything that works on clearly less power, so that
what the quick one misses cannot make an easier request need more power than a harder one.
"""

import bisect
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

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

_USUAL_FER = 1e-3
_TINY = 1e-300
_STRIDE_DB = 3.0
_TUNED = 8  # The best candidates, whose γ is refined.
_WIDELY_TUNED = 48
_FINALISTS = 3
_CLEARLY_DB = 0.12


class _Family(NamedTuple):
    """One kind of design: the candidates of each search at a power, and its highest snr_db."""

    quick: Callable[[float], Candidates]
    wide: Callable[[float], Candidates]
    top_db: float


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

    def _families(self, least: Radices) -> list[_Family]:
        """Each kind of design that the request allows."""
        request, search = self._request, CandidateSearch(self._request, self._predictor, least)
        families = []

        def add(
            quick: Callable[[float], Candidates],
            one_sum: bool,
            wide: Callable[[float], Candidates] | None = None,
        ) -> None:
            if (most := request.max_power(one_sum)) > 0:
                families.append(_Family(quick, wide or quick, 10 * math.log10(most)))

        def fixed(make: Callable[..., Candidates], *given: object) -> Callable[[float], Candidates]:
            made = functools.cache(lambda: make(*given))
            return lambda _: made()

        def widely(power: float) -> Candidates:
            each = search.free_widely(power)
            if request.interference is not None and len(each):
                # The best matrix depends on γ, and the best γ on the matrix.
                tuned = self._ranked(each, 10 * math.log10(power), _WIDELY_TUNED)[0][:_TUNED]
                each = tuned + search.variants(tuned, power)
            return plain(power) + each

        plain, matrices = fixed(search.cancellation_only), np.array(request.matrices)
        if request.is_relay:
            add(fixed(search.relay, matrices), request.allows_one_sum)
        elif request.matrices is not None:
            wide = fixed(search.given, matrices, True)
            add(fixed(search.given, matrices), request.allows_one_sum, wide)
        elif request.scheme == "sic" or request.users == 1:
            add(plain, request.allows_one_sum)
        else:
            if request.allows_one_sum or (request.users > 2 and len(request.gains) == 1):
                add(fixed(search.stacked), True)
            add(lambda power: plain(power) + search.free(power), False, widely)
        return families

    def _ranked(
        self, each: Candidates, snr_db: float, tune: int = _TUNED
    ) -> tuple[Candidates, FloatArray]:
        """The candidates and their scores, best first. Among the flawless the smallest wins.

        Args:
            tune: For how many of the best γ is refined.
        """
        power = _power(snr_db)
        scores = self._predictor.scores(each, power)
        # Tuning γ does not halve a noise that is far too large.
        worthwhile = tune and scores.min(initial=np.inf) < 2 * HOPELESS
        if worthwhile and self._request.interference is not None and not each.is_one_sum:
            best = np.argsort(scores)[:tune]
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

    def _best_at(self, least: Radices, snr_db: float, widely: bool) -> Link | None:
        links = []
        for family in self._families(least):
            if snr_db <= family.top_db:
                each, scores = self._searched(family, snr_db, widely)
                if len(each) and scores[0] < HOPELESS:
                    links.append(self._build(each, snr_db))
        return min(links, key=lambda link: link.fer, default=None)

    def _searched(
        self, family: _Family, snr_db: float, widely: bool
    ) -> tuple[Candidates, FloatArray]:
        search, tune = (family.wide, _WIDELY_TUNED) if widely else (family.quick, _TUNED)
        return self._ranked(search(_power(snr_db)), snr_db, tune)

    def _lowest_error_rate(self, least: Radices, snr_db: float) -> Link | None:
        link = self._best_at(least, snr_db, False)
        if link is not None and link.fer < MIN_FER:
            return link
        rival = self._best_at(least, snr_db, True)
        if link is None or rival is None:
            return link or rival
        return rival if rival.at(snr_db - _CLEARLY_DB).fer < link.fer else link

    def _highest_rates(self, snr_db: float, fer: float) -> Link | None:
        links: dict[int, Link] = {}

        def fails(radix: int, widely: bool = False) -> bool:
            link = self._best_at((radix,) * self._request.users, snr_db, widely)
            if link is not None and link.fer <= fer:
                links[radix] = link
            return radix not in links

        radices = range(2, int(2**arguments.MAX_RATE) + 1)
        for radix in radices[bisect.bisect(radices, False, key=fails) :]:
            if fails(radix, widely=True):
                break
        return links[max(links)] if links else None

    def _least_power(self, least: Radices, fer: float) -> Link | None:
        best, families = None, self._families(least)
        # No user beats its own capacity.
        alone = 10 * math.log10(((np.square(least) - 1) / np.square(self._request.gains)).max())
        for family in families:
            top_db = family.top_db if best is None else min(family.top_db, best.snr_db - 0.01)
            for high in [*np.arange(min(alone, top_db), top_db, _STRIDE_DB).tolist(), top_db]:
                each, scores = self._searched(family, high, False)
                if (scores <= -math.log1p(-fer)).any():
                    best = self._least_of(each, scores, high, top_db, fer) or best
                    break
        for family in families:
            while link := self._undercut(family, best, fer):
                best = link
        return best

    def _undercut(self, family: _Family, best: Link | None, fer: float) -> Link | None:
        """A link from the wide search that needs clearly less power than the best so far."""
        top_db = family.top_db if best is None else min(family.top_db, best.snr_db - _CLEARLY_DB)
        each, scores = self._searched(family, top_db, True)
        if not (scores <= -math.log1p(-fer)).any():
            return None
        return self._least_of(each, scores, top_db, top_db, fer)

    def _least_of(
        self, each: Candidates, scores: FloatArray, high: float, top_db: float, fer: float
    ) -> Link | None:
        """The link of least power, from candidates that are ranked at ``high`` and work there."""
        limit = -math.log1p(-fer)
        # Whatever fails at one power is no longer needed below it.
        low = high - 2 * _STRIDE_DB
        each = each[: max(_FINALISTS, int((scores <= limit).sum()))]
        while high - low > 0.05:
            middle = (low + high) / 2
            ranked, scores = self._ranked(each, middle, _TUNED * (high - low > 1))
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
            snr_db = math.floor(100 * max(family.top_db for family in self._families(least))) / 100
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
