"""What a receiver returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cfma._util import Bits, ComplexArray, FloatArray

Counts = NDArray[np.int16]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False, init=False)
class Decoded:
    """What a receiver made of some frames.

    Attributes:
        bits: For each user, its ``(..., bits)`` message. A relay gives each of its sums instead.
        passed: ``(...)``, whether each frame passed its checks. It is None on a link without a
            check: `cfma.design` adds one only with a ``list_size`` above 1.
        user_passed: The same for each entry of ``bits``. On a complex link a user passes if all
            the stages that it depends on do. On a real-valued link each is ``passed``.
    """

    bits: tuple[Bits, ...]
    passed: Flags | None = None
    user_passed: tuple[Flags, ...] | None = None

    def __init__(
        self,
        bits: tuple[Bits, ...],
        passed: Flags | None = None,
        user_passed: tuple[Flags, ...] | None = None,
    ) -> None:
        fields = self.__dict__  # A frozen dataclass's own way would add 5% to a short call.
        fields["bits"], fields["passed"], fields["user_passed"] = bits, passed, user_passed


@dataclass(frozen=True, eq=False)
class Trace:
    """Every intermediate value of the receiver, as ``(..., n)`` int16 counts.

    Attributes:
        samples: The input.
        dither: For each user.
        filtered: For each stage, its estimate less the dither: the input of its quantizer.
        residual: For each stage, ``filtered`` mod its lattice.
        sums: For each stage, the decoded lattice point.
    """

    samples: Counts
    dither: Counts
    filtered: Counts
    residual: Counts
    sums: Counts


@dataclass(frozen=True, eq=False)
class ComplexTrace(Trace):
    """The `Trace` of a complex link, with each frame's integer plan.

    Every complex value has a last axis for I and Q, so ``samples`` is ``(..., antennas, n, 2)``,
    and each user or stage has ``(..., n, 2)``.

    Attributes:
        estimates: For each stage, the output of its filter.
        input_steps: ``(..., antennas)``, the amplitude of one count.
        taps: ``(..., stages, antennas, 2)``, the filters times 2^``shifts``.
        shifts: ``(..., stages)``.
        dither_weights: ``(..., stages, users, 2)``, the matrix whose sums are decoded, mod 2¹⁶.
        feedback: ``(..., stages, stages, 2)``, U in Q15, below its diagonal.
        inverse: ``(..., users, stages, 2)``, from the sums to the users' points.
    """

    estimates: Counts
    input_steps: FloatArray
    taps: Counts
    shifts: Counts
    dither_weights: Counts
    feedback: Counts
    inverse: Counts


@dataclass(frozen=True, eq=False)
class WidebandTrace(ComplexTrace):
    """The `ComplexTrace` of a wideband link, which has taps for each run.

    ``input_steps`` and ``shifts`` end with an axis of runs, and ``taps`` and ``feedback`` have one
    before that of I and Q. ``feedback`` has 8 fraction bits. ``samples`` and ``estimates`` are in
    the order of the samples, and the other planes in that of the lattice.

    Attributes:
        noise_classes: ``(..., stages, runs)``, which select the weights of the LLRs.
        order: ``(n,)``, the sample that each position of the lattice is sent as.
    """

    noise_classes: Bits
    order: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class FramePlans:
    """What a complex link's receiver would do with some frames' gains.

    Attributes:
        coefficients: ``(..., users, users)``, the Gaussian-integer matrix A: one row for each sum,
            in the order of decoding.
        stage_noise: ``(..., users)``, the variance N_l of each stage's complex error, with all
            rounding, on the scale of `Link.beta`. A wideband link has a further axis of runs.
        fer: ``(...)``, the predicted probability that the frame has a wrong bit.
        user_fer: ``(..., users)``, that probability for each user's bits; 0 for an absent user.
    """

    coefficients: ComplexArray
    stage_noise: FloatArray
    fer: FloatArray
    user_fer: FloatArray = field(default_factory=lambda: np.empty(0))
