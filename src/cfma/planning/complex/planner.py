"""Finds the power, the rates or the error rate that a request for a complex link leaves open."""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import NDArray

from cfma._util import InfeasibleError, listed
from cfma.channel import FixedGains, SampledGains
from cfma.codes import Codebook, ComplexSignalling, PolarCode
from cfma.link import ComplexLink, Link, arguments
from cfma.planning.complex.phases import with_best_phases
from cfma.planning.complex.request import ComplexRequest
from cfma.planning.polar import PolarFamily
from cfma.planning.request import MIN_FER, offered_rates
from cfma.planning.roots import rising_root, root_near
from cfma.prediction import fading, lists

Sizes = NDArray[np.int64]  # Each user's bits in one codeword, I or Q.

# In fading, the frames that fail are near the lattice's threshold, whatever the mean error rate.
_FADING_RANK = 0.05
_USUAL_FER = 1e-2
_HOPELESS = 0.999
_MAX_RECEIVED_DB = 80  # Over the noise, in the mean: 16-bit samples add as much noise again.
_WORTH_ZEROS_DB = 0.12
_ROUGH = 8  # A first search uses this share of the draws.
_SCHEMES = {"cfma": "CFMA", "sic": "successive cancellation", "mmse": "the MMSE receiver"}


class ComplexPlanner:
    """Designs the link for one request."""

    kind = ComplexLink

    def __init__(self, request: ComplexRequest, family: PolarFamily) -> None:
        self._request, self._family = request, family
        self._channel = channel = request.channel
        strength = 10 * math.log10(channel.mean_gains.sum(axis=1).max())
        weakest = 10 * math.log10(channel.mean_gains.max(axis=0).min())
        # Users that each have an antenna to themselves are not held to the strongest one's range.
        top = _MAX_RECEIVED_DB - (strength if channel.antennas == 1 else weakest)
        self._top_db = min(top, arguments.MAX_COMPLEX_DB)
        self._bottom_db = max(-strength - 70, -arguments.MAX_COMPLEX_DB)
        self._rough = max(fading.draws(channel) // _ROUGH, 256 if channel.is_wideband else 512)

    def plan(self) -> Link:
        request = self._request
        self._check_heard()
        if request.rates is None:
            assert request.snr_db is not None and request.fer is not None
            link = self._highest_rates(np.ones(self._channel.users), request.snr_db, request.fer)
            sizes = np.ones(self._channel.users, np.int64)
        else:
            sizes = arguments.codeword_bits(request.rates, request.n)
            if request.snr_db is None:
                assert request.fer is not None
                link = self._thinned_if_better(sizes, request.fer)
            else:
                link = self._lowest_error_rate(sizes, request.snr_db)
        if link is None:
            raise self._unreachable(sizes)
        return link

    def _check_heard(self) -> None:
        """Refuse an error rate that the sampled gains which lack a user exceed by themselves."""
        request, channel = self._request, self._channel
        if request.fer is None or not isinstance(channel, SampledGains):
            return
        lost = fading.unheard(channel._gains)
        share = lost.mean(axis=0).max() if request.per_user else lost.any(axis=1).mean()
        if share > request.fer:
            raise InfeasibleError(
                f"user {lost.sum(axis=0).argmax()} has no gain in {lost.sum(axis=0).max()} of the "
                f"{len(lost)} sampled gains. A design lets every user send, so at any power "
                f"{'user_fer' if request.per_user else 'fer'} is at least {share:.3g}; leave out "
                "the samples in which a user is absent. The receiver needs no design for them"
            )

    def _thinned_if_better(self, sizes: Sizes, fer: float) -> Link | None:
        """The link of least power, with very short messages padded by zeros if that saves any.

        Such a message would shorten the check that all users share.
        """
        link = self._least_power(sizes, fer)
        filled = np.maximum(sizes, lists.cover(self._request.n))
        if self._family.lists.size == 1 or (filled == sizes).all():
            return link
        other = self._least_power(filled, fer)
        if other is None or (link is not None and link.snr_db < other.snr_db + _WORTH_ZEROS_DB):
            return link
        sent = other._kind.sent
        assert isinstance(sent, ComplexSignalling)
        books = list(map(Codebook.thinned, sent.code.books, sizes.tolist()))
        code = PolarCode(books, sent.code.frac_bits, sent.code.lists)
        return Link(self.kind(dataclasses.replace(sent, code=code), self._channel, other.fer))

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
        return Link(self.kind(sent, self._channel, fading.mean_error_rate(sent, self._channel)))

    def _rank(self, sent: ComplexSignalling) -> float:
        """The codeword error rate to rank the chain for: a typical one in the frames that fail."""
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

    def _reached(self, link: Link) -> float:
        """The link's error rate of the kind that was asked for: a frame's, or the worst user's."""
        return max(link.user_fer) if self._request.per_user else link.fer

    def _spare(self, sent: ComplexSignalling, fer: float, count: int | None) -> float:
        """Not negative if the error rate is met. On this scale the curves are close to straight."""
        if self._request.per_user:
            reached = max(fading.mean_user_rates(sent, self._channel, count))
        else:
            reached = fading.mean_error_rate(sent, self._channel, count)
        return math.log(math.log1p(-fer) / math.log1p(-min(max(reached, 1e-30), 1 - 1e-12))) - 1e-3

    def _alone_db(self, sizes: Sizes) -> float:
        """A lower bound on the power: no user beats the capacity that it would have alone."""
        alone = (np.exp2(2 * sizes / self._request.n) - 1) / self._channel.mean_gains.sum(axis=0)
        return 10 * math.log10(alone.max())

    def _power_for(
        self, sent: ComplexSignalling, fer: float, start: tuple[float, float], count: int | None
    ) -> float:
        """The least snr_db at which this code meets the error rate, from a guess and a step."""
        return root_near(
            lambda snr_db: self._spare(self._at(sent, snr_db), fer, count),
            start,
            (self._bottom_db, self._top_db),
            0.02 if count is None else 0.1,
        )

    def _least_power(self, sizes: Sizes, fer: float) -> Link | None:
        sent = self._code(sizes, self._first_rank(fer), self._alone_db(sizes))
        snr_db = self._power_for(sent, fer, (sent.snr_db, 6), self._rough)
        if (rank := self._rank(self._at(sent, snr_db))) < self._first_rank(fer) / 2:
            sent = self._code(sizes, rank, snr_db)
        sent = self._at(sent, self._power_for(sent, fer, (snr_db, 0.3), None))
        if isinstance(self._channel, FixedGains):  # With these phases, to the last digits.
            snr_db = rising_root(
                lambda db: self._spare(dataclasses.replace(sent, snr_db=db), fer, None),
                sent.snr_db - 0.05,
                sent.snr_db,
                1e-4,
            )
            sent = dataclasses.replace(sent, snr_db=snr_db)
        link = self._link(sent)
        return link if self._reached(link) <= fer else None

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
            fewer = root_near(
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
        while self._reached(link := self._link(code(bits, rank))) > fer:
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
        goal = f"{'user_fer' if request.per_user else 'fer'} {fer:g}"
        offer = f"no positive rates are reachable there at {goal}"
        if link is not None:
            reached = offered_rates(link)
            offer = f"rates ({reached}) are reachable at snr_db {snr_db:g} and {goal}"
        return InfeasibleError(
            f"{_SCHEMES[request.scheme]} cannot reach {asked} {where} ({self._channel}); {offer}"
        )
