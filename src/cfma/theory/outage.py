"""Outage in block fading: how often ideal codes fail, when only the receiver knows the gains."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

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
from cfma.theory import arguments, joint
from cfma.theory.mimo import column_powers

SCHEMES = "joint", "turns"
_SAMPLES = 100_000
_MAX_VALUES = 2**26  # Samples times users times the lesser of users and antennas: 1 GB.
_DRAW = 4096
_FEWEST_OUTAGES = 10
_MAX_DB = 300


class Fading(Protocol):
    """A source of gains, such as `cfma.Rayleigh`."""

    def sample(self, frames: int, rng: np.random.Generator, /) -> Any:
        """``(frames, antennas, users)`` complex gains."""


def outage_probability(
    channel: Fading | ArrayLike,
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
    - ``"turns"``: each user has a fixed slot in proportion to its rate, at an average power of P.

    Args:
        channel: Gains ``(..., antennas, K)``, all equally likely, or an object whose
            ``sample(frames, rng)`` draws them, such as `cfma.Rayleigh`.
        rates: ``(K,)``, in bits per complex sample.
        snr_db: 10·log10 P, of any shape.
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
    h, wanted = _ensemble(channel, rates, samples, seed)
    if not wanted.size:
        return np.zeros_like(levels)[()]
    needs = np.sort(_min_powers(h, wanted, scheme))
    served = np.searchsorted(needs, 10 ** (levels / 10), side="right")
    return np.asarray((len(h) - served) / len(h))[()]


def outage_snr_db(
    channel: Fading | ArrayLike,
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
        The SNR in dB, or infinity if the scheme never gets there.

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
    h, wanted = _ensemble(channel, rates, samples, seed)
    if not wanted.size:
        return -math.inf
    allowed = math.floor(outage * len(h) * (1 + 1e-12))
    return 10 * math.log10(np.sort(_min_powers(h, wanted, scheme))[-1 - allowed])


def _draws(channel: object) -> bool:
    """Whether it is a `Fading`. A table of pandas has a method ``sample`` too."""
    return callable(getattr(channel, "sample", None)) and not hasattr(channel, "__array__")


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
    with np.errstate(divide="ignore", over="ignore"):
        needs = rates / total * math.expm1(total * math.log(2)) / column_powers(h)
    return np.asarray(needs.max(axis=-1))
