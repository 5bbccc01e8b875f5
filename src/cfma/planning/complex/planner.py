"""Finds the power, the rates or the error rate that a request for a complex link leaves open."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cfma._util import InfeasibleError, listed
from cfma.channel import FixedGains
from cfma.codes import ComplexSignalling
from cfma.link import ComplexLink, Link, arguments
from cfma.planning.complex.phases import with_best_phases
from cfma.planning.complex.request import ComplexRequest
from cfma.planning.polar import PolarFamily
from cfma.planning.request import MIN_FER, offered_rates
from cfma.planning.roots import rising_root
from cfma.prediction import fading

Sizes = NDArray[np.int64]  # Each user's bits in one codeword, I or Q.

# In fading, the frames that fail are near the lattice's threshold, whatever the mean error rate.
_FADING_RANK = 0.05
_USUAL_FER = 1e-2
_HOPELESS = 0.999
_MAX_RECEIVED_DB = 80  # Over the noise, in the mean: 16-bit samples add as much noise again.
_ROUGH = 8  # A first search uses this share of the draws.
_SCHEMES = {"cfma": "CFMA", "sic": "successive cancellation", "mmse": "the MMSE receiver"}


class ComplexPlanner:
    """Designs the link for one request."""

    def __init__(self, request: ComplexRequest, family: PolarFamily) -> None:
        self._request, self._family = request, family
        self._channel = channel = request.channel
        strength = 10 * math.log10(channel.mean_gains.sum(axis=1).max())
        weakest = 10 * math.log10(channel.mean_gains.max(axis=0).min())
        # Users that each have an antenna to themselves are not held to the strongest one's range.
        top = _MAX_RECEIVED_DB - (strength if channel.antennas == 1 else weakest)
        self._top_db = min(top, arguments.MAX_COMPLEX_DB)
        self._bottom_db = max(-strength - 70, -arguments.MAX_COMPLEX_DB)
        self._rough = max(fading.draws(channel) // _ROUGH, 512)

    def plan(self) -> Link:
        request = self._request
        if request.rates is None:
            assert request.snr_db is not None and request.fer is not None
            link = self._highest_rates(np.ones(self._channel.users), request.snr_db, request.fer)
            sizes = np.ones(self._channel.users, np.int64)
        else:
            sizes = np.ceil(request.rates * request.n / 2 - 1e-6).clip(1).astype(np.int64)
            if request.snr_db is None:
                assert request.fer is not None
                link = self._least_power(sizes, request.fer)
            else:
                link = self._lowest_error_rate(sizes, request.snr_db)
        if link is None:
            raise self._unreachable(sizes)
        return link

    def _code(self, sizes: Sizes, rank: float, snr_db: float) -> ComplexSignalling:
        """The code whose chain is ranked for the codeword error rate ``rank``."""
        request = self._request
        code = self._family.shared_code(sizes, rank)
        return ComplexSignalling.of(code, request.seed, request.scheme, snr_db)

    def _at(self, sent: ComplexSignalling, snr_db: float) -> ComplexSignalling:
        sent = dataclasses.replace(sent, snr_db=snr_db)
        channel = self._channel
        return with_best_phases(sent, channel) if isinstance(channel, FixedGains) else sent

    def _link(self, sent: ComplexSignalling) -> Link:
        return Link(ComplexLink(sent, self._channel, fading.mean_error_rate(sent, self._channel)))

    def _rank(self, sent: ComplexSignalling) -> float:
        """The error rate of a codeword in the frames that fail, which mild fading makes small."""
        tail = fading.ranked_gains(sent, self._channel, self._rough)
        mean = tail.mean(lambda gains: fading.errors_of(sent, gains).fer)
        typical = tail.mean(lambda gains: fading.errors_of(sent, gains).fer ** 2) / max(
            mean, 1e-300
        )
        return min(max(typical / 2, MIN_FER), _FADING_RANK)

    def _first_rank(self, fer: float) -> float:
        return min(fer / 2, _FADING_RANK) if isinstance(self._channel, FixedGains) else _FADING_RANK

    def _lowest_error_rate(self, sizes: Sizes, snr_db: float) -> Link | None:
        sent = self._at(self._code(sizes, self._first_rank(_USUAL_FER), snr_db), snr_db)
        link = self._link(sent)
        if (rank := self._rank(sent)) != self._first_rank(_USUAL_FER):
            fitted = self._link(self._at(self._code(sizes, rank, snr_db), snr_db))
            link = min(link, fitted, key=lambda each: each.fer)
        # A fading link at a low power is of use: its users may vary the noise instead.
        return None if isinstance(self._channel, FixedGains) and link.fer > _HOPELESS else link

    def _spare(self, sent: ComplexSignalling, fer: float, count: int | None) -> float:
        """Not negative if the error rate is met. On this scale the curves are close to straight."""
        reached = min(max(fading.mean_error_rate(sent, self._channel, count), 1e-30), 1 - 1e-12)
        return math.log(math.log1p(-fer) / math.log1p(-reached)) - 1e-3

    def _least_power(self, sizes: Sizes, fer: float) -> Link | None:
        def search(sent: ComplexSignalling, start: float, step: float, count: int | None) -> float:
            return _root_near(
                lambda snr_db: self._spare(self._at(sent, snr_db), fer, count),
                (start, step),
                (self._bottom_db, self._top_db),
                0.02 if count is None else 0.1,
            )

        # No user beats its own capacity.
        alone = (np.exp2(2 * sizes / self._request.n) - 1) / self._channel.mean_gains.sum(axis=0)
        snr_db = 10 * math.log10(alone.max())
        sent = self._code(sizes, self._first_rank(fer), snr_db)
        snr_db = search(sent, snr_db, 6, self._rough)
        if (rank := self._rank(self._at(sent, snr_db))) < self._first_rank(fer) / 2:
            sent = self._code(sizes, rank, snr_db)
        sent = self._at(sent, search(sent, snr_db, 0.3, None))
        if isinstance(self._channel, FixedGains):  # With these phases, to the last digits.
            snr_db = rising_root(
                lambda db: self._spare(dataclasses.replace(sent, snr_db=db), fer, None),
                sent.snr_db - 0.05,
                sent.snr_db,
                1e-4,
            )
            sent = dataclasses.replace(sent, snr_db=snr_db)
        link = self._link(sent)
        return link if link.fer <= fer else None

    def _highest_rates(self, shape: NDArray[np.float64], snr_db: float, fer: float) -> Link | None:
        """The link with the highest rates in the proportions of ``shape``, if there is any."""
        n, shape, rank = self._request.n, shape / shape.max(), self._first_rank(fer)
        most = round(arguments.MAX_RATE * n)

        @functools.cache
        def code(bits: int, rank: float) -> ComplexSignalling:
            sizes = np.ceil(shape * bits - 1e-6).clip(1).astype(np.int64)
            return self._at(self._code(sizes, rank, snr_db), snr_db)

        def stretched(sent: ComplexSignalling, bits: float) -> ComplexSignalling:
            """A stand-in for the code with so many more bits, on the same lattice."""
            scales = np.multiply(sent.scales, np.exp2(shape * bits / n))
            return self._at(dataclasses.replace(sent, scales=tuple(scales.tolist())), snr_db)

        def guess(bits: int, rank: float, step: float, count: int | None) -> int:
            fewer = _root_near(
                lambda less: self._spare(stretched(code(bits, rank), -less), fer, count),
                (0, step),
                (bits - most, bits - 1),
                max(n / 1000, 0.5),
            )
            return max(math.floor(bits - fewer), 1)

        bits = guess(n, rank, n, self._rough)
        if (fitted := self._rank(code(bits, rank))) < rank / 2:
            rank = fitted
        bits, step = guess(bits, rank, n / 50, None), max(n // 1000, 1)
        while (link := self._link(code(bits, rank))).fer > fer:
            if bits == 1:
                return None
            bits, step = max(bits - step, 1), 2 * step
        return link

    def _unreachable(self, sizes: Sizes) -> InfeasibleError:
        """The error for rates out of reach at this power, or at any, with what is within it."""
        request = self._request
        fer = _USUAL_FER if request.fer is None else request.fer
        snr_db = math.floor(self._top_db) if request.snr_db is None else request.snr_db
        where = f"{'at any power up to' if request.snr_db is None else 'at'} snr_db {snr_db:g}"
        asked, link = "any rates", None
        if request.rates is not None:
            asked = f"rates ({listed(request.rates)})"
            link = self._highest_rates(sizes.astype(np.float64), snr_db, fer)
        offer = f"no positive rates are reachable there at fer {fer:g}"
        if link is not None:
            reached = offered_rates(link)
            offer = f"rates ({reached}) are reachable at snr_db {snr_db:g} and fer {fer:g}"
        return InfeasibleError(
            f"{_SCHEMES[request.scheme]} cannot reach {asked} {where} ({self._channel}); {offer}"
        )


def _root_near(
    function: Callable[[float], float],
    start: tuple[float, float],
    limits: tuple[float, float],
    tolerance: float,
) -> float:
    """`rising_root` within ``limits``, from a guess and a first step that doubles."""
    function, (x, step), (low, high) = functools.cache(function), start, limits
    x = min(max(x, low), high)
    step *= -1 if function(x) >= 0 else 1
    while True:
        end = min(max(x + step, low), high)
        if end == x or (function(end) >= 0) != (function(x) >= 0):
            return rising_root(function, min(x, end), max(x, end), tolerance)
        x, step = end, 2 * step
