"""What lies between the sum on the air and the recording: the radio's faults and the ADC."""

import cmath
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma import _util
from cfma.radio.recordings import component_type

MAX_DELAY = 2**32
_ROW = 512


@dataclass(frozen=True)
class Impairments:
    """The faults of a receiver's radio. "rms" is that of the received I or Q, with its noise.

    Attributes:
        delay: Complex samples of noise before the signal.
        gain: An overall factor, from 1e-9 to 1e9.
        phase: The carrier's phase at the recording's first sample, in radians.
        frequency_offset: In cycles a complex sample.
        dc_offset: A constant added to every sample, in rms; its imaginary part goes to Q.
        adc_bits: The ADC's width, from 1 to 32, or None for floats.
        full_scale: The ADC's limit, in rms. It follows ``gain``, as with a perfect gain control.
    """

    delay: int = 0
    gain: float = 1.0
    phase: float = 0.0
    frequency_offset: float = 0.0
    dc_offset: complex = 0j
    adc_bits: int | None = None
    full_scale: float = 8.0

    def __post_init__(self) -> None:
        dc_offset = _util.complex_array("dc_offset", self.dc_offset)
        if dc_offset.ndim or abs(dc_offset) > 100:
            raise _util.refuse(
                "dc_offset", self.dc_offset, "it must be one number of size up to 100"
            )
        bits = self.adc_bits
        keep_checked(
            self,
            delay=_util.integer("delay", self.delay, 0, MAX_DELAY),
            gain=_util.real("gain", self.gain, 1e-9, 1e9),
            phase=_util.real("phase", self.phase),
            frequency_offset=_util.real("frequency_offset", self.frequency_offset, -0.5, 0.5),
            dc_offset=complex(dc_offset),
            adc_bits=None if bits is None else _util.integer("adc_bits", bits, 1, 32),
            full_scale=_util.real("full_scale", self.full_scale, 0.01, 1e6),
        )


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


def impair(
    impairments: Impairments, signal: NDArray[np.complex64], first: int, rms: float
) -> NDArray[Any]:
    """Turn, shift, scale and quantize the samples from index ``first`` on, to rows of I and Q."""
    cycles = impairments.frequency_offset
    if cycles or impairments.phase:
        # The carrier as an outer product costs two short rows of exponentials.
        starts = first + _ROW * np.arange(-(-len(signal) // _ROW), dtype=np.float64)
        coarse = np.exp(2j * np.pi * (cycles * starts % 1)) * cmath.exp(1j * impairments.phase)
        fine = np.exp(2j * np.pi * cycles * np.arange(_ROW))
        carrier = np.outer(coarse.astype(np.complex64), fine.astype(np.complex64))
        signal = signal * carrier.reshape(-1)[: len(signal)]
    shifted = signal + np.complex64(impairments.dc_offset * rms)
    values = shifted.view(np.float32).reshape(-1, 2)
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
