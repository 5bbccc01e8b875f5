"""One user's transmitter."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import AnyArray, BadValueError, FrameNumbers, frames, integer, resolve_backend
from cfma.link.transmission import Transmission


class Transmitter:
    """Maps bits to samples: x = ((t + d − γ·s) mod Λ^s) / β. Made by `Link.transmitter`.

    On a complex link, frame f has the first half of its bits in codeword 2f, on I, and the rest
    in 2f + 1, on Q. It is picklable, and may be shared between threads.
    """

    def __init__(self, sent: Transmission, user: int, threads: int, backend: str | None) -> None:
        self._transmission = sent
        self._user = integer("user", user, 0, sent.users - 1)
        self._threads = integer("threads", threads, 1, frames.MAX_THREADS)
        self._backend = backend
        is_complex = sent.phases is not None
        self._core = sent.code.encoder(self._user, sent.seed, resolve_backend(backend), is_complex)
        self._bits = sent.message_bits[self._user]
        self._dtype = np.dtype(np.complex64 if is_complex else np.float32)
        self._parts = 2 if is_complex else 1
        self._phase = 1 + 0j if sent.phases is None else sent.phases[self._user]
        unit = 2.0**sent.code.frac_bits
        self._step = math.sqrt(sent.power / self._parts) / (sent.scales[self._user] * unit)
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
        out: NDArray[Any] | None = None,
    ) -> NDArray[Any]:
        """Encode frames.

        Args:
            bits: ``(..., message_bits)`` of 0 and 1.
            first_frame: The number of the first frame, which selects the dither. The receiver
                must be given the same.
            interference: On a dirty link, this user's s as received, ``(..., n)``.
            packed: ``bits`` holds bytes, as from `numpy.packbits`.
            out: An earlier result of the same shape, to overwrite and return. After an error it
                may be overwritten in part.

        Returns:
            ``(..., n)`` samples of power P: float32, or complex64 on a complex link.

        Examples:
            >>> import numpy as np, cfma
            >>> link = cfma.design([1, 2**0.5], rates=[1, 1], fer=1e-3, n=64)
            >>> x = link.transmitter(0).encode(np.zeros((10, 64), int))
            >>> x.shape, link.transmitter(0).encode(np.ones((10, 64), int), 10, out=x) is x
            ((10, 64), True)
        """
        return self._run(bits, frames.first_frame(first_frame), interference, packed, out)

    def _points(
        self, bits: AnyArray, numbers: FrameNumbers, interference: ArrayLike | None
    ) -> NDArray[np.int16]:
        """The lattice points that stand behind the samples, in counts, a codeword a row."""
        n = self._transmission.code.n
        points = np.empty((frames.frame_count(bits), self._parts * n), np.int16)
        self._run(bits, numbers, interference, False, None, points)
        return points.reshape(-1, n)

    def _run(
        self,
        bits: ArrayLike,
        numbers: FrameNumbers,
        interference: ArrayLike | None,
        packed: bool,
        out: NDArray[Any] | None,
        points: NDArray[np.int16] | None = None,
    ) -> NDArray[Any]:
        code, packed = self._transmission.code, bool(packed)
        message = frames.message_array("bits", bits, self._bits, packed)
        known = self._interference(interference, message)
        count = frames.frame_count(message)
        shape = (*message.shape[:-1], code.n)
        if out is None:
            out = np.empty(shape, self._dtype)
        else:
            inputs = {"bits": message} | ({} if known is None else {"interference": known})
            frames.output("out", out, shape, self._dtype, inputs)
        samples = out.reshape(count, code.n).view(np.float32)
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
                    self._phase.real,
                    self._phase.imag,
                )
            except ValueError as error:
                if not direct:
                    raise
                raise BadValueError(
                    f"bits holds {piece.max()}; each value must be 0 or 1"
                ) from error
        return out

    def _interference(self, value: ArrayLike | None, message: AnyArray) -> AnyArray | None:
        informed, n = self._transmission.informed, self._transmission.code.n
        if value is None:
            if informed is not None and informed[self._user]:
                raise BadValueError(
                    f"interference is missing; user {self._user} of this link needs its own, "
                    f"with shape {(*message.shape[:-1], n)}"
                )
            return None
        if self._parts == 2:
            raise BadValueError("interference is given, but a complex link has none")
        if informed is None:
            raise BadValueError(
                "interference is given, but this link is designed for a clean channel; "
                "pass its powers to design(interference=...)"
            )
        known = frames.framed("interference", value, n, "samples")
        frames.same_frames("interference", known, "bits", message)
        return known
