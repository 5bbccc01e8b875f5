"""The receiver of a real link."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._core import codec, shortcut
from cfma._util import (
    AnyArray,
    BadValueError,
    FloatArray,
    FrameNumbers,
    frames,
    real,
    real_array,
)
from cfma.codes import TAP_ONE
from cfma.link.outputs import Outputs
from cfma.link.plan import MAX_TAP, Plan, Taps
from cfma.link.receiver import Receiver, ReceiverSettings, first_wrong
from cfma.link.results import Counts, Decoded, Trace
from cfma.link.transmission import Transmission
from cfma.link.transmitter import Transmitter

_UNIT = 1


def refuse_frame_gains(h: ArrayLike | None, noise_var: ArrayLike) -> None:
    """Refuse the arguments that only a complex link takes."""
    if h is not None or (
        noise_var is not _UNIT and (real_array("noise_var", noise_var) != 1).any()
    ):
        raise BadValueError(
            "h and noise_var are for complex links. A real link has noise of variance 1; use "
            "receiver(gains=...) for other gains, and link.at(snr_db=...) for another power"
        )


class RealReceiver(Receiver):
    """Runs one plan on every frame. See `Receiver`."""

    def __init__(self, sent: Transmission, plan: Plan, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        self._transmission, self._plan = sent, plan
        step = settings.adc_step
        self._adc_step = None if step is None else self._checked_step(step)
        self._readouts = sent.readouts(plan.coefficients)
        bits, has_flags = [readout.bits for readout in self._readouts], sent.code.list_size > 1
        self._outputs = Outputs(bits, has_flags, shares_flags=True)
        self._shortcut = shortcut.RealShortcut(Decoded, bits, has_flags, settings.threads)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return RealReceiver, (self._transmission, self._plan, self._settings)

    @property
    def taps(self) -> Taps:
        if self._adc_step is None:
            return self._plan.taps
        ratio = self._adc_step / self._plan.input_step
        return tuple((round(first * ratio), *rest) for first, *rest in self._plan.taps)

    def decode(
        self,
        y: ArrayLike,
        first_frame: int = 0,
        packed: bool = False,
        *,
        h: ArrayLike | None = None,
        noise_var: ArrayLike = 1,
        out: Decoded | None = None,
    ) -> Decoded:
        if h is not None or noise_var is not _UNIT:
            refuse_frame_gains(h, noise_var)
        return self._shortcut.decode(y, first_frame, packed, out) or self._run(
            self._samples(y), frames.first_frame(first_frame), bool(packed), out
        )

    def decode_estimates(
        self,
        x_hat: ArrayLike,
        covariance: ArrayLike,
        first_frame: int = 0,
        packed: bool = False,
        *,
        out: Decoded | None = None,
    ) -> NoReturn:
        raise BadValueError("decode_estimates is for complex links, and this link is real")

    def plan(self, h: ArrayLike | None = None, noise_var: ArrayLike = 1) -> NoReturn:
        raise BadValueError(
            "plan is for complex links; a real link has one plan, in link.coefficients, "
            "link.stage_noise and link.fer"
        )

    def trace(
        self,
        y: ArrayLike,
        first_frame: int = 0,
        *,
        h: ArrayLike | None = None,
        noise_var: ArrayLike = 1,
    ) -> Trace:
        refuse_frame_gains(h, noise_var)
        return self._trace(self._samples(y), frames.first_frame(first_frame))

    def profile(
        self, y: ArrayLike, *, h: ArrayLike | None = None, noise_var: ArrayLike = 1
    ) -> dict[str, float]:
        refuse_frame_gains(h, noise_var)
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
        *,
        h: ArrayLike | None = None,
        noise_var: ArrayLike = 1,
    ) -> NDArray[np.intp]:
        refuse_frame_gains(h, noise_var)
        sent, samples = self._transmission, self._samples(y)
        numbers = frames.frame_numbers(frame_numbers, samples.shape[:-1])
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
        return first_wrong(wrong)

    def _checked_step(self, adc_step: float) -> float:
        plan = self._plan
        most = plan.input_step * MAX_TAP / max(1, *(abs(row[0]) for row in plan.taps))
        return real("adc_step", adc_step, plan.input_step / 256, most * 0.999)

    def _weights(self) -> list[list[int]]:
        """The matrix without the silent users, whose dither is not on the air."""
        rows = self._plan.coefficients
        return [[0 if k in self._settings.silent else a for k, a in enumerate(row)] for row in rows]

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
        return codec.Receiver(form, stages, outputs, self._settings.llr_bits, self._backend)

    @functools.cached_property
    def _count_core(self) -> codec.Receiver:
        core = self._core(self.taps)
        self._shortcut.take_counts(core)
        return core

    @functools.cached_property
    def _amplitude_core(self) -> codec.Receiver:
        if self._plan.wrap_gain is not None:
            return self._core(((TAP_ONE,),))
        core = self._core(self._plan.taps)
        self._shortcut.take_amplitudes(core, 1 / self._plan.input_step)
        return core

    def _samples(self, y: ArrayLike) -> AnyArray:
        samples = frames.framed("y", y, self._transmission.code.n, "samples", "if")
        if self._plan.channel.interference is None:  # Known interference may have any mean.
            frames.warn_of_offset("y", samples, samples.shape[-1])
        return samples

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
        out: Decoded | None = None,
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
        result = self._outputs.result(out, samples.shape[:-1], packed, {"y": samples})
        bits = [own.reshape(count, own.shape[-1]) for own in result.bits]
        passed = None if result.passed is None else result.passed.reshape(count)
        threads = self._settings.threads if seconds is None else 1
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
        return result
