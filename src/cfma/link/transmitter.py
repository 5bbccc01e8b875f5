"""One user's transmitter."""

import math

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
        self._step = math.sqrt(sent.power) / (sent.scales[self._user] * unit)
        self._gamma = float(sent.gamma[self._user]) * unit

    def __reduce__(self) -> tuple[type, tuple[Transmission, int, int, str | None]]:
        return Transmitter, (self._transmission, self._user, self._threads, self._backend)

    def encode(
        self,
        bits: ArrayLike,
        first_frame: int = 0,
        interference: ArrayLike | None = None,
        *,
        packed: bool = False,
    ) -> NDArray[np.float32]:
        """Encode frames.

        Args:
            bits: ``(..., message_bits)`` of 0 and 1.
            first_frame: The number of the first frame, which selects the dither. The receiver
                must be given the same.
            interference: On a dirty link, this user's s as received, ``(..., n)``.
            packed: ``bits`` holds bytes, as from `numpy.packbits`.

        Returns:
            ``(..., n)`` float32 samples of power P.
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
    ) -> NDArray[np.float32]:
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
