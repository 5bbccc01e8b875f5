"""Version 1 of the signal, for real-valued links, whose users arrive aligned at one antenna.

The signal's format, the air that it crosses and its receiver belong here.
"""

from cfma._util import integer, real, refuse
from cfma.link import Link
from cfma.radio.aligned.front_end import AlignedChain
from cfma.radio.aligned.layout import SEGMENT, VERSION, AlignedFormat
from cfma.radio.aligned.loop import burst_around, recovered_frames
from cfma.radio.aligned.propagation import AlignedAir
from cfma.radio.version import CODE_FIELDS, Modulator, Version

__all__ = ["ALIGNED", "burst_around", "recovered_frames"]


def _samples_a_symbol(sps: object, stated: int | None) -> int:
    if sps is not None and integer("sps", sps, 1, 2**31) != 1:
        rule = "the link is real-valued, so its recordings have one sample a symbol and no pulses"
        raise refuse("sps", sps, rule)
    return 1


def _modulator(link: Link, sps: int, timing_advance: float, frequency_shift: float) -> Modulator:
    layout = AlignedFormat.for_files(link)
    for name, value in ("timing_advance", timing_advance), ("frequency_shift", frequency_shift):
        if real(name, value):
            raise refuse(name, value, "that needs a complex link, whose receiver measures it")
    return lambda user, source, size: (
        layout.segment_count(user, size) * SEGMENT,
        layout.modulate(user, source, size),
    )


ALIGNED = Version(
    VERSION,
    _samples_a_symbol,
    _modulator,
    AlignedAir,
    AlignedChain,
    CODE_FIELDS,
    has_pulses=False,
    needs_every_user=True,
)
