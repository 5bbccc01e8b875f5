"""A link's receiver: a handle on the core, which checks the arrays and does the work."""

import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._core import receivers
from cfma._util import BadTypeError, as_array, frames, integer, real, resolve_backend
from cfma.codes import Signalling
from cfma.link.complex import ComplexLink
from cfma.link.kind import LinkKind, only
from cfma.link.real import RealLink
from cfma.link.results import Decoded, FramePlans, Trace
from cfma.link.transmitter import Transmitter
from cfma.prediction import Taps, fading


@dataclass(frozen=True)
class ReceiverSettings:
    """The arguments of `Link.receiver` that every kind of link takes, checked."""

    threads: int
    adc_step: float | None
    backend: str | None
    llr_bits: int
    silent: tuple[int, ...]
    list_size: int | None
    antennas: int | None = None

    @classmethod
    def checked(
        cls,
        sent: Signalling,
        threads: int,
        adc_step: float | None,
        backend: str | None,
        llr_bits: int,
        silent: Iterable[int],
        list_size: int | None,
    ) -> Self:
        is_plain = isinstance(silent, Iterable) and not hasattr(silent, "__array__")
        named = silent if is_plain else as_array("silent", silent)
        if getattr(named, "ndim", 1) != 1:
            raise BadTypeError(f"silent is {silent!r}; it must be a list of users")
        return cls(
            integer("threads", threads, 1, frames.MAX_THREADS),
            None if adc_step is None else real("adc_step", adc_step),
            backend,
            integer("llr_bits", llr_bits, 1, 6),
            tuple(integer("a silent user", k, 0, sent.users - 1) for k in named),
            None if list_size is None else integer("list_size", list_size, 1, sent.code.list_size),
        )


def _checked_out(out: Decoded) -> Decoded:
    if not isinstance(out, Decoded):
        raise BadTypeError(f"out is {reprlib.repr(out)}; it must be an earlier result of decode")
    return out


class Receiver:
    """Decodes integer sums in turn and solves for the messages. Made by `Link.receiver`.

    It is picklable, and may be shared between threads.

    Examples:
        >>> import numpy as np, cfma
        >>> link = cfma.design([1, 2**0.5], rates=[1, 1], fer=1e-6, n=64)
        >>> bits = np.random.default_rng(0).integers(0, 2, (2, 10, 64))
        >>> y = link.channel([link.transmitter(k).encode(bits[k]) for k in range(2)], rng=1)
        >>> np.array_equal(link.receiver().decode(y).bits, bits)
        True
    """

    def __init__(self, kind: LinkKind, settings: ReceiverSettings) -> None:
        self._kind, self._settings = kind, settings
        self._backend = resolve_backend(settings.backend)
        self._core = kind.receiver_type(
            kind.core,
            settings.threads,
            self._backend,
            settings.adc_step,
            settings.llr_bits,
            sum({1 << k for k in settings.silent}),
            settings.list_size or 0,
            settings.antennas or 0,
        )
        self._decode = self._core.decode

    def __reduce__(self) -> tuple[type, tuple[LinkKind, ReceiverSettings]]:
        return type(self), (self._kind, self._settings)

    def _for_antennas(self, antennas: int) -> "Receiver":
        """The same receiver of a complex link, for another number of antennas."""
        return Receiver(self._kind, replace(self._settings, antennas=antennas))

    @property
    def backend(self) -> str:
        """The back end that this receiver runs on."""
        return self._backend

    @property
    def taps(self) -> Taps:
        """For each stage, in Q15: the tap of int16 samples, then that of each earlier sum.

        A complex link has other taps in each frame, which `trace` gives.
        """
        only(RealLink, self._kind, "taps")
        return tuple(map(tuple, cast(receivers.RealReceiver, self._core).taps()))

    def decode(
        self,
        y: ArrayLike,
        first_frame: int = 0,
        packed: bool = False,
        *,
        h: ArrayLike | None = None,
        noise_var: ArrayLike = 1,
        out: Decoded | None = None,
        frame_numbers: ArrayLike | None = None,
    ) -> Decoded:
        """Decode frames. Samples beyond the full scale saturate.

        Args:
            y: On a real-valued link, ``(..., n)`` samples, scaled so that the noise has variance 1.
                On a complex link, ``(..., antennas, n)`` complex samples. With an ``adc_step``,
                integers are counts, and complex ones have the shape ``(..., antennas, n, 2)``.
            first_frame: The number of the first frame, as given to the transmitters.
            packed: Return bytes, laid out as by `numpy.packbits`.
            h: On a complex link, the gains ``(..., antennas, users)``, which broadcast over the
                frames. Fixed gains may be left out. A column of zeros is an absent user.
                On a wideband link they are ``(..., antennas, users, runs)``. A run is a stretch of
                samples with the same gains, such as a subcarrier's. Their number must divide n.
            noise_var: On a complex link, the variance ``(...)`` of a complex sample's noise, on
                the scale of ``y``. It broadcasts too, on a wideband link to
                ``(..., antennas, runs)``.
            out: An earlier result for as many frames, packed or not alike, to overwrite and return.
                After an error it may be overwritten in part.
            frame_numbers: ``(..., users)``, the number that each user gave each frame, in place of
                ``first_frame``. It selects the dither. A last axis of 1 serves all users.

        Examples:
            >>> import numpy as np, cfma
            >>> link = cfma.design(cfma.Rayleigh(2, 2), rates=[2, 2], snr_db=40, n=64)
            >>> bits = np.random.default_rng(0).integers(0, 2, (2, 10, 128))
            >>> x = [link.transmitter(k).encode(bits[k]) for k in range(2)]
            >>> h = link.channel_model.sample(10, rng=1)
            >>> out = link.receiver().decode(link.channel(x, rng=2, h=h), h=h)
            >>> np.array_equal(out.bits, bits)
            True
        """
        try:
            packed = bool(packed)
        except (ValueError, RuntimeError):  # NumPy's and PyTorch's errors for an array.
            raise BadTypeError(
                "packed is an array; it must be True or False. Gains and noise go by keyword, as "
                "h= and noise_var="
            ) from None
        if out is None:
            return Decoded(*self._decode(y, first_frame, frame_numbers, h, noise_var, packed, None))
        self._decode(y, first_frame, frame_numbers, h, noise_var, packed, _checked_out(out))
        return out

    def decode_estimates(
        self,
        x_hat: ArrayLike,
        covariance: ArrayLike,
        first_frame: int = 0,
        packed: bool = False,
        *,
        out: Decoded | None = None,
        frame_numbers: ArrayLike | None = None,
    ) -> Decoded:
        """Decode a complex link's frames from any linear equaliser's output.

        Args:
            x_hat: ``(..., users, n)`` complex estimates of what the transmitters sent, on their
                scale. They may be biased, as MMSE estimates are, or not. With an ``adc_step`` they
                may be int16 counts, ``(..., users, n, 2)``.
            covariance: ``(..., users, users)``, E[(x̂ − x)·(x̂ − x)ᴴ] as a mean over the frame. It
                broadcasts over the frames. The gain over a linear receiver lies off its diagonal.
                On a wideband link it is ``(..., users, users, runs)``.
            first_frame: The number of the first frame, as given to the transmitters.
            packed: Return bytes, laid out as by `numpy.packbits`.
            out: As for `decode`.
            frame_numbers: As for `decode`.

        Examples:
            >>> import numpy as np, cfma
            >>> link = cfma.design(cfma.FixedGains(np.eye(2)), rates=[2, 2], snr_db=20, n=64)
            >>> bits = np.random.default_rng(0).integers(0, 2, (2, 10, 128))
            >>> y = link.channel([link.transmitter(k).encode(bits[k]) for k in range(2)], rng=1)
            >>> np.array_equal(link.receiver().decode_estimates(y, np.eye(2)).bits, bits)
            True
        """
        only(ComplexLink, self._kind, "decode_estimates")
        given = None if out is None else _checked_out(out)
        fields = cast(receivers.ComplexReceiver, self._core).decode_estimates(
            x_hat, first_frame, frame_numbers, covariance, bool(packed), given
        )
        return given or Decoded(*fields)

    def plan(self, h: ArrayLike | None = None, noise_var: ArrayLike = 1) -> FramePlans:
        """Each frame's matrix, stage noises and predicted error rate on a complex link.

        It decodes nothing. The arguments are those of `decode`.

        Examples:
            >>> import cfma
            >>> link = cfma.design(cfma.Rayleigh(2), rates=[2, 2], snr_db=30, n=64)
            >>> abs(link.receiver().plan([[1, 2j]]).coefficients[0])
            array([1., 2.])
        """
        kind = only(ComplexLink, self._kind, "plan")
        forecast = cast(receivers.ComplexReceiver, self._core).forecast(h, noise_var)
        return kind.plans(fading.Forecast(*forecast), self._settings.list_size)

    def trace(
        self,
        y: ArrayLike,
        first_frame: int = 0,
        *,
        h: ArrayLike | None = None,
        noise_var: ArrayLike = 1,
    ) -> Trace:
        """Decode frames as `decode` does, and return every value on the way.

        Examples:
            >>> import numpy as np, cfma
            >>> link = cfma.design([1, 2**0.5], rates=[1, 1], fer=1e-3, n=64)
            >>> link.receiver().trace(np.zeros((10, 64))).sums.shape
            (2, 10, 64)
        """
        return self._kind.trace(self._core.trace(y, first_frame, None, h, noise_var, True, None))

    def profile(
        self, y: ArrayLike, *, h: ArrayLike | None = None, noise_var: ArrayLike = 1
    ) -> dict[str, float]:
        """Decode frames on one thread, and return the seconds spent in each step.

        Examples:
            >>> import numpy as np, cfma
            >>> link = cfma.design([1, 2**0.5], rates=[1, 1], fer=1e-3, n=64)
            >>> list(link.receiver().profile(np.zeros((10, 64))))
            ['filter and dither', 'stage 0', 'stage 1', 'messages']
        """
        seconds, first = (
            self._core.profile(y, 0, None, h, noise_var, True, None),
            self._kind.first_steps,
        )
        stages = [f"stage {stage}" for stage in range(len(seconds) - len(first) - 1)]
        return dict(zip([*first, *stages, "messages"], seconds.tolist(), strict=True))

    def first_wrong_stage(
        self,
        y: ArrayLike,
        messages: Sequence[ArrayLike],
        frame_numbers: ArrayLike,
        interference: Sequence[ArrayLike | None] | None = None,
        *,
        h: ArrayLike | None = None,
        noise_var: ArrayLike = 1,
    ) -> NDArray[np.intp]:
        """For each frame, the first stage that decodes a wrong sum, or −1 if none does.

        Args:
            y: The samples, as for `decode`.
            messages: For each user, the ``(..., bits)`` that it sent.
            frame_numbers: ``(...)``, the number of each frame.
            interference: For each user of a dirty link, what its transmitter was given.
            h: As for `decode`.
            noise_var: As for `decode`.

        Examples:
            >>> import numpy as np, cfma
            >>> link = cfma.design([1, 2**0.5], rates=[1, 1], fer=1e-6, n=64)
            >>> bits = np.zeros((2, 2, 64), int)
            >>> y = link.channel([link.transmitter(k).encode(bits[k]) for k in range(2)], rng=1)
            >>> y[1] = 0
            >>> link.receiver().first_wrong_stage(y, bits, [0, 1])
            array([-1,  0])
        """
        kind, sizes = self._kind, self._kind.sent.message_bits
        numbers = as_array("frame_numbers", frame_numbers)
        traced = self._core.trace(y, 0, numbers[..., None], h, noise_var, True, None)
        known = [None] * len(sizes) if interference is None else interference
        given, points = frames.one_each("messages", messages, len(sizes)), []
        for k, own in enumerate(frames.one_each("interference", known, len(sizes))):
            bits = frames.message_array("messages", given[k], sizes[k], False)
            frames.same_frames("messages", bits, "frame_numbers", numbers[..., None])
            points.append(Transmitter(kind, k, 1, self._backend)._points(bits, numbers, own))
        wrong = kind.wrong_sums(kind.trace(traced), points, self._settings.silent)
        return np.where(np.any(wrong, axis=0), np.argmax(wrong, axis=0), -1)
