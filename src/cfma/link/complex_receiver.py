"""The receiver of a complex link, which plans each frame from its gains."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._core import codec, fading, shortcut
from cfma._util import (
    AnyArray,
    BadAttributeError,
    BadValueError,
    FloatArray,
    FrameNumbers,
    as_array,
    frames,
    real,
    wrong_dtype,
)
from cfma.channel import GAIN_LIMITS, FixedGains, FrameGains, MatrixChannel, some_frames
from cfma.codes import PolarCode
from cfma.link.fading_errors import frame_errors, plan_spec
from cfma.link.outputs import Outputs
from cfma.link.receiver import Receiver, ReceiverSettings, first_wrong
from cfma.link.results import ComplexTrace, Counts, Decoded, FramePlans
from cfma.link.transmission import Transmission
from cfma.link.transmitter import Transmitter

_PLAN_VALUES = 16  # A gain takes about as much memory on its way to the core as so many samples.


class ComplexReceiver(Receiver):
    """Successive integer forcing. See `Receiver`."""

    def __init__(
        self, sent: Transmission, channel: MatrixChannel, settings: ReceiverSettings
    ) -> None:
        super().__init__(settings)
        if settings.adc_step is not None:
            real("adc_step", settings.adc_step, 1e-150, 1e150)
        self._transmission, self._channel = sent, channel
        self._silent = sum({1 << k for k in settings.silent})
        self._spec = plan_spec(sent, channel.antennas, self._silent)
        self._fixed_gains = channel.h if isinstance(channel, FixedGains) else None
        bits, has_flags = sent.message_bits, sent.code.list_size > 1
        self._outputs = Outputs(bits, has_flags, shares_flags=False)
        self._shortcut = shortcut.ComplexShortcut(
            Decoded, bits, has_flags, settings.threads, settings.adc_step or 0.0, GAIN_LIMITS
        )

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return ComplexReceiver, (self._transmission, self._channel, self._settings)

    @property
    def taps(self) -> NoReturn:
        raise BadAttributeError("a complex link has other taps in each frame; trace gives them")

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
        gains = self._fixed_gains if h is None else h
        return self._shortcut.decode(y, first_frame, packed, gains, noise_var, out) or self._run(
            *self._inputs(y, h, noise_var), frames.first_frame(first_frame), bool(packed), out
        )

    def decode_estimates(
        self,
        x_hat: ArrayLike,
        covariance: ArrayLike,
        first_frame: int = 0,
        packed: bool = False,
        *,
        out: Decoded | None = None,
    ) -> Decoded:
        users = self._transmission.users
        estimates, shape = self._samples("x_hat", x_hat, users, "users")
        state = FrameGains.of_covariance(users, covariance, shape)
        return self._run(estimates, state, frames.first_frame(first_frame), bool(packed), out)

    def plan(self, h: ArrayLike | None = None, noise_var: ArrayLike = 1) -> FramePlans:
        state, users = FrameGains.of(self._channel, h, noise_var, None), self._transmission.users
        count, step = math.prod(state.shape), self._settings.adc_step or 0.0
        coefficients = np.empty((count, users, users), np.complex128)
        noise, fer = np.empty((count, users)), np.empty(count)
        for part in frames.parts(count, _PLAN_VALUES * self._channel.mean_gains.size, 1, False):
            gains, variances = state.take(part)
            assert variances is not None
            rows, own, purity = self._spec.plans(gains, variances, step, self._settings.threads)
            coefficients[part], noise[part] = rows + 0, 2 * own
            # A silent user has a stage of its own, which cannot fail.
            unused = (rows[..., list(self._settings.silent)] != 0).any(axis=-1)
            fer[part] = frame_errors(self._transmission.code, own, purity, ~unused)
        return FramePlans(
            coefficients.reshape(*state.shape, users, users),
            noise.reshape(*state.shape, users),
            fer.reshape(state.shape),
        )

    def trace(
        self,
        y: ArrayLike,
        first_frame: int = 0,
        *,
        h: ArrayLike | None = None,
        noise_var: ArrayLike = 1,
    ) -> ComplexTrace:
        return self._trace(*self._inputs(y, h, noise_var), frames.first_frame(first_frame))

    def profile(
        self, y: ArrayLike, *, h: ArrayLike | None = None, noise_var: ArrayLike = 1
    ) -> dict[str, float]:
        stages = [f"stage {stage}" for stage in range(self._transmission.users)]
        names = ["plan", "filter", "dither", *stages, "messages"]
        seconds = np.zeros(len(names))
        self._run(*self._inputs(y, h, noise_var), 0, True, seconds=seconds)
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
        if interference is not None:
            raise BadValueError("interference is given, but a complex link has none")
        sent, (samples, state) = self._transmission, self._inputs(y, h, noise_var)
        numbers = frames.frame_numbers(frame_numbers, state.shape)
        trace = self._trace(samples, state, numbers)
        errors = trace.sums.copy()
        for k, own in enumerate(frames.one_each("messages", messages, sent.users)):
            bits = frames.message_array("messages", own, sent.message_bits[k], False)
            if bits.shape[:-1] != state.shape:
                raise BadValueError(
                    f"messages has shape {bits.shape}; it must hold y's {state.shape} frames"
                )
            points = Transmitter(sent, k, 1, self._backend)._points(bits, numbers, None)
            i, q = np.moveaxis(points.reshape(*state.shape, 2, sent.code.n), -2, 0)
            re, im = np.moveaxis(trace.dither_weights[..., k, :, None], (-2, -3), (0, 1))
            errors[..., 0] -= re * i - im * q
            errors[..., 1] -= im * i + re * q
        return first_wrong([np.asarray(stage.any(axis=(-1, -2))) for stage in errors])

    def _inputs(
        self, y: ArrayLike, h: ArrayLike | None, noise_var: ArrayLike
    ) -> tuple[AnyArray, FrameGains]:
        samples, shape = self._samples("y", y, self._channel.antennas, "antennas")
        frames.warn_of_offset("y", samples, math.prod(samples.shape[len(shape) :]))
        return samples, FrameGains.of(self._channel, h, noise_var, shape)

    def _samples(
        self, name: str, value: ArrayLike, rows: int, of: str
    ) -> tuple[AnyArray, tuple[int, ...]]:
        """Check complex samples or counts, and give the shape of their frames too."""
        samples = as_array(name, value)
        size: tuple[int, ...] = rows, self._transmission.code.n
        axes = f"{of}, n"
        if samples.dtype.kind == "i" and self._settings.adc_step is not None:
            size, axes = (*size, 2), f"{axes}, I and Q"
        elif samples.dtype.kind != "c":
            wanted = "complex, or signed counts of I and Q for a receiver with an adc_step"
            raise wrong_dtype(name, samples.dtype, wanted)
        if samples.shape[-len(size) :] != size:
            raise BadValueError(
                f"{name} has shape {samples.shape}; it must be (..., {', '.join(map(str, size))}), "
                f"which is (..., {axes})"
            )
        return samples, samples.shape[: -len(size)]

    def _core(self, spec: fading.PlanSpec) -> fading.ComplexReceiver:
        sent, code = self._transmission, self._transmission.code
        assert isinstance(code, PolarCode)
        outputs = [codec.Output(book.digits.labeling(), [1]) for book in code.books]
        lattice = code.stage_lattice((1,) * sent.users)
        form = code.format(sent.seed)
        return fading.ComplexReceiver(
            form,
            lattice,
            outputs,
            spec,
            self._settings.llr_bits,
            code.hopeless_noise,
            self._backend,
        )

    @functools.cached_property
    def _antenna_core(self) -> fading.ComplexReceiver:
        core = self._core(self._spec)
        self._shortcut.take(core)
        return core

    @functools.cached_property
    def _estimate_core(self) -> fading.ComplexReceiver:
        return self._core(plan_spec(self._transmission, self._transmission.users, self._silent))

    def _adc_step(self, samples: AnyArray) -> float:
        return (samples.dtype.kind == "i" and self._settings.adc_step) or 0.0

    def _trace(self, samples: AnyArray, state: FrameGains, numbers: FrameNumbers) -> ComplexTrace:
        users, n = self._transmission.users, self._transmission.code.n
        count, antennas = math.prod(state.shape), self._channel.antennas
        counts = np.empty((count, antennas, n, 2), np.int16)
        planes = np.empty((5 * users, count, n, 2), np.int16)
        self._run(samples, state, numbers, True, traced=(counts, planes))
        gains, variances = np.zeros((0, antennas, users), complex), np.zeros(0)
        if count:
            gains, own = state.take(slice(0, count))
            variances = np.asarray(own)
        steps, taps, shifts, matrices = self._spec.integer_plans(
            gains, variances, self._adc_step(samples)
        )

        def each_frame(values: AnyArray) -> AnyArray:
            spread = np.broadcast_to(values, (count, *values.shape[1:]))
            return np.array(spread.reshape((*state.shape, *values.shape[1:])))

        shaped = planes.reshape(len(planes), *state.shape, n, 2)
        estimates, *by_stage = (shaped[users + kind :: 4] for kind in range(4))
        return ComplexTrace(
            counts.reshape(*state.shape, antennas, n, 2),
            shaped[:users],
            by_stage[0],
            by_stage[1],
            by_stage[2],
            estimates,
            each_frame(steps),
            *(each_frame(values) for values in (taps, shifts, *matrices)),
        )

    def _run(
        self,
        samples: AnyArray,
        state: FrameGains,
        numbers: FrameNumbers,
        packed: bool,
        out: Decoded | None = None,
        traced: tuple[Counts, Counts] | None = None,
        seconds: FloatArray | None = None,
    ) -> Decoded:
        sent, count = self._transmission, math.prod(state.shape)
        if state.noise_var is None:
            name, core = "x_hat", self._estimate_core
        else:
            name, core = "y", self._antenna_core
        given = {name: samples, state.name: state.matrices}
        result = self._outputs.result(out, state.shape, packed, given)
        bits = [own.reshape(count, own.shape[-1]) for own in result.bits]
        counts, trace = traced or (None, None)
        threads = self._settings.threads if seconds is None else 1
        inputs = state.matrices.shape[-2]
        direct = frames.is_direct(samples, np.complex64, np.complex128, np.int16)
        length = inputs * (_PLAN_VALUES * sent.users if direct else 2 * sent.code.n)
        for part in frames.parts(count, length, threads, traced is not None):
            piece = some_frames(samples, state.shape, part)
            matrices, variances = state.take(part)
            failed = np.empty(len(piece), np.uint8)
            try:
                core.decode(
                    _real_pairs(name, piece, direct).reshape(len(piece), inputs, -1),
                    matrices,
                    variances,
                    self._adc_step(samples),
                    frames.numbers_of(numbers, part),
                    threads,
                    [message[part] for message in bits],
                    packed,
                    failed,
                    counts,
                    trace,
                    seconds,
                )
            except ValueError as error:
                for frame in piece:
                    frames.check_finite(name, frame)
                if "covariance" in str(error):
                    raise BadValueError(f"{error}; it must be E[(x̂ − x)·(x̂ − x)ᴴ]") from None
                raise
            if result.passed is not None and result.user_passed is not None:
                failed &= 255 ^ self._silent
                result.passed.reshape(count)[part] = failed == 0
                for k, flags in enumerate(result.user_passed):
                    flags.reshape(count)[part] = failed & 1 << k == 0
        return result


def _real_pairs(name: str, piece: AnyArray, direct: bool) -> AnyArray:
    """Some frames in a form that the core reads."""
    if piece.dtype.kind == "i":
        if direct:
            return piece
        return np.ascontiguousarray(np.clip(piece.astype(np.int64), -(2**15), 2**15 - 1), np.int16)
    if piece.dtype.itemsize > 16:  # Long doubles must saturate, and not become infinite.
        frames.check_finite(name, piece)
        pairs = np.stack([piece.real, piece.imag], -1)
        return np.ascontiguousarray(np.clip(pairs, -1e300, 1e300), np.float64)
    if piece.dtype.itemsize == 8:
        return (piece if direct else piece.astype(np.complex64, order="C")).view(np.float32)
    return (piece if direct else piece.astype(np.complex128, order="C")).view(np.float64)
