"""What lies between the sum on the air and the recording: the radio's faults and the ADC."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma import _util
from cfma.radio.recordings import component_type

MAX_DELAY = 2**32
MAX_USER_DELAY = 2**20
_ROW = 512


@dataclass(frozen=True)
class Impairments:
    """The faults of a receiver's radio. "rms" is that of the received I or Q, with its noise.

    The last four, and a delay that is not whole, need a complex link.

    Attributes:
        delay: Complex samples of noise before the signal.
        gain: An overall factor, from 1e-9 to 1e9.
        phase: The carrier's phase at the recording's first sample, in radians.
        frequency_offset: In cycles a complex sample.
        dc_offset: A constant added to every sample, in rms; its imaginary part goes to Q.
        adc_bits: The ADC's width, from 1 to 32, or None for floats.
        full_scale: The ADC's limit, in rms. It follows ``gain``, as with a perfect gain control.
        clock_offset_ppm: How much faster the recorder's clock runs, within ±1000.
        user_delays: How many symbols late each user is, on top of ``delay``.
        user_frequency_offsets: Each user's own, in cycles a symbol.
        doppler: The largest Doppler shift of the fading, in cycles a symbol, up to 0.01.

    Examples:
        >>> from cfma.radio import Impairments
        >>> Impairments(delay=100.5, clock_offset_ppm=-20, user_delays=[0, 0.05]).user_delays
        (0.0, 0.05)
    """

    delay: float = 0
    gain: float = 1.0
    phase: float = 0.0
    frequency_offset: float = 0.0
    dc_offset: complex = 0j
    adc_bits: int | None = None
    full_scale: float = 8.0
    clock_offset_ppm: float = 0.0
    user_delays: Sequence[float] | None = None
    user_frequency_offsets: Sequence[float] | None = None
    doppler: float = 0.0

    def __post_init__(self) -> None:
        dc_offset = _util.complex_array("dc_offset", self.dc_offset)
        if dc_offset.ndim or abs(dc_offset) > 100:
            raise _util.refuse(
                "dc_offset", self.dc_offset, "it must be one number of size up to 100"
            )
        bits = self.adc_bits
        keep_checked(
            self,
            delay=_util.real("delay", self.delay, 0, MAX_DELAY),
            gain=_util.real("gain", self.gain, 1e-9, 1e9),
            phase=_util.real("phase", self.phase),
            frequency_offset=_util.real("frequency_offset", self.frequency_offset, -0.5, 0.5),
            dc_offset=complex(dc_offset),
            adc_bits=None if bits is None else _util.integer("adc_bits", bits, 1, 32),
            full_scale=_util.real("full_scale", self.full_scale, 0.01, 1e6),
            clock_offset_ppm=_util.real("clock_offset_ppm", self.clock_offset_ppm, -1000, 1000),
            user_delays=_each_user("user_delays", self.user_delays, MAX_USER_DELAY),
            user_frequency_offsets=_each_user(
                "user_frequency_offsets", self.user_frequency_offsets, 0.5
            ),
            doppler=_util.real("doppler", self.doppler, 0, 0.01),
        )


def _each_user(name: str, values: object, most: float) -> tuple[float, ...] | None:
    if values is None:
        return None
    array = _util.real_array(name, values)
    if array.ndim != 1 or (np.abs(array) > most).any():
        raise _util.refuse(name, values, f"it must have a number within ±{most} for each user")
    return tuple(array.tolist())


def keep_checked(options: object, **checked: object) -> None:
    """Replace a frozen dataclass's tensors and arrays by their checked values.

    Numbers stay as they were given, since a sweep is known by the ``repr`` of its `Loop`.
    """
    for name, value in checked.items():
        if not isinstance(getattr(options, name), int | float | complex | np.generic):
            object.__setattr__(options, name, value)


def output_datatype(impairments: Impairments) -> str:
    """Name the SigMF datatype that holds the impaired samples."""
    bits = impairments.adc_bits
    return "cf32_le" if bits is None else "ci16_le" if bits <= 16 else "ci32_le"


def carrier(cycles: float, phase: float, first: int, count: int) -> NDArray[np.complex64]:
    """Give exp(j·(phase + 2π·cycles·t)) for ``count`` samples t from ``first`` on."""
    # As an outer product it costs two short rows of exponentials.
    starts = first + _ROW * np.arange(-(-count // _ROW), dtype=np.float64)
    coarse = np.exp(2j * np.pi * (cycles * starts % 1)) * cmath.exp(1j * phase)
    fine = np.exp(2j * np.pi * cycles * np.arange(_ROW))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).reshape(-1)[:count]


def impair(
    impairments: Impairments, signal: NDArray[np.complex64], first: int, rms: float
) -> NDArray[Any]:
    """Turn, shift, scale and quantize the samples from index ``first`` on, to rows of I and Q.

    ``signal`` is (samples,) or (samples, antennas).
    """
    signal = signal[:, None] if signal.ndim == 1 else signal
    if impairments.frequency_offset or impairments.phase:
        turn = carrier(impairments.frequency_offset, impairments.phase, first, len(signal))
        signal = signal * turn[:, None]
    values = (signal + np.complex64(impairments.dc_offset * rms)).view(np.float32)
    if impairments.adc_bits is None:
        return values * np.float32(impairments.gain)
    counts = quantize(values, impairments.adc_bits, impairments.full_scale * rms)
    return counts.astype(component_type(output_datatype(impairments)))


def quantize(values: NDArray[Any], bits: int, limit: float) -> NDArray[Any]:
    """Round to a two's-complement ADC's counts, as floats. 2^(bits − 1) counts make ``limit``."""
    top = 2.0 ** (bits - 1)
    counts = np.multiply(values, top / limit, dtype=np.float32 if bits <= 16 else np.float64)
    np.rint(counts, out=counts)
    return np.asarray(counts.clip(-top, top - 1, out=counts))
