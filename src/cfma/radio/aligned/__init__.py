"""Version 1 of the signal, for real links, whose users arrive aligned at one antenna.

The signal's format, the air that it crosses and its receiver belong here.
"""

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import BadValueError, integer, real, refuse
from cfma.link import Link
from cfma.radio.aligned.front_end import AlignedChain
from cfma.radio.aligned.layout import SEGMENT, VERSION, AlignedFormat
from cfma.radio.aligned.loop import burst_around, recovered_frames
from cfma.radio.aligned.propagation import AlignedAir
from cfma.radio.impairments import Impairments
from cfma.radio.version import Air, Modulator, ReceiveChain, Version

__all__ = ["Aligned", "AlignedFormat", "burst_around", "recovered_frames"]


class Aligned(Version):
    """One sample a symbol, and one block of pilots that all users send together."""

    number = VERSION

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._layout = AlignedFormat.for_files(link)

    def samples_a_symbol(self, sps: object, stated: int | None = None) -> int:
        if sps is not None and (number := integer("sps", sps, 1, 2**31)) != 1:
            raise BadValueError(
                f"sps is {number}, but the link is real, and its recordings have one sample a "
                "symbol; pulses need a complex link"
            )
        return 1

    def modulator(self, sps: int, timing_advance: float, frequency_shift: float) -> Modulator:
        for name, value in ("timing_advance", timing_advance), ("frequency_shift", frequency_shift):
            if real(name, value):
                raise refuse(name, value, "that needs a complex link, whose receiver measures it")
        return lambda user, source, size: (
            self._layout.segment_count(user, size) * SEGMENT,
            self._layout.modulate(user, source, size),
        )

    def air(
        self,
        sps: int,
        faults: Impairments,
        gains: ArrayLike | None,
        deviation: float,
        rng: np.random.Generator,
    ) -> Air:
        return AlignedAir(self._layout, faults, gains, deviation, rng)

    def chain(self, sps: int, gains: ArrayLike | None, threads: int, backend: str) -> ReceiveChain:
        return AlignedChain(self.link, gains, threads, backend)
