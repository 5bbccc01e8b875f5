"""Version 2 of the signal, for complex links: pulses, clocks and several antennas.

The signal's format, the air that it crosses and its receiver belong here.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import integer, real
from cfma.radio.impairments import Impairments
from cfma.radio.uplink.front_end import UplinkChain
from cfma.radio.uplink.header import VERSION
from cfma.radio.uplink.layout import MAX_SHIFT, REACH, SPS_RANGE, UplinkFormat
from cfma.radio.uplink.propagation import Propagation
from cfma.radio.version import Air, Modulator, ReceiveChain, Version

__all__ = ["Propagation", "Uplink", "UplinkFormat"]


class Uplink(Version):
    """Shaped pulses, and a preamble and pilots for each user."""

    number = VERSION
    code_fields = (*Version.code_fields, "phases")
    users_may_be_absent = True

    def fields(self, sps: int) -> dict[str, Any]:
        return {**super().fields(sps), "cfma:sps": sps}

    def samples_a_symbol(self, sps: object, stated: int | None = None) -> int:
        name, value = ("sps", sps) if sps is not None else ("the recording's cfma:sps", stated)
        return SPS_RANGE[0] if value is None else integer(name, value, SPS_RANGE[0], SPS_RANGE[-1])

    def modulator(self, sps: int, timing_advance: float, frequency_shift: float) -> Modulator:
        layout = UplinkFormat(self.link, sps)
        advance = real("timing_advance", timing_advance, -REACH, REACH)
        shift = real("frequency_shift", frequency_shift, -MAX_SHIFT, MAX_SHIFT)
        return lambda user, source, size: (
            layout.sample_count(user, size, advance),
            layout.modulate(user, source, size, advance, shift),
        )

    def air(
        self,
        sps: int,
        faults: Impairments,
        gains: ArrayLike | None,
        deviation: float,
        rng: np.random.Generator,
    ) -> Air:
        UplinkFormat(self.link, sps)  # Refuses a link that no receiver would take.
        return Propagation(self.link, sps, faults, gains, deviation, rng)

    def chain(self, sps: int, gains: ArrayLike | None, threads: int, backend: str) -> ReceiveChain:
        return UplinkChain(self.link, sps, gains, threads, backend)
