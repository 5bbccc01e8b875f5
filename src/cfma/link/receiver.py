"""The successive receiver."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._core import codec
from cfma._util import (
    AnyArray,
    BadTypeError,
    BadValueError,
    Bits,
    FloatArray,
    FrameNumbers,
    frames,
    integer,
    real,
    resolve_backend,
)
from cfma.codes import TAP_ONE
from cfma.link import arguments
from cfma.link.plan import MAX_TAP, Plan, Taps, integer_plan
from cfma.link.transmission import Transmission
from cfma.link.transmitter import Transmitter

Counts = NDArray[np.int16]


@dataclass(frozen=True, eq=False)
class Decoded:
    """What a receiver made of some frames.

    Attributes:
        bits: For each user, its ``(..., bits)`` message. A relay gives each of its sums instead.
        passed: ``(...)``, whether each frame passed its checks; None on a link without a list.
    """

    bits: tuple[Bits, ...]
    passed: NDArray[np.bool_] | None = None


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


class Receiver:
    """Decodes integer sums in turn and solves for the messages. Made by `Link.receiver`.

    It is picklable, and may be shared between threads.
    """

    def __init__(
        self,
        sent: Transmission,
        plan: Plan,
        threads: int,
        adc_step: float | None,
        gains: ArrayLike | None,
        backend: str | None,
        llr_bits: int,
        silent: Iterable[int],
    ) -> None:
        self._threads = integer("threads", threads, 1, frames.MAX_THREADS)
        self._llr_bits = integer("llr_bits", llr_bits, 1, 6)
        self._backend = resolve_backend(backend)
        if not isinstance(silent, Iterable):
            raise BadTypeError(f"silent is {silent!r}; it must be a list of users")
        self._silent = tuple(integer("a silent user", k, 0, sent.users - 1) for k in silent)
        if gains is not None:
            believed = dataclasses.replace(
                plan.channel, gains=arguments.gains_of(gains, sent.users)
            )
            plan = integer_plan(sent, believed, plan.coefficients)
        self._transmission, self._plan = sent, plan
        self._adc_step = None if adc_step is None else self._checked_step(adc_step)
        self._arguments = sent, plan, threads, adc_step, None, backend, llr_bits, self._silent
        self._readouts = sent.readouts(plan.coefficients)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Receiver, self._arguments

    @property
    def backend(self) -> str:
        """The back end that this receiver runs on."""
        return self._backend

    @property
    def taps(self) -> Taps:
        """For each stage, in Q15: the tap of int16 samples, then that of each earlier sum."""
        if self._adc_step is None:
            return self._plan.taps
        ratio = self._adc_step / self._plan.input_step
        return tuple((round(first * ratio), *rest) for first, *rest in self._plan.taps)

    def decode(self, y: ArrayLike, first_frame: int = 0, packed: bool = False) -> Decoded:
        """Decode frames.

        Args:
            y: ``(..., n)`` real samples, on the scale where the noise has variance 1. Integers
                are counts if the receiver has an ``adc_step``. Samples beyond the full scale
                saturate.
            first_frame: The number of the first frame, as given to the transmitters.
            packed: Return bytes, laid out as by `numpy.packbits`.
        """
        return self._run(self._samples(y), frames.first_frame(first_frame), bool(packed))

    def trace(self, y: ArrayLike, first_frame: int = 0) -> Trace:
        """Decode frames, and return every value on the way."""
        return self._trace(self._samples(y), frames.first_frame(first_frame))

    def profile(self, y: ArrayLike) -> dict[str, float]:
        """Decode frames on one thread, and return the seconds spent in each step."""
        stages = [f"stage {stage}" for stage in range(len(self._plan.taps))]
        names = ["filter and dither", *stages, "messages"]
        seconds = np.zeros(len(names))
        self._run(self._samples(y), 0, True, seconds=seconds)
        return dict(zip(names, seconds.tolist(), strict=True))

    def first_wrong_stage(
        self,
        y: ArrayLike,
        messages: Sequence[ArrayLike],
        frame_numbers: ArrayLike,
        interference: Sequence[ArrayLike | None] | None = None,
    ) -> NDArray[np.intp]:
        """For each frame, the first stage that decodes a wrong sum, or −1 if none does.

        Args:
            y: ``(..., n)`` samples.
            messages: For each user, the bits that it sent.
            frame_numbers: ``(...)``, the number of each frame.
            interference: For each user of a dirty link, what its transmitter was given.
        """
        sent, samples, numbers = self._transmission, self._samples(y), np.asarray(frame_numbers)
        if numbers.shape != samples.shape[:-1] or (numbers.size and numbers.dtype.kind not in "iu"):
            raise BadValueError(
                f"frame_numbers has shape {numbers.shape} and dtype {numbers.dtype}; "
                f"it must be integers of shape {samples.shape[:-1]}"
            )
        numbers = numbers.astype(np.uint64).ravel()
        given = frames.one_each("messages", messages, sent.users)
        known = [None] * sent.users if interference is None else interference
        points = []
        for k, own in enumerate(frames.one_each("interference", known, sent.users)):
            bits = frames.message_array("messages", given[k], sent.code.message_bits[k], False)
            frames.same_frames("messages", bits, "y", samples)
            points.append(Transmitter(sent, k, 1, self._backend)._points(bits, numbers, own))
        sums = self._trace(samples, numbers).sums
        wrong = []
        for row, decoded in zip(self._weights(), sums, strict=True):
            true = sum(np.int32(weight) * point for weight, point in zip(row, points, strict=True))
            error = decoded - np.reshape(true, decoded.shape)
            error %= 2**16 if self._plan.wrap_gain is None else math.gcd(*sent.code.periods)
            wrong.append(error.any(axis=-1))
        return np.where(np.any(wrong, axis=0), np.argmax(wrong, axis=0), -1)

    def _checked_step(self, adc_step: float) -> float:
        plan = self._plan
        most = plan.input_step * MAX_TAP / max(1, *(abs(row[0]) for row in plan.taps))
        return real("adc_step", adc_step, plan.input_step / 256, most * 0.999)

    def _weights(self) -> list[list[int]]:
        """The matrix without the silent users, whose dither is not on the air."""
        rows = self._plan.coefficients
        return [[0 if k in self._silent else a for k, a in enumerate(row)] for row in rows]

    def _core(self, taps: Taps) -> codec.Receiver:
        code = self._transmission.code
        stages = [
            codec.Stage(code.stage_lattice(row), stage_taps, weights)
            for row, stage_taps, weights in zip(
                self._plan.coefficients, taps, self._weights(), strict=True
            )
        ]
        outputs = [readout.output for readout in self._readouts]
        form = code.format(self._transmission.seed)
        return codec.Receiver(form, stages, outputs, self._llr_bits, self._backend)

    @functools.cached_property
    def _count_core(self) -> codec.Receiver:
        return self._core(self.taps)

    @functools.cached_property
    def _amplitude_core(self) -> codec.Receiver:
        return self._core(self._plan.taps if self._plan.wrap_gain is None else ((TAP_ONE,),))

    def _samples(self, y: ArrayLike) -> AnyArray:
        return frames.framed("y", y, self._transmission.code.n, "samples")

    def _trace(self, samples: AnyArray, numbers: FrameNumbers) -> Trace:
        users, stages = self._transmission.users, len(self._plan.taps)
        planes = np.empty((1 + users + 3 * stages, *samples.shape), np.int16)
        flat = planes.reshape(len(planes), frames.frame_count(samples), samples.shape[-1])
        self._run(samples, numbers, True, trace=flat)
        by_stage = [planes[1 + users + kind :: 3] for kind in range(3)]
        return Trace(planes[0], planes[1 : 1 + users], *by_stage)

    def _convert(self, piece: AnyArray, are_counts: bool) -> AnyArray:
        """Some frames in a form that the core reads."""
        if are_counts:
            return np.clip(piece.astype(np.float64), -(2**15), 2**15 - 1).astype(
                np.int16, order="C"
            )
        if (gain := self._plan.wrap_gain) is not None:
            return frames.wrapped("y", piece, gain, self._transmission.code.wrap_period(None))
        if piece.dtype.itemsize > 8:  # Long doubles must saturate, and not become infinite.
            frames.check_finite("y", piece)
            piece = np.clip(piece, -1e300, 1e300)
        single = piece.dtype.kind == "f" and piece.dtype.itemsize <= 4
        return piece.astype(np.float32 if single else np.float64, order="C")

    def _run(
        self,
        samples: AnyArray,
        numbers: FrameNumbers,
        packed: bool,
        trace: Counts | None = None,
        seconds: FloatArray | None = None,
    ) -> Decoded:
        count, n = frames.frame_count(samples), samples.shape[-1]
        are_counts = self._adc_step is not None and samples.dtype.kind != "f"
        if are_counts:
            core, direct = self._count_core, frames.is_direct(samples, np.int16)
        else:
            core, direct = self._amplitude_core, frames.is_direct(samples, np.float32, np.float64)
            direct &= self._plan.wrap_gain is None
        sizes = [(readout.bits + 7) // 8 if packed else readout.bits for readout in self._readouts]
        bits = [np.empty((count, size), np.uint8) for size in sizes]
        passed = np.empty(count, np.bool_) if self._transmission.code.list_size > 1 else None
        threads = self._threads if seconds is None else 1
        for part in frames.parts(count, n, threads, direct or trace is not None):
            piece = frames.rows(samples, part)
            try:
                core.decode(
                    piece if direct else self._convert(piece, are_counts),
                    1 / self._plan.input_step,
                    frames.numbers_of(numbers, part),
                    threads,
                    [message[part] for message in bits],
                    packed,
                    trace,
                    seconds,
                    None if passed is None else passed[part],
                )
            except ValueError:
                for some in frames.parts(len(piece), n, 1, whole=False):
                    frames.check_finite("y", piece[some])
                raise
        shape = samples.shape[:-1]
        messages = tuple(b.reshape(*shape, b.shape[1]) for b in bits)
        return Decoded(messages, None if passed is None else passed.reshape(shape))
