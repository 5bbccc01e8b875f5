"""Outage in block fading: how often ideal codes fail, when only the receiver knows the gains."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import (
    MAX_SEED,
    BadValueError,
    ComplexArray,
    FloatArray,
    integer,
    real,
    real_array,
    refuse,
)
from cfma.theory import arguments, joint, wideband
from cfma.theory.mimo import column_powers, reduction

SCHEMES = "joint", "cfma", "sic", "mmse", "turns"
_CLOSED_FORMS = "joint", "turns"
_SAMPLES = 100_000
_MAX_VALUES = 2**26  # Samples times users times the lesser of users and antennas: 1 GB.
_DRAW = 4096
_WIDEBAND_DRAW = 2**20  # Gains.
_FEWEST_OUTAGES = 10
_MAX_DB = 300
_RESOLUTION_DB = 1e-4


class GainSource(Protocol):
    """A source of gains, such as `cfma.Rayleigh`."""

    def sample(self, frames: int, rng: np.random.Generator, /) -> Any:
        """``(frames, antennas, users)`` complex gains."""


def outage_probability(
    channel: GainSource | ArrayLike,
    rates: ArrayLike,
    snr_db: ArrayLike,
    scheme: str = "joint",
    *,
    samples: int = _SAMPLES,
    seed: int = 0,
) -> FloatArray:
    """The fraction of the gains at which ideal codes cannot carry every user's rate.

    The transmitters do not know the gains. A user whose rate is 0 is silent. The schemes are:

    - ``"joint"``: the rates are outside the capacity region. It bounds every other scheme.
    - ``"cfma"``: one fine lattice for all, β_k² = 2^R_k, and `mimo_coefficients` for each matrix.
    - ``"sic"``: successive cancellation, in the best order for each matrix.
    - ``"mmse"``: each user alone, behind the linear MMSE filter.
    - ``"turns"``: each user has a fixed slot in proportion to its rate, at an average power of P.

    Args:
        channel: Gains ``(..., antennas, K)``, all equally likely, or an object whose
            ``sample(frames, rng)`` draws them, such as `cfma.Rayleigh`. On a wideband channel,
            such as `cfma.TDL`, a rate is the mean over the frame's runs. Only ``"joint"`` and
            ``"turns"`` take one, up to an |h|²·P of 1e13. Wrap an array of wideband gains in
            `cfma.SampledGains`, since here every leading axis counts matrices.
        rates: ``(K,)``, in bits per complex sample.
        snr_db: 10·log10 P, of any shape. No |h|²·P may exceed 1e15, but for the first and the
            last scheme.
        scheme: One of the above.
        samples: How many gains to draw from such an object. An array is used whole.
        seed: Of those draws.

    Returns:
        Probabilities in the shape of ``snr_db``. Each is a count over the number of samples, and
        so 0 where none of them is in outage.

    Examples:
        >>> from cfma import theory
        >>> h = [[[1, 1j]], [[1, 0.1]]]  # Two states of one antenna.
        >>> print(theory.outage_probability(h, rates=[3, 3], snr_db=[10, 20, 30]))
        [1.  0.5 0. ]
    """
    scheme = arguments.scheme(scheme, SCHEMES)
    levels = real_array("snr_db", snr_db)
    if np.abs(levels).max(initial=0) > _MAX_DB:
        raise refuse("snr_db", snr_db, f"it must be within ±{_MAX_DB}")
    if _is_wideband(channel):
        if levels.max(initial=-math.inf) > (most := _highest_wideband_db(channel)):
            rule = f"on this channel it must be at most {math.floor(most)}"
            raise refuse("snr_db", snr_db, rule)
        return _share_above(_wideband_powers(channel, rates, scheme, samples, seed), levels)
    h, wanted = _ensemble(channel, rates, samples, seed)
    if not wanted.size:
        return np.zeros_like(levels)[()]
    total = len(h)
    if scheme in _CLOSED_FORMS:
        return _share_above(_min_powers(h, wanted, scheme), levels)
    if levels.max(initial=-math.inf) > (most := _highest_db(h)):
        raise refuse("snr_db", snr_db, f"with these gains it must be at most {math.floor(most)}")
    failing = np.empty(levels.size)
    for i in levels.ravel().argsort():  # More power never hurts, so only the failures go on.
        h = h[_fails(h, wanted, scheme, levels.flat[i])]
        failing[i] = len(h)
    return (failing.reshape(levels.shape) / total)[()]


def outage_snr_db(
    channel: GainSource | ArrayLike,
    rates: ArrayLike,
    outage: float,
    scheme: str = "joint",
    *,
    samples: int = _SAMPLES,
    seed: int = 0,
) -> float:
    """The least 10·log10 P at which `outage_probability` is at most ``outage``.

    The other arguments are that function's. Drawn gains must put at least 10 samples in outage;
    1000, as by default at 0.01, leave an error of about 0.14 dB over the diversity order.

    Returns:
        The SNR in dB, or infinity if the scheme never gets there. For ``"cfma"``, ``"sic"`` and
        ``"mmse"`` the search ends where the largest |h|²·P is 1e15.

    Examples:
        >>> from cfma import theory
        >>> h = [[[1, 1j]], [[1, 0.1]]]
        >>> round(theory.outage_snr_db(h, rates=[3, 3], outage=0.5), 2)
        14.98
    """
    scheme = arguments.scheme(scheme, SCHEMES)
    outage = real("outage", outage, 0, 0.999999)
    if _draws(channel) and outage * integer("samples", samples, 1, _MAX_VALUES) < _FEWEST_OUTAGES:
        raise BadValueError(
            f"outage is {outage:g} and samples is {samples}; their product must be at least "
            f"{_FEWEST_OUTAGES}"
        )
    if _is_wideband(channel):
        powers = _wideband_powers(channel, rates, scheme, samples, seed)
        found = _quantile_db(powers, math.floor(outage * len(powers) * (1 + 1e-12)))
        return found if found <= _highest_wideband_db(channel) else math.inf
    h, wanted = _ensemble(channel, rates, samples, seed)
    if not wanted.size:
        return -math.inf
    allowed = math.floor(outage * len(h) * (1 + 1e-12))
    if scheme in _CLOSED_FORMS:
        return _quantile_db(_min_powers(h, wanted, scheme), allowed)
    return _bisect(h, wanted, scheme, allowed)


def _draws(channel: object) -> bool:
    """Whether it is a `GainSource`. A table of pandas has a method ``sample`` too."""
    return callable(getattr(channel, "sample", None)) and not hasattr(channel, "__array__")


def _is_wideband(channel: object) -> bool:
    return getattr(channel, "is_wideband", False) is True


def _highest_wideband_db(channel: Any) -> float:
    return 10 * math.log10(wideband.MAX_SNR / channel.mean_gains.max())


def _wideband_powers(
    channel: Any, rates: ArrayLike, scheme: str, samples: int, seed: int
) -> FloatArray:
    """The least power of each of ``samples`` draws."""
    if scheme not in _CLOSED_FORMS:
        raise refuse(
            "scheme",
            scheme,
            "on a wideband channel it must be 'joint' or 'turns'. What the others reach there "
            "depends on how a lattice is ranked: design a link, and read its error rate",
        )
    samples, seed = integer("samples", samples, 1, _MAX_VALUES), integer("seed", seed, 0, MAX_SEED)
    wanted, rng = arguments.rates(rates, channel.users, batch=False), np.random.default_rng(seed)
    needs = wideband.wideband_min_power if scheme == "joint" else wideband.turns_min_power
    step = max(_WIDEBAND_DRAW // (channel.antennas * channel.users * channel.runs), 1)
    counts = (min(step, samples - start) for start in range(0, samples, step))
    return np.concatenate([needs(channel.sample(count, rng), wanted) for count in counts])


def _share_above(powers: FloatArray, levels_db: FloatArray) -> FloatArray:
    reached = np.sort(powers).searchsorted(10 ** (levels_db / 10), "right")
    return np.asarray((len(powers) - reached) / len(powers))[()]


def _batches(channel: Any, samples: int, seed: int) -> Iterator[ComplexArray]:
    rng = np.random.default_rng(seed)
    for start in range(0, samples, _DRAW):
        count = min(_DRAW, samples - start)
        h = arguments.gain_matrices("channel.sample(...)", channel.sample(count, rng))
        if h.shape[:-2] != (count,):
            raise BadValueError(
                f"channel.sample({count}, rng) has shape {h.shape}; "
                f"it must be ({count}, antennas, users)"
            )
        if samples > (most := _MAX_VALUES // (h.shape[2] * min(h.shape[1:]))):
            raise refuse("samples", samples, f"for this channel it must be at most {most}")
        yield joint.fewest_antennas(h)


def _ensemble(
    channel: object, rates: ArrayLike, samples: int, seed: int
) -> tuple[ComplexArray, FloatArray]:
    """The ``(samples, antennas, K)`` gains and the rates, of the users that send."""
    samples, seed = integer("samples", samples, 1, _MAX_VALUES), integer("seed", seed, 0, MAX_SEED)
    if _draws(channel):
        h = np.concatenate(list(_batches(channel, samples, seed)))
    else:
        h = arguments.gain_matrices("channel", channel)
    if not h.size:
        raise BadValueError(f"channel has shape {h.shape}; it must hold at least one matrix")
    wanted = arguments.rates(rates, h.shape[-1], batch=False)
    h = h.reshape(-1, *h.shape[-2:])
    return h if wanted.all() else h[..., wanted > 0], wanted[wanted > 0]


def _min_powers(h: ComplexArray, rates: FloatArray, scheme: str) -> FloatArray:
    if scheme == "joint":
        return joint.min_power(h, rates)
    total = rates.sum()  # In its slot, each user sends at the sum of the rates.
    return _lone_powers(h, rates / total * math.expm1(total * math.log(2)))


def _lone_powers(h: ComplexArray, snrs: FloatArray) -> FloatArray:
    """The P at which every user, with the channel to itself, is received at these SNRs."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray((snrs / column_powers(h)).max(axis=-1))


def _quantile_db(powers: FloatArray, allowed: int) -> float:
    """The least SNR that only ``allowed`` of the powers exceed."""
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(np.sort(powers)[-1 - allowed]))


def _highest_db(h: ComplexArray) -> float:
    return 10 * math.log10(arguments.MAX_SNR / max(float(np.abs(h).max()) ** 2, 1e-15))


def _fails(h: ComplexArray, rates: FloatArray, scheme: str, snr_db: float) -> NDArray[np.bool_]:
    """With β_k² = 2^R_k, the shared fine lattice stands a noise of up to P at every stage."""
    amplitude, scales = 10 ** (snr_db / 20), np.exp2(rates / 2)
    fails = np.empty(len(h), np.bool_)
    for start in range(0, len(h), _DRAW):
        noise, _ = reduction(h[start : start + _DRAW] * amplitude, scales, scheme)
        fails[start : start + _DRAW] = noise.max(axis=-1) > 1
    return fails


def _bisect(h: ComplexArray, rates: FloatArray, scheme: str, allowed: int) -> float:
    """Each step drops the matrices whose fate is the same all through the interval that is left."""
    low = _quantile_db(_lone_powers(h, np.expm1(rates * math.log(2))), allowed) - _RESOLUTION_DB
    high, found = _highest_db(h), math.inf
    level = low = max(low, -2.0 * _MAX_DB)
    while high - low > _RESOLUTION_DB:
        fails = _fails(h, rates, scheme, level)
        if fails.sum() > allowed:
            low, h = level, h[fails]
        else:
            found = high = level
            h, allowed = h[~fails], allowed - int(fails.sum())
        level = (low + high) / 2
    return found
