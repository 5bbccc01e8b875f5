"""What lies between a sweep's transmitters and its receivers. Each kind of link has its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfma import _util
from cfma._util import AnyArray, BadTypeError, BadValueError
from cfma.channel import Samples, gaussian
from cfma.link import Link, channels_of

BATCH_SAMPLES = 1 << 19
MIN_BATCH = 64
MAX_BATCH = 1 << 14

Channel = Callable[..., Any]


class Impairments(NamedTuple):
    """A sweep's arguments whose meaning depends on the kind of link, as they were given."""

    channel: Channel | None = None
    radio: object = None
    believed_gains: ArrayLike | None = None
    estimation_error_db: float | None = None
    pilots: int | None = None


class Heard(NamedTuple):
    """Each receiver's samples, and the keywords that ``decode`` needs with them."""

    samples: list[AnyArray]
    each_frame: dict[str, AnyArray]  # The gains, on a complex link.
    all_frames: dict[str, float]

    def told(self, frames: Any = slice(None)) -> dict[str, Any]:
        """The keywords for some of the frames, by any index."""
        return {name: value[frames] for name, value in self.each_frame.items()} | self.all_frames


class Medium(ABC):
    """A link's channel, and what its receivers are told of it. It serves that link at any SNR.

    Attributes:
        batch: The codewords of each user in a batch.
        stages: The most that a receiver has.
        frame_values: The real numbers in one frame's largest array.
        strength: What Eb/N0 is at P = 1 and a sum rate of 1.
        believed_gains: What the receivers take fixed gains to be, if not the true ones.
        estimator: What spoils the gains that they are told, if anything does.
    """

    batch: int
    stages: int
    frame_values: int
    strength: float
    believed_gains: AnyArray | None = None
    estimator: object = None
    fades = False
    reach_db = 20  # How far from the design to look for an error rate.

    @abstractmethod
    def __str__(self) -> str:
        """The channel, for a curve's label."""

    @abstractmethod
    def carry(
        self, x: list[AnyArray], known: list[Samples] | None, power: float, rng: np.random.Generator
    ) -> Heard:
        """Take the users' samples through the channel, with the interference that they know."""

    @abstractmethod
    def test_signal(self, rng: np.random.Generator) -> AnyArray:
        """A batch of weak samples, by whose fate a caller's channel is known."""

    def as_reals(self, samples: AnyArray) -> AnyArray:
        """Samples in the layout of an ADC's counts."""
        return samples

    def draw_interference(self, frames: int, rng: np.random.Generator) -> list[Samples] | None:
        return None

    def receiver_options(self, index: int) -> dict[str, Any]:
        return {}

    def outage(self, snr_db: float) -> float | None:
        """In fading, how often the rates are outside a frame's capacity region."""
        return None

    def min_snr_db(self, link: Link, fer: float) -> float:
        """The least SNR at which ideal codes of the link's rates meet an error rate."""
        return link.min_snr_db


class RealMedium(Medium):
    """Fixed real gains, for one or more receivers."""

    def __init__(self, link: Link, given: Impairments) -> None:
        self._own, self._channels, self._n = given.channel, channels_of(link), link.n
        self._label = f"gains {spaced(link.gains)}"
        self.batch = min(max(BATCH_SAMPLES // link.n, MIN_BATCH), MAX_BATCH)
        self.stages = max(len(side.coefficients) for side in link.receivers)
        self.frame_values = link.n
        # N0 is twice the variance of a real sample's noise.
        self.strength = min(each.strength for each in self._channels) / 2
        if (value := given.believed_gains) is not None:
            gains = _util.real_array("believed_gains", value)
            self.believed_gains = in_rows(gains, value, (len(self._channels), link.users))
            try:
                for side, row in zip(link.receivers, self.believed_gains, strict=True):
                    side.receiver(gains=row)
            except BadValueError as error:  # It speaks of the receiver's own arguments.
                raise _util.refuse("believed_gains", value, str(error).split("; ", 1)[-1]) from None
        for name in ("estimation_error_db", "pilots"):
            if (value := getattr(given, name)) is not None:
                rule = "it is for complex links; a real-valued one takes believed_gains"
                raise _util.refuse(name, value, rule)

    def __str__(self) -> str:
        return self._label

    def carry(
        self, x: list[AnyArray], known: list[Samples] | None, power: float, rng: np.random.Generator
    ) -> Heard:
        if self._own is None:
            return Heard([each.draw_output(x, known, rng) for each in self._channels], {}, {})
        arguments = [x, rng] if known is None else [x, rng, known]
        heard = []
        for index in range(len(self._channels)):
            which = {"index": index} if len(self._channels) > 1 else {}
            y = _util.as_array("what channel returned", self._own(*arguments, **which))
            if y.shape != x[0].shape:
                raise BadValueError(
                    f"channel returned shape {y.shape}; it must return {x[0].shape}"
                )
            if y.dtype.kind != "f":
                raise BadTypeError(
                    f"channel returned {y.dtype} samples; it must return real floats"
                )
            heard.append(y.astype(np.float32) if y.itemsize < 4 else y)
        return Heard(heard, {}, {})

    def test_signal(self, rng: np.random.Generator) -> AnyArray:
        return gaussian(rng, (self.batch, self._n), 4)

    def draw_interference(self, frames: int, rng: np.random.Generator) -> list[Samples] | None:
        return self._channels[0].draw_interference((frames, self._n), rng)

    def receiver_options(self, index: int) -> dict[str, Any]:
        return {} if self.believed_gains is None else {"gains": self.believed_gains[index]}


def in_rows(gains: AnyArray, given: object, shape: tuple[int, int]) -> AnyArray:
    """Believed gains, with a row for each receiver or antenna."""
    if (rows := np.atleast_2d(gains)).shape != shape:
        rule = f"it must have the shape of the link's gains, {shape[shape[0] == 1 :]}"
        raise _util.refuse("believed_gains", given, rule)
    return rows


def spaced(values: ArrayLike) -> str:
    """Numbers for a label, which keeps its commas for between its parts."""
    return " / ".join(" ".join(f"{v:.4g}" for v in row) for row in np.atleast_2d(values).tolist())
