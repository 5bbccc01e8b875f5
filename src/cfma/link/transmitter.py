"""One user's transmitter."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import AnyArray, BadValueError, FrameNumbers, frames, integer, resolve_backend
from cfma.link.transmission import Transmission


class Transmitter:
    """Maps bits to samples: x = ((t + d − γ·s) mod Λ^s) / β. Made by `Link.transmitter`.

    It is picklable, and may be shared between threads.
    """

    def __init__(self, sent: Transmission, user: int, threads: int, backend: str | None) -> None:
        self._transmission = sent
        self._user = integer("user", user, 0, sent.users - 1)
        self._threads = integer("threads", threads, 1, frames.MAX_THREADS)
        self._backend = backend
        self._core = sent.code.encoder(self._user, sent.seed, resolve_backend(backend))
        unit = 2.0**sent.code.frac_bits
        self._step = math.sqrt(sent.power / (1 if sent.phases is None else 2)) / (
            sent.scales[self._user] * unit
        )
        self._gamma = float(sent.gamma[self._user]) * unit

    def __reduce__(self) -> tuple[type, tuple[Transmission, int, int, str | None]]:
        return type(self), (self._transmission, self._user, self._threads, self._backend)

    def encode(
        self,
        bits: ArrayLike,
        first_frame: int = 0,
        interference: ArrayLike | None = None,
        *,
        packed: bool = False,
    ) -> NDArray[Any]:
        """Encode frames.

        Args:
            bits: ``(..., message_bits)`` of 0 and 1.
            first_frame: The number of the first frame, which selects the dither. The receiver
                must be given the same.
            interference: On a dirty link, this user's s as received, ``(..., n)``.
            packed: ``bits`` holds bytes, as from `numpy.packbits`.

        Returns:
            ``(..., n)`` samples of power P: float32, or complex64 on a complex link.
        """
        return self._run(bits, frames.first_frame(first_frame), interference, packed, None)

    def _points(
        self, bits: AnyArray, numbers: FrameNumbers, interference: ArrayLike | None
    ) -> NDArray[np.int16]:
        """The lattice points that stand behind the samples, in counts."""
        points = np.empty((frames.frame_count(bits), self._transmission.code.n), np.int16)
        self._run(bits, numbers, interference, False, points)
        return points

    def _run(
        self,
        bits: ArrayLike,
        numbers: FrameNumbers,
        interference: ArrayLike | None,
        packed: bool,
        points: NDArray[np.int16] | None,
    ) -> NDArray[Any]:
        code, packed = self._transmission.code, bool(packed)
        message = frames.message_array("bits", bits, code.message_bits[self._user], packed)
        known = self._interference(interference, message)
        count = frames.frame_count(message)
        samples = np.empty((count, code.n), np.float32)
        direct = frames.is_direct(message, np.uint8)
        for part in frames.parts(count, code.n, self._threads, direct and known is None):
            piece, offset = frames.rows(message, part), None
            if known is not None:
                period = code.wrap_period(self._user)
                offset = frames.wrapped(
                    "interference", frames.rows(known, part), self._gamma, period
                )
            try:
                self._core.encode(
                    piece if direct else frames.as_bytes("bits", piece, packed),
                    packed,
                    frames.numbers_of(numbers, part),
                    self._threads,
                    offset,
                    self._step,
                    samples[part],
                    None if points is None else points[part],
                )
            except ValueError as error:
                if not direct:
                    raise
                raise BadValueError(
                    f"bits holds {piece.max()}; each value must be 0 or 1"
                ) from error
        return samples.reshape(*message.shape[:-1], code.n)

    def _interference(self, value: ArrayLike | None, message: AnyArray) -> AnyArray | None:
        informed, n = self._transmission.informed, self._transmission.code.n
        if value is None:
            if informed is not None and informed[self._user]:
                raise BadValueError(
                    f"interference is missing; user {self._user} of this link needs its own, "
                    f"with shape {(*message.shape[:-1], n)}"
                )
            return None
        if informed is None:
            raise BadValueError(
                "interference is given, but this link is designed for a clean channel; "
                "pass its powers to design(interference=...)"
            )
        known = frames.framed("interference", value, n, "samples")
        frames.same_frames("interference", known, "bits", message)
        return known


class ComplexTransmitter(Transmitter):
    """Frame f has the first half of its bits in codeword 2f, on I, and the rest in 2f + 1, on Q."""

    def _points(
        self, bits: AnyArray, numbers: FrameNumbers, interference: ArrayLike | None
    ) -> NDArray[np.int16]:
        points = np.empty((2 * frames.frame_count(bits), self._transmission.code.n), np.int16)
        self._run(bits, numbers, interference, False, points)
        return points

    def _run(
        self,
        bits: ArrayLike,
        numbers: FrameNumbers,
        interference: ArrayLike | None,
        packed: bool,
        points: NDArray[np.int16] | None,
    ) -> NDArray[Any]:
        if interference is not None:
            raise BadValueError("interference is given, but a complex link has none")
        sent, packed = self._transmission, bool(packed)
        size, n = sent.message_bits[self._user], sent.code.n
        message = frames.message_array("bits", bits, size, packed)
        count = frames.frame_count(message)
        samples = np.empty((count, n, 2), np.float32)
        assert sent.phases is not None
        re, im = np.float32(sent.phases[self._user].real), np.float32(sent.phases[self._user].imag)
        for part in frames.parts(count, 16 * n, self._threads, whole=False):
            piece = frames.rows(message, part)
            if packed:
                piece = np.unpackbits(frames.as_bytes("bits", piece, True), axis=-1, count=size)
            own = frames.numbers_of(numbers, part)
            codewords = (
                2 * own % 2**64
                if isinstance(own, int)
                else np.stack([2 * own, 2 * own + 1], axis=-1, dtype=np.uint64).ravel()
            )
            traced = None if points is None else points[2 * part.start : 2 * part.stop]
            both = super()._run(piece.reshape(2 * len(piece), -1), codewords, None, False, traced)
            i, q = both[::2], both[1::2]
            if sent.phases[self._user] != 1:
                i, q = i * re - q * im, i * im + q * re
            samples[part, :, 0], samples[part, :, 1] = i, q
        return samples.view(np.complex64).reshape(*message.shape[:-1], n)
