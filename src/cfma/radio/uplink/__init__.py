"""Version 2 of the signal, for complex links: pulses, clocks and several antennas.

The signal's format, the air that it crosses and its receiver belong here.
"""

from cfma._util import integer, real
from cfma.link import Link
from cfma.radio.uplink.front_end import UplinkChain
from cfma.radio.uplink.header import VERSION
from cfma.radio.uplink.layout import MAX_SHIFT, REACH, SPS_RANGE, UplinkFormat
from cfma.radio.uplink.propagation import UplinkAir
from cfma.radio.version import CODE_FIELDS, Modulator, Version

__all__ = ["UPLINK", "UplinkAir", "UplinkFormat"]


def _samples_a_symbol(sps: object, stated: int | None) -> int:
    name, value = ("sps", sps) if sps is not None else ("the recording's cfma:sps", stated)
    return SPS_RANGE[0] if value is None else integer(name, value, SPS_RANGE[0], SPS_RANGE[-1])


def _modulator(link: Link, sps: int, timing_advance: float, frequency_shift: float) -> Modulator:
    layout = UplinkFormat(link, sps)
    advance = real("timing_advance", timing_advance, -REACH, REACH)
    shift = real("frequency_shift", frequency_shift, -MAX_SHIFT, MAX_SHIFT)
    return lambda user, source, size: (
        layout.sample_count(user, size, advance),
        layout.modulate(user, source, size, advance, shift),
    )


UPLINK = Version(
    VERSION,
    _samples_a_symbol,
    _modulator,
    UplinkAir,
    UplinkChain,
    (*CODE_FIELDS, "phases"),
    has_pulses=True,
    needs_every_user=False,
)
