"""A sweep's complex channels: each frame's gains, their estimates, and the outage."""

import inspect
import math
import re
from dataclasses import dataclass

import numpy as np

from cfma import _util
from cfma._util import AnyArray, BadTypeError, BadValueError
from cfma.channel import Gains, MatrixChannel, Samples, complex_gaussian, write_faded
from cfma.link import Link
from cfma.prediction import fading
from cfma.sim.medium import BATCH_SAMPLES, MIN_BATCH, Channel, Heard, Impairments, Medium, in_rows

MAX_PILOTS = 10**9
MAX_BATCH_VALUES = 1 << 23  # Complex samples or gains. It overrides MIN_BATCH.

# Commas divide a label into its parts, so those within a list of numbers go.
_INNER_COMMA = re.compile(r",(?= [-\d][\d.e+j-]*(?:[,)]| dB))")


@dataclass(frozen=True)
class Estimator:
    """Gives the receiver ĥ = h + e, where e is complex Gaussian and new in each frame and run.

    Attributes:
        error_db: The variance of e over each gain's E|h|², at any SNR.
        pilots: Adds 1/(pilots·P) to it: least squares from so many orthogonal pilot symbols.
    """

    # Its repr enters the hash that names a run in result files, so it must keep these names.
    error_db: float | None
    pilots: int | None

    @classmethod
    def checked(cls, link: Link, error_db: object, pilots: object) -> "Estimator | None":
        if error_db is None and pilots is None:
            return None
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

    def estimate(
        self, model: MatrixChannel, power: float, h: AnyArray, rng: np.random.Generator
    ) -> tuple[AnyArray, float]:
        """ĥ and ``noise_var``. The receiver knows the variance of e, and e·x is noise."""
        relative = 0.0 if self.error_db is None else 10 ** (self.error_db / 10)
        variances = relative * model.mean_gains + (1 / (self.pilots * power) if self.pilots else 0)
        deviations = np.sqrt(variances).astype(np.float32)
        error = complex_gaussian(rng, h.shape) * deviations[(..., *[None] * (h.ndim - 3))]
        # Single precision hides the last digits of the powers, in which machines differ.
        noise_var = np.float32(1 + power * variances.sum(axis=1).mean())
        return h + error, float(noise_var)


class ComplexMedium(Medium):
    """Complex gains that stay as they are, at one or more antennas."""

    estimator: Estimator | None

    def __init__(self, link: Link, model: MatrixChannel, given: Impairments) -> None:
        if given.radio is not None:
            slots = "" if model.grid is None else ". cfma.sim.simulate_slots has an ADC too"
            raise BadValueError(
                f"radio is '{given.radio}'; a sweep has an ADC and a front end for real-valued "
                f"links only. On a {'wideband' if model.is_wideband else 'complex'} link, quantize "
                f"in a channel function of your own{slots}"
            )
        self._own, self._model, self._n, self._rates = given.channel, model, link.n, link.rates
        samples = link.n * max(link.antennas, link.users)
        largest = max(samples, link.antennas * link.users * model.runs)
        frames = max(BATCH_SAMPLES // samples // MIN_BATCH, 1) * MIN_BATCH
        self.batch = max(min(frames, MAX_BATCH_VALUES // largest), 1)
        self.stages, self.frame_values = link.users, 2 * largest
        self.strength = float(model.mean_gains.sum()) / link.antennas
        if given.believed_gains is not None:
            self.believed_gains = self._believed(given.believed_gains)
        self.estimator = Estimator.checked(link, given.estimation_error_db, given.pilots)

    def _believed(self, value: object) -> AnyArray:
        shape = self._model.antennas, self._model.users
        return in_rows(_util.complex_array("believed_gains", value), value, shape)

    def __str__(self) -> str:
        return _INNER_COMMA.sub("", str(self._model))

    def carry(
        self, x: list[AnyArray], known: list[Samples] | None, power: float, rng: np.random.Generator
    ) -> Heard:
        """The estimates are drawn last, so that runs with and without them share their frames."""
        h: AnyArray = self._model._draw(len(x[0]), rng)
        y: AnyArray
        if self._own is None:
            y = np.empty((len(h), self._model.antennas, self._n), np.complex64)
            write_faded(y, x, h, rng)
        else:
            y, h = self._own_output(self._own, x, rng, h)
        if self.believed_gains is not None:
            h = np.broadcast_to(self.believed_gains, h.shape)
        noise_var = 1.0
        if self.estimator is not None:
            h, noise_var = self.estimator.estimate(self._model, power, h, rng)
        return Heard([y], {"h": h}, {"noise_var": noise_var})

    def _own_output(
        self, channel: Channel, x: list[AnyArray], rng: np.random.Generator, h: Gains
    ) -> tuple[AnyArray, AnyArray]:
        """Call a caller's channel. Give its output, and the gains to tell the receiver."""
        takes_gains = True
        if _accepts(channel, x, rng, h=h):
            answer = channel(x, rng, h=h)
        elif _accepts(channel, x, rng):
            answer, takes_gains = channel(x, rng), False
        elif _accepts(channel, x, rng, h):
            answer = channel(x, rng, h)
        else:
            raise BadTypeError("channel must take the arguments (x, rng, h), or (x, rng)")
        told: AnyArray = h
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, told = answer[0], _util.complex_array("the h that channel returned", answer[1])
            told = self._for_each_frame(told, h.shape)
        elif self.fades and not takes_gains:
            raise BadValueError(
                "channel neither takes the frames' gains nor returns its own; write it as "
                "channel(x, rng, h), or let it return (y, h)"
            )
        y = _util.as_array("what channel returned", answer)
        if y.shape != (shape := (len(h), self._model.antennas, self._n)):
            raise BadValueError(f"channel returned shape {y.shape}; it must return {shape}")
        if y.dtype.kind != "c":
            raise _util.wrong_dtype("what channel returned", y.dtype, "complex")
        return y, told

    def _for_each_frame(self, told: AnyArray, shape: tuple[int, ...]) -> AnyArray:
        """A caller's gains, in place of drawn ones of this shape."""
        if told.shape not in (shape, shape[1:]):
            raise BadValueError(f"channel returned h of shape {told.shape}; it must be {shape}")
        return np.broadcast_to(told, shape)

    def test_signal(self, rng: np.random.Generator) -> AnyArray:
        return complex_gaussian(rng, (self.batch, self._n))

    def as_reals(self, samples: AnyArray) -> AnyArray:
        return samples.view(np.float32).reshape(*samples.shape, 2)


class FadingMedium(ComplexMedium):
    """Gains that are new in each frame."""

    fades = True
    reach_db = 60  # The error rate may fall by only a decade in 10 dB.

    def _believed(self, value: object) -> AnyArray:
        rule = "in fading the gains change, so give estimation_error_db or pilots"
        raise _util.refuse("believed_gains", value, rule)

    def outage(self, snr_db: float) -> float:
        return fading.outage_powers(self._model, self._rates).share_above(10 ** (snr_db / 10))

    def min_snr_db(self, link: Link, fer: float) -> float:
        return 10 * math.log10(fading.outage_powers(self._model, self._rates).quantile(fer))


class WidebandMedium(FadingMedium):
    """Gains that also change from run to run."""

    def _for_each_frame(self, told: AnyArray, shape: tuple[int, ...]) -> AnyArray:
        runs = told.shape[-1] if told.ndim else 0
        if told.shape[:-1] not in (shape[:-1], shape[1:-1]) or not runs or self._n % runs:
            raise BadValueError(
                f"channel returned h of shape {told.shape}; it must be {shape}, or have another "
                f"number of runs that divides {self._n}"
            )
        return np.broadcast_to(told, (*shape[:-1], runs))


def _accepts(channel: Channel, *arguments: object, **keywords: object) -> bool:
    try:
        inspect.signature(channel).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # A function of an extension may have no signature.
        pass
    return True
