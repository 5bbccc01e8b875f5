"""One user's transmitter."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._core import link as core_link
from cfma._util import frames, integer, resolve_backend
from cfma.link.kind import LinkKind


class Transmitter:
    """Maps bits to samples: x = ((t + d − γ·s) mod Λ^s) / β. Made by `Link.transmitter`.

    On a complex link, frame f has the first half of its bits in codeword 2f, on I, and the rest
    in 2f + 1, on Q. It is picklable, and may be shared between threads.
    """

    def __init__(self, kind: LinkKind, user: int, threads: int, backend: str | None) -> None:
        user = integer("user", user, 0, kind.sent.users - 1)
        threads = integer("threads", threads, 1, frames.MAX_THREADS)
        self._arguments = kind, user, threads, backend
        self._core = core_link.Transmitter(kind.core, user, resolve_backend(backend), threads)

    def __reduce__(self) -> tuple[type, tuple[LinkKind, int, int, str | None]]:
        return type(self), self._arguments

    def encode(
        self,
        bits: ArrayLike,
        first_frame: int = 0,
        interference: ArrayLike | None = None,
        *,
        packed: bool = False,
        out: NDArray[Any] | None = None,
        frame_numbers: ArrayLike | None = None,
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
            frame_numbers: ``(...)``, each frame's number, in place of ``first_frame``, for frames
                that are not numbered in a row.

        Returns:
            ``(..., n)`` samples of power P: float32, or complex64 on a complex link.

        Examples:
            >>> import numpy as np, cfma
            >>> link = cfma.design([1, 2**0.5], rates=[1, 1], fer=1e-3, n=64)
            >>> x = link.transmitter(0).encode(np.zeros((10, 64), int))
            >>> x.shape, link.transmitter(0).encode(np.ones((10, 64), int), 10, out=x) is x
            ((10, 64), True)
        """
        if packed and isinstance(bits, bytes):
            bits = np.frombuffer(bits, np.uint8)
        return self._core.encode(
            bits, first_frame, frame_numbers, interference, bool(packed), out, False
        )

    def _points(
        self, bits: ArrayLike, frame_numbers: ArrayLike, interference: ArrayLike | None
    ) -> NDArray[np.int16]:
        """``(..., codewords, n)``: the lattice points that stand behind the samples, in counts."""
        return self._core.encode(bits, 0, frame_numbers, interference, False, None, True)
