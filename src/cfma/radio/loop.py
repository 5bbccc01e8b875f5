"""The ADC and the front end as one step of a simulation, between the channel and the receiver."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma import _util
from cfma._util import BadTypeError, BadValueError
from cfma.channel import Seed, generator
from cfma.link import Link, channels_of
from cfma.radio.aligned import burst_around, recovered_frames
from cfma.radio.choice import check_in_loop
from cfma.radio.impairments import Impairments, impair, keep_checked, quantize
from cfma.radio.payload import check_clean
from cfma.radio.recordings import to_samples

_MAX_DELAY = 1000
_LEAST_GAIN_DB = -6.0
_DC_OFFSET = 0.1


@dataclass(frozen=True)
class Loop:
    """Puts an ADC, and if asked the whole front end, in front of the receiver.

    With ``front_end``, each batch is one transmission with its preamble and pilots. It gets a
    random delay of up to 1000 samples, a gain from −6 to 0 dB, any phase, a frequency offset, and
    a DC offset of 0.1 rms, all of which the receiver must find.

    Attributes:
        adc_bits: The ADC's width, from 1 to 32, or None for no ADC.
        full_scale: Its limit, in the rms of the received signal at 0 dB of gain.
        front_end: Whether to simulate synchronisation and tracking.
        frequency_offset: Offsets are drawn evenly up to this, in cycles a complex sample.

    Examples:
        >>> import cfma, numpy as np
        >>> link = cfma.design([1], [1], snr_db=20, n=64)
        >>> y = link.channel([link.transmitter(0).encode(np.ones((3, 64), int))], rng=0)
        >>> counts = cfma.radio.Loop(adc_bits=8, front_end=True).apply(link, y, rng=0)
        >>> bool(link.receiver(adc_step=link.input_step).decode(counts).bits[0].all())
        True
    """

    adc_bits: int | None = None
    full_scale: float = 5.0
    front_end: bool = False
    frequency_offset: float = 2e-5

    def __post_init__(self) -> None:
        keep_checked(
            self,
            adc_bits=Impairments(adc_bits=self.adc_bits).adc_bits,
            full_scale=_util.real("full_scale", self.full_scale, 0.01, 1e5),
            frequency_offset=_util.real("frequency_offset", self.frequency_offset, 0, 0.5),
        )
        if not isinstance(self.front_end, bool):
            raise BadTypeError(f"front_end is {self.front_end!r}; it must be True or False")

    def __str__(self) -> str:
        adc = f"{self.adc_bits}-bit ADC at {self.full_scale:g} rms" if self.adc_bits else "no ADC"
        front = f", front end with offsets up to {self.frequency_offset:g} cycles a sample"
        return adc + front * self.front_end

    def check(self, link: Link) -> None:
        """Raise ValueError for a link that cannot be simulated this way.

        Examples:
            >>> import cfma
            >>> cfma.radio.Loop(adc_bits=8).check(cfma.design([1], [1], snr_db=20, n=64))
        """
        check_in_loop(link)
        if self.front_end:
            check_clean(link)

    def apply(self, link: Link, y: ArrayLike, rng: Seed) -> NDArray[np.int16]:
        """Turn the channel's output, of shape (frames, n), into the receiver's input.

        The result is for ``link.receiver(adc_step=link.input_step)``.
        """
        y = _util.as_array("y", y)
        return self.recover(link, self.capture(link, y, rng), len(y))

    def capture(self, link: Link, y: ArrayLike, rng: Seed) -> NDArray[Any]:
        """Do the first half of ``apply``: simulate the radio and the ADC.

        Returns:
            With ``front_end``, the samples of one burst. Otherwise the receiver's input: int16
            counts of shape (frames, n).

        Examples:
            >>> import cfma, numpy as np
            >>> link = cfma.design([1], [1], snr_db=20, n=64)
            >>> cfma.radio.Loop(adc_bits=8).capture(link, np.zeros((3, 64)), rng=0).shape
            (3, 64)
        """
        self.check(link)
        y = _util.as_array("y", y)
        if y.dtype.kind != "f" or y.ndim != 2 or y.shape[1] != link.n:
            raise BadValueError(
                f"y holds {y.dtype} in the shape {y.shape}; it must be floats, (frames, {link.n})"
            )
        y = y.astype(np.promote_types(y.dtype, np.float32), copy=False)
        if not np.isfinite(y).all():
            raise BadValueError("y has samples that are not finite")
        rms = math.sqrt(channels_of(link)[0].received_power(link.power))
        if self.front_end:
            return self._burst(link, y, rms, generator(rng))
        scale = 1 / link.input_step
        if self.adc_bits is not None:
            y = quantize(y, self.adc_bits, self.full_scale * rms)
            scale *= self.full_scale * rms / 2 ** (self.adc_bits - 1)
        return quantize(y, 16, 2**15 / scale).astype(np.int16)

    def recover(self, link: Link, capture: NDArray[Any], frames: int) -> NDArray[np.int16]:
        """Do the second half of ``apply``: run the front end. A missed preamble gives zeros.

        Returns:
            int16 counts of ``link.input_step``, of shape (frames, n).

        Examples:
            >>> import cfma, numpy as np
            >>> link, loop = cfma.design([1], [1], snr_db=20, n=64), cfma.radio.Loop(front_end=True)
            >>> loop.recover(link, loop.capture(link, np.ones((3, 64)), rng=0), frames=3).shape
            (3, 64)
        """
        capture = _util.as_array("capture", capture)
        if not self.front_end:
            return capture
        return recovered_frames(link, to_samples(capture), frames)

    def _burst(
        self, link: Link, y: NDArray[Any], rms: float, rng: np.random.Generator
    ) -> NDArray[Any]:
        gain = 10 ** (rng.uniform(_LEAST_GAIN_DB, 0) / 20)
        delay = int(rng.integers(_MAX_DELAY + 1))
        faults = Impairments(
            delay=delay,
            gain=gain,
            phase=rng.uniform(0, 2 * math.pi),
            frequency_offset=rng.uniform(-1, 1) * self.frequency_offset,
            dc_offset=_DC_OFFSET * complex(np.exp(2j * np.pi * rng.random())),
            adc_bits=self.adc_bits,
            full_scale=self.full_scale / gain,
        )
        return impair(faults, burst_around(link, y, delay, rng), 0, rms)
