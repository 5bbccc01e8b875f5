"""The planner for wideband links, whose fine lattice is ranked for the channel."""

import dataclasses
import functools
import math

import numpy as np

from cfma._util import FloatArray
from cfma.channel import Gains
from cfma.codes import Check, Codebook, ComplexSignalling, PolarCode, shaping_top
from cfma.lattices.polar import Profile, chain
from cfma.link import Link, WidebandLink
from cfma.planning.complex.planner import ComplexPlanner, Sizes
from cfma.planning.complex.ranking import PLACES, Draws, Ranked, Ranking
from cfma.planning.complex.request import ComplexRequest
from cfma.planning.polar import PolarFamily
from cfma.planning.roots import root_near
from cfma.prediction import fading, lists, wideband

# Room for the highest rate, so that a user's signal does not depend on the rates of the others.
_FRAC_BITS = 6
# The fine lattice's log₂ volume over n. A larger one has further low levels, which only the best
# samples can use. It is taken if it saves more than _WORTH_A_LEVEL bits of the noise's deviation.
_VOLUMES = 0.85, 1.1, 1.35, 1.6, 1.85, 2.1
_WORTH_A_LEVEL = 0.005
# A fine lattice that stops at the shaping lattices' top suits no higher rates, so must save more.
_WORTH_A_LOW_TOP = 0.02
# The curve must go on falling beyond the design, so errors at this much more power count too.
_STRONGER_DB, _CARE = 6, 0.1
_USUAL_FER = 1e-2
_RANKED_FERS = 1e-7, 0.3
# The search for the power ranks a lattice in each round. It starts at most so far from the outage
# bound, and comes down in steps that are short enough not to fall far under it.
_ROUNDS, _WIDEST_GAP_DB, _LONGEST_STEP_DB = 5, 15, 6
_SETTLED = 0.1  # Bits a real sample between the rates that a lattice is ranked for and reaches.
_LOSS = 1.5  # A first guess of the noise that a lattice takes, under its Poltyrev limit.


class WidebandPlanner(ComplexPlanner):
    """Holds one fine lattice at a time, which `_rerank` fits to the channel at some power."""

    kind = WidebandLink

    def __init__(self, request: ComplexRequest, family: PolarFamily) -> None:
        super().__init__(request, family)
        self._fine: Profile = chain(request.n, 0.01).profile(round(_VOLUMES[0] * request.n))
        self._check: Check | None = None

    def _code(self, sizes: Sizes, rank: float, snr_db: float) -> ComplexSignalling:
        return self._signalling(self._fine, self._check, sizes, snr_db)

    def _signalling(
        self, fine: Profile, check: Check | None, sizes: Sizes, snr_db: float
    ) -> ComplexSignalling:
        own = self._family.lists
        book = functools.cache(
            lambda bits: Codebook.over(fine, check, bits, own, _FRAC_BITS, low_top=True)
        )
        # No lattice of this volume decodes a noise whose geometric mean is over its Poltyrev limit.
        limit = math.pow(4, float(fine.mean())) / (2 * math.pi * math.e)
        if own.size > 1:
            own = dataclasses.replace(own, hopeless_noise=float(f"{1.1 * limit:.4g}"))
        code = PolarCode([book(bits) for bits in sizes.tolist()], _FRAC_BITS, own)
        return ComplexSignalling.of(code, self._request.seed, self._request.scheme, snr_db)

    def _rank(self, sent: ComplexSignalling) -> float:
        return self._first_rank(_USUAL_FER)

    def _excess(self, sent: ComplexSignalling, fer: float) -> float:
        """Roughly the log₂ of how far the noise at the edge of the outage exceeds what decodes."""
        edge = fading.noisiest_gains(sent, self._channel, self._rough).quantile(fer)
        volume = float(sent.code.books[0].fine.mean())
        return math.log2(edge * math.sqrt(2 * math.pi * math.e * _LOSS)) - volume

    def _draws(self, sent: ComplexSignalling, fer: float, shift: float) -> Draws:
        def noise(gains: Gains) -> FloatArray:
            variances = fading.Forecast.of(sent, gains).noise * 4**shift
            return wideband.even_noise(variances, PLACES)

        tail = fading.ranked_gains(sent, self._channel, fading.draws(self._channel) // 2)
        return Draws(*tail.strata(noise, fer))

    def _rerank(self, sizes: Sizes, snr_db: float, fer: float) -> float:
        """Fit the lattice to the channel at this power. Returns about the dB that are missing."""
        n, size = self._request.n, self._family.lists.size
        sent = self._code(sizes, fer, snr_db)
        middle = round(1.5 * n)  # The draws are scaled to suit a lattice of this volume.
        scale = (middle - int(self._fine.sum())) / n - self._excess(sent, fer)
        draws = self._draws(sent, fer, scale)
        stronger = dataclasses.replace(sent, snr_db=snr_db + _STRONGER_DB)
        beyond = self._draws(stronger, fer / 100, scale)
        bits = self._family.check_bits(min(fer, 0.05)) if size > 1 else 0
        ranking = Ranking(n, self._family.lists.up_to(size), bits, fer)
        cover = min(lists.cover(n), int(sizes.min()) + bits)

        def margin(ranked: Ranked) -> tuple[float, Profile, Check | None]:
            check = ranked.check(cover, bits) if bits else None
            scales = self._signalling(ranked.profile, check, sizes, snr_db).scales
            grown = float(np.log2(np.divide(scales, sent.scales)).mean())
            return ranked.shift + scale - grown, ranked.profile, check

        found, shift = [], _VOLUMES[0] - middle / n
        for volume, step in zip(_VOLUMES, np.diff(_VOLUMES, append=0), strict=True):
            ranked = ranking.best(draws, beyond, _CARE, round(volume * n), shift)
            found.append(margin(ranked))
            top = shaping_top(volume + (int(sizes.max()) + bits) / n)
            if ranked.profile.max() > top:
                low = dataclasses.replace(ranking, top=top)
                other = margin(low.best(draws, beyond, _CARE, round(volume * n), shift))
                if other[0] > found[-1][0] + _WORTH_A_LOW_TOP:
                    found[-1] = other
            shift = ranked.shift + step
            if len(found) > 2 and found[-1][0] < found[-3][0] + _WORTH_A_LEVEL:
                break
        enough = max(each[0] for each in found) - _WORTH_A_LEVEL
        spare, self._fine, self._check = next(each for each in found if each[0] >= enough)
        return float(-20 * math.log10(2) * spare)

    def _fit(self, sizes: Sizes, fer: float) -> float:
        """Rank the lattice where it just meets this error rate. Returns about that power."""
        sent, limits = self._code(sizes, fer, 0), (self._bottom_db, self._top_db)
        snr_db = root_near(
            lambda db: -self._excess(dataclasses.replace(sent, snr_db=db), fer),
            (self._alone_db(sizes), 6),
            limits,
            0.3,
        )
        # Dead runs are as noisy at any power, which can put that guess far too high.
        if snr_db > self._alone_db(sizes) + _WIDEST_GAP_DB:
            bound = 10 * math.log10(fading.outage_power(self._channel, sent.rates, fer))
            snr_db = min(snr_db, bound + _WIDEST_GAP_DB)
        for _ in range(_ROUNDS):
            missing = max(self._rerank(sizes, snr_db, fer), -_LONGEST_STEP_DB)
            snr_db = min(max(snr_db + missing, limits[0]), limits[1])
            if abs(missing) < 0.7 or snr_db in limits:
                break
        return snr_db

    def _frame_rate(self, fer: float) -> float:
        """About the frame error rate that goes with the rate asked for."""
        return min(fer * (1.3 if self._request.per_user else 1), _RANKED_FERS[1])

    def _least_power(self, sizes: Sizes, fer: float) -> Link | None:
        snr_db = self._fit(sizes, self._frame_rate(fer))
        sent = self._code(sizes, fer, snr_db)
        link = self._link(self._at(sent, self._power_for(sent, fer, (snr_db, 0.2), None)))
        return link if self._reached(link) <= fer else None

    def _lowest_error_rate(self, sizes: Sizes, snr_db: float) -> Link:
        self._fit(sizes, _USUAL_FER)
        link = self._link(self._code(sizes, _USUAL_FER, snr_db))
        if not _USUAL_FER / 4 < link.fer < _USUAL_FER * 4:
            self._fit(sizes, min(max(link.fer, _RANKED_FERS[0]), _RANKED_FERS[1]))
            fitted = self._link(self._code(sizes, _USUAL_FER, snr_db))
            link = min(link, fitted, key=lambda each: each.fer)
        return link

    def _highest_rates(self, shape: FloatArray, snr_db: float, fer: float) -> Link | None:
        n, shape = self._request.n, shape / shape.max()
        sent = self._code(_sizes(shape, n), fer, snr_db)

        def spare(less: float) -> float:
            scales = np.multiply(sent.scales, np.exp2(-less * shape))
            return -self._excess(dataclasses.replace(sent, scales=tuple(scales.tolist())), fer)

        bits = n * (1 - root_near(spare, (0, 0.5), (-5, 1 - 1 / n), 0.05))
        for _ in range(2):
            missing = self._rerank(_sizes(shape, ranked := bits), snr_db, self._frame_rate(fer))
            bits = min(max(bits - n * missing / 6, 1), 6 * n)
        link = super()._highest_rates(shape, snr_db, fer)
        found = 0 if link is None else max(link.message_bits) // 2
        is_settled = link is not None and abs(missing) < 1 and abs(found - ranked) < _SETTLED * n
        if is_settled or found == 6 * n or ranked == bits == 1:
            return link
        return self._bisected(shape, snr_db, fer, found) or link

    def _bisected(self, shape: FloatArray, snr_db: float, fer: float, low: int) -> Link | None:
        """The link with the most bits over ``low``, if there is one.

        With dead runs, a lattice suits only the rates that it is ranked for, and the power that is
        missing says little about the rates. So each try ranks a lattice of its own.
        """
        n, best = self._request.n, None
        high = 6 * n + 1
        while high - low > max(n // 100, 1):
            sizes = _sizes(shape, bits := (low + high) // 2)
            self._rerank(sizes, snr_db, self._frame_rate(fer))
            link = self._link(self._code(sizes, fer, snr_db))
            low, high, best = (
                (bits, high, link) if self._reached(link) <= fer else (low, bits, best)
            )
        return best


def _sizes(shape: FloatArray, bits: float) -> Sizes:
    return np.asarray(np.ceil(shape * bits), np.int64)
