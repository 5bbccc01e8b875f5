"""Finds the power, the rates or the error rate that a request leaves open.

A design on ideal lattices needs some margin to work on actual ones. The planner guesses that
margin, builds the link, sees from its prediction what was missing or left over, and tries again.
"""

import functools
import math

import numpy as np

from cfma._util import FloatArray, InfeasibleError, listed
from cfma.codes import Codebook
from cfma.link import Link, RealLink, arguments
from cfma.planning.assemble import assemble, largest_sum
from cfma.planning.ideal import IdealDesign, OperatingPoint
from cfma.planning.polar.family import IntArray, PolarFamily
from cfma.planning.polar.harder import climb
from cfma.planning.polar.search import MarginSearch
from cfma.planning.request import MIN_FER, Request, offered_rates
from cfma.planning.roots import rising_root
from cfma.prediction import any_fails, error_rate
from cfma.theory import min_power

_USUAL_FER = 1e-3
_ROUNDS = 3
_CLOSE = 0.004  # Bits of margin, or 0.024 dB of a stage's noise.
_CLEARLY_DB = 0.12  # What the lattices of a harder request must save, to be taken.
_LOW_RATE = 1.0
_SHORT_FRAME = 512
_LUCK = 0.1  # Bits by which real lattices may need less margin than the usual.


def _decibels(power: float) -> float:
    return 10 * math.log10(power)


def _spare_margin(link: Link, fer: float) -> float:
    """By how many bits every stage's noise could grow before the link reaches this error rate."""
    kind = link._kind
    assert isinstance(kind, RealLink)

    def excess(bits: float) -> float:
        rates = [error_rate(kind.sent, own, 4.0**bits) for own in kind.designs]
        return math.log(max(any_fails(rates), 1e-300) / fer)

    return rising_root(excess, -1, 1, 1e-4)


def _is_clearly_better(rival: Link, link: Link, request: Request) -> bool:
    if request.snr_db is None:
        return rival.snr_db < link.snr_db - _CLEARLY_DB
    return rival.at(link.snr_db - _CLEARLY_DB).fer < link.fer


class PolarPlanner:
    """Designs the link for one request."""

    def __init__(self, request: Request, family: PolarFamily) -> None:
        self._request = request
        self._family = family
        self._search = MarginSearch()
        self._bits: IntArray | None = None  # Of the messages, whatever the lattices could hold.
        self._top_db = _decibels(request.max_power(request.allows_one_sum))

    def plan(self) -> Link:
        request = self._request
        if request.rates is None:
            assert request.snr_db is not None and request.fer is not None
            return self._highest_rates(request.snr_db, request.fer)
        bits = np.ceil(request.rates * request.n - 1e-6).clip(request.rates > 0).astype(np.int64)
        self._bits = bits
        link = self._undercut(bits, self._for_rates(bits / request.n))
        if link is None:
            self._bits = None
            raise self._unreachable(bits / request.n, request.snr_db, request.fer or _USUAL_FER)
        return link

    def _for_rates(self, rates: FloatArray) -> Link | None:
        """The link on the lattices that these rates call for."""
        request = self._request
        self._search = MarginSearch()
        if request.snr_db is None:
            assert request.fer is not None
            return self._least_power(rates, request.fer)
        return self._lowest_error_rate(rates, request.snr_db)

    def _undercut(self, bits: IntArray, best: Link | None) -> Link | None:
        """The link so far, unless the lattices of higher rates do clearly better."""
        request = self._request
        if best and best.fer < MIN_FER / 2:
            return best

        def aim() -> tuple[float, float]:
            """The power and the error rate to beat."""
            if best is None:
                snr_db = self._top_db if request.snr_db is None else request.snr_db
                return snr_db, request.fer or _USUAL_FER
            return best.snr_db, request.fer or min(max(best.fer, MIN_FER), 0.1)

        snr_db, fer = aim()
        needed = min(self._ideal(snr_db, bits / request.n).margin, self._family.loss(fer))

        def attempt(more: IntArray) -> bool | None:
            nonlocal best
            rates, (snr_db, fer) = more / request.n, aim()
            ideal = self._ideal(snr_db, rates)
            if ideal.margin < max(needed - _LUCK, 0):
                return None
            if best and not self._may_gain(best, ideal, bits[more > bits]):
                return False
            try:
                trial = self._build(ideal, snr_db, rates, fer)
                if best and trial.fer >= best.fer:
                    return False
                rival = self._for_rates(rates)
            except InfeasibleError:
                return False
            if rival is None or (best and not _is_clearly_better(rival, best, request)):
                return False
            best = rival
            return True

        climb(bits, request.n, attempt)
        return best

    def _may_gain(self, link: Link, ideal: IdealDesign, raised: IntArray) -> bool:
        """With the same matrices, more bits help only low rates, or the checks of short frames."""
        request = self._request
        return (
            not np.array_equal(np.squeeze(ideal.matrices), np.squeeze(link.coefficients))
            or bool((raised < _LOW_RATE * request.n).any())
            or (request.list_size > 1 and request.n <= _SHORT_FRAME)
        )

    def _ideal(self, snr_db: float, rates: FloatArray) -> IdealDesign:
        return self._search.best(OperatingPoint(self._request, 10 ** (snr_db / 10), rates))

    def _build(self, ideal: IdealDesign, snr_db: float, rates: FloatArray, fer: float) -> Link:
        point = OperatingPoint(self._request, 10 ** (snr_db / 10), rates)
        bits = np.rint(rates * self._request.n).astype(np.int64)
        books, scales = self._family.codebooks(ideal, bits, fer)
        if self._bits is not None:
            books = list(map(Codebook.thinned, books, self._bits.tolist()))
        code = self._family.code(books, ideal, largest_sum(point, ideal, scales))
        return assemble(point, ideal, code, scales, snr_db)

    def _lowest_error_rate(self, rates: FloatArray, snr_db: float) -> Link | None:
        ideal = self._ideal(snr_db, rates)
        if ideal.margin <= 0:
            return None
        link = self._build(ideal, snr_db, rates, _USUAL_FER)
        fitted = self._build(ideal, snr_db, rates, min(max(link.fer, MIN_FER), 0.1))
        return min(link, fitted, key=lambda each: each.fer)

    def _least_power(self, rates: FloatArray, fer: float) -> Link | None:
        # No scheme beats the users' own capacities, a relay included.
        alone = max(
            min_power([h], [r])
            for row in self._request.gains
            for h, r in zip(row, rates, strict=True)
        )
        snr_db = min(_decibels(alone), self._top_db)
        margin, links = self._family.loss(fer), []
        for _ in range(_ROUNDS):
            snr_db = self._power_for(rates, margin, snr_db)
            ideal = self._ideal(snr_db, rates)
            if ideal.margin < margin / 2:
                break
            link = self._build(ideal, snr_db, rates, fer)
            links.append(self._trimmed(link, fer))
            spare = _spare_margin(link, fer)
            if abs(spare) < _CLOSE and links[-1].fer <= fer:
                break
            margin = ideal.margin - spare + (0 if links[-1].fer <= fer else _CLOSE)
        good = [link for link in links if link.fer <= fer]
        return min(good, key=lambda link: link.snr_db, default=None)

    def _power_for(self, rates: FloatArray, margin: float, start: float) -> float:
        """The least power that leaves this margin, or the highest allowed, from a guess."""

        @functools.cache
        def excess(snr_db: float) -> float:
            return self._search.surplus(
                OperatingPoint(self._request, 10 ** (snr_db / 10), rates), margin
            )

        # A bit of margin takes at least 6 dB, and 6 dB for each user at high power.
        step = -6.0 * self._request.users * excess(start)
        step += math.copysign(0.01, step)
        while True:
            end = min(start + step, self._top_db)
            if end == start or (excess(end) >= 0) != (excess(start) >= 0):
                return rising_root(excess, min(start, end), max(start, end), 0.02)
            start, step = end, 2 * step

    def _trimmed(self, link: Link, fer: float) -> Link:
        """The same code at the least power that meets the error rate, if one is near."""

        def spare(snr_db: float) -> float:
            return math.log(fer / max(link.at(snr_db).fer, 1e-300)) - 1e-3

        most = _decibels(self._request.max_power(link.coefficients.shape[-2] == 1))
        return link.at(rising_root(spare, link.snr_db - 3, min(link.snr_db + 3, most), 1e-5))

    def _highest_rates(self, snr_db: float, fer: float) -> Link:
        link = self._scaled_rates(np.ones(self._request.users), snr_db, fer)
        if link is None:
            raise self._unreachable(np.full(self._request.users, 1 / self._request.n), snr_db, fer)
        return link

    def _scaled_rates(self, shape: FloatArray, snr_db: float, fer: float) -> Link | None:
        """The link with the highest rates in the proportions of ``shape``, if there is any."""
        n, shape = self._request.n, shape / shape.max()

        def attempt(bits: int) -> tuple[Link | None, float]:
            rates = np.ceil(shape * bits - 1e-6) / n
            ideal = self._ideal(snr_db, rates)
            try:
                link = self._build(ideal, snr_db, rates, fer)
            except InfeasibleError:
                return None, -0.25
            return link if link.fer <= fer else None, _spare_margin(link, fer)

        margin = self._family.loss(fer)
        rate = rising_root(
            lambda r: margin - self._ideal(snr_db, shape * r).margin,
            1 / n,
            arguments.MAX_RATE,
            1e-3,
        )
        # The search keeps a bracket: `low` bits work, and `high` bits do not.
        best, low, high = None, 0, round(arguments.MAX_RATE * n) + 1
        bits = max(1, math.floor(rate * n))
        for tries in range(40):
            link, spare = attempt(bits)
            best, low, high = (link, bits, high) if link else (best, low, bits)
            if high - low <= 1 or (link and spare < max(1 / n, 5e-4)):
                break
            guess = bits + math.floor(spare * n)
            bits = guess if low < guess < high and tries < 6 else (low + high) // 2
        return best

    def _unreachable(self, rates: FloatArray, snr_db: float | None, fer: float) -> InfeasibleError:
        """The error for rates out of reach at this power, or at any, with what is within it."""
        scheme = "successive cancellation" if self._request.scheme == "sic" else "CFMA"
        if self._request.matrices is not None:
            scheme += " with these coefficients"
        where = (
            f"at snr_db {snr_db:g}"
            if snr_db is not None
            else (
                f"at any power within the limit of {arguments.MAX_RECEIVED_DB:g} dB above the noise"
            )
        )
        power = math.floor(100 * self._top_db) / 100 if snr_db is None else snr_db
        link = self._scaled_rates(rates, power, fer)
        if link is None:
            offer = f"no positive rates are reachable there at fer {fer:g}"
        else:
            offer = (
                f"rates ({offered_rates(link)}) are reachable at snr_db {power:g} and fer {fer:g}"
            )
        asked = "any rates" if self._request.rates is None else f"rates ({listed(rates)})"
        return InfeasibleError(f"{scheme} cannot reach {asked} {where}; {offer}")
