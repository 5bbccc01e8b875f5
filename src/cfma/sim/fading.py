"""What a sweep of a complex link adds: each frame's gains, their estimates, and the outage."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfma import _util
from cfma._util import AnyArray, BadTypeError, BadValueError
from cfma.channel import FixedGains, Gains, MatrixChannel, complex_gaussian
from cfma.link import Link, outage_powers

MAX_PILOTS = 10**9


def fades(link: Link) -> bool:
    """Whether the link's gains change from frame to frame."""
    return link.channel_model is not None and not isinstance(link.channel_model, FixedGains)


@dataclass(frozen=True)
class Estimator:
    """Gives the receiver ĥ = h + e, where e is complex Gaussian and new in each frame.

    Attributes:
        error_db: The variance of e over each gain's E|h|², at any SNR.
        pilots: Adds 1/(pilots·P) to it: least squares from so many orthogonal pilot symbols.
    """

    error_db: float | None
    pilots: int | None

    @classmethod
    def checked(cls, link: Link, error_db: object, pilots: object) -> "Estimator | None":
        if error_db is None and pilots is None:
            return None
        if not link.is_complex:
            name, value = (
                ("pilots", pilots) if error_db is None else ("estimation_error_db", error_db)
            )
            raise _util.refuse(
                name, value, "it is for complex links; a real one takes believed_gains"
            )
        level = None if error_db is None else _util.real("estimation_error_db", error_db) + 0.0
        if level is not None and not -200 <= level <= 0:
            rule = "it must be from -200 to 0: an error with 1% of the gain's power is -20"
            raise _util.refuse("estimation_error_db", level, rule)
        return cls(
            level,
            None if pilots is None else _util.integer("pilots", pilots, link.users, MAX_PILOTS),
        )

    def __str__(self) -> str:
        parts = [] if self.error_db is None else [f"estimation error {self.error_db:g} dB"]
        return ", ".join(parts + [f"{self.pilots} pilots"] * (self.pilots is not None))

    def state(
        self, model: MatrixChannel, power: float, h: Gains, rng: np.random.Generator
    ) -> dict[str, Any]:
        """The keywords of ``decode``. The receiver knows the variance of e, and e·x is noise."""
        relative = 0.0 if self.error_db is None else 10 ** (self.error_db / 10)
        variances = relative * model.mean_gains + (1 / (self.pilots * power) if self.pilots else 0)
        error = complex_gaussian(rng, h.shape) * np.sqrt(variances).astype(np.float32)
        # Single precision hides the last digits of the powers, in which machines differ.
        noise_var = np.float32(1 + power * variances.sum(axis=1).mean())
        return {"h": h + error, "noise_var": float(noise_var)}


def own_output(
    channel: Callable[..., Any], link: Link, x: list[AnyArray], rng: np.random.Generator, h: Gains
) -> tuple[AnyArray, AnyArray]:
    """Call a caller's channel. Give its output, and the gains that the receiver is to be told."""
    takes_gains = True
    if _accepts(channel, x, rng, h=h):
        answer = channel(x, rng, h=h)
    elif _accepts(channel, x, rng):
        answer, takes_gains = channel(x, rng), False
    elif _accepts(channel, x, rng, h):
        answer = channel(x, rng, h)
    else:
        raise BadTypeError("channel must take the arguments (x, rng, h), or (x, rng)")
    if isinstance(answer, tuple) and len(answer) == 2:
        answer, told = answer[0], _util.complex_array("the h that channel returned", answer[1])
        if told.shape not in (h.shape, h.shape[1:]):
            raise BadValueError(f"channel returned h of shape {told.shape}; it must be {h.shape}")
        h = np.broadcast_to(told, h.shape)
    elif fades(link) and not takes_gains:
        raise BadValueError(
            "channel neither takes the frames' gains nor returns its own; write it as "
            "channel(x, rng, h), or let it return (y, h)"
        )
    y = _util.as_array("what channel returned", answer)
    if y.shape != (shape := (len(h), link.antennas, link.n)):
        raise BadValueError(f"channel returned shape {y.shape}; it must return {shape}")
    if y.dtype.kind != "c":
        raise _util.wrong_dtype("what channel returned", y.dtype, "complex")
    return y, h


def _accepts(channel: Callable[..., Any], *arguments: object, **keywords: object) -> bool:
    try:
        inspect.signature(channel).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # A function of an extension may have no signature.
        pass
    return True


class OutageBound:
    """The probability that a fading link's rates are outside a frame's capacity region."""

    def __init__(self, model: MatrixChannel, rates: tuple[float, ...]) -> None:
        self._powers = outage_powers(model, rates)

    @classmethod
    def of(cls, link: Link) -> "OutageBound | None":
        model = link.channel_model
        return cls(model, link.rates) if model is not None and fades(link) else None

    def probability(self, snr_db: float) -> float:
        return self._powers.share_above(10 ** (snr_db / 10))

    def snr_db(self, probability: float) -> float:
        return 10 * math.log10(self._powers.quantile(probability))
