"""What the antennas of a complex link hear: y = H·x + z, the same on every machine."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cfma._core import channel as core
from cfma._util import AnyArray, BadValueError, as_array, backend, frames, wrong_dtype
from cfma.channel.matrix import Gains, MatrixChannel
from cfma.channel.noise import Seed, generator, noise_key
from cfma.channel.sampled import FixedGains

Shape = tuple[int, ...]

_NOISE_RANGE = 1e-300, 1e300
_AT_ONCE = 2**20  # Values that are converted at a time.
_UNIT = np.ones((), np.float32)


def _some_frames(array: AnyArray, shape: Shape, part: slice) -> AnyArray:
    """Some of the frames, in C order, of an array whose leading axes are ``shape``."""
    if len(shape) <= 1 or array.flags.c_contiguous:
        return array.reshape(math.prod(shape), *array.shape[len(shape) :])[part]
    return np.asarray(array[np.unravel_index(np.arange(part.start, part.stop), shape)])


def faded_output(
    channel: MatrixChannel,
    x: Sequence[ArrayLike],
    n: int,
    rng: Seed,
    h: ArrayLike | None,
    noise_var: ArrayLike,
) -> Gains:
    """y for a caller's arrays, none of which is copied as a whole. See `Link.channel`."""
    given = frames.one_each("x", x, channel.users)
    sent = [frames.framed(f"x[{k}]", own, n, "complex samples", "c") for k, own in enumerate(given)]
    for k, own in enumerate(sent):
        frames.same_frames(f"x[{k}]", own, "x[0]", sent[0])
    shape = sent[0].shape[:-1]
    gains = _gains(channel, h, n, shape)
    if channel.is_wideband and gains.shape[-1] == 1:  # The noise may still have runs.
        runs = (1, *as_array("noise_var", noise_var).shape)[-1]
        gains = np.broadcast_to(gains, (*gains.shape[:-1], runs if runs and n % runs == 0 else 1))
    size = (channel.antennas, gains.shape[-1])
    deviations = np.broadcast_to(_deviations(channel, noise_var, shape, size), (*shape, *size))
    y = np.empty((math.prod(shape), channel.antennas, n), np.complex64)
    key, step = noise_key(generator(rng)), max(_AT_ONCE // (n * channel.mean_gains.size), 1)
    for start in range(0, len(y), step):
        part = slice(start, min(start + step, len(y)))
        pieces = [frames.rows(own, part) for own in sent]
        matrices, spreads = _some_frames(gains, shape, part), _some_frames(deviations, shape, part)
        matrices = matrices if matrices.strides[0] else matrices[:1]
        signals = [_single(piece) for piece in pieces]
        if not core.add_faded(y[part], signals, _single(matrices), spreads, key, start, backend()):
            frames.check_finite("h", matrices)
            for k, piece in enumerate(pieces):
                frames.check_finite(f"x[{k}]", piece)
            raise BadValueError("h·x or the noise is too large for single precision; scale it down")
    return y.reshape(*shape, channel.antennas, n)


def write_faded(out: Gains, x: Sequence[Gains], h: Gains, rng: np.random.Generator) -> None:
    """`faded_output` for a sweep's own arrays, with unit noise, into ``(frames, antennas, n)``."""
    gains = h if h.ndim == 4 else h[..., None]
    unit = np.broadcast_to(_UNIT, (*out.shape[:2], gains.shape[3]))
    if not core.add_faded(out, x, gains, unit, noise_key(rng), 0, backend()):
        raise BadValueError("h·x is too large for single precision; scale the gains down")


def _single(array: AnyArray) -> Gains:
    if array.dtype == np.complex64 and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(over="ignore", invalid="ignore"):
        return np.require(array, np.complex64, ("C", "A"))


def _gains(channel: MatrixChannel, h: ArrayLike | None, n: int, shape: Shape) -> AnyArray:
    """``h``, checked, as a view ``(*shape, antennas, users, runs)``."""
    size, runs = (channel.antennas, channel.users), ", runs" * channel.is_wideband
    wanted = f"(..., {size[0]}, {size[1]}{runs})"
    if h is None:
        if not isinstance(channel, FixedGains):
            raise BadValueError(
                f"h is missing; on this channel ({channel}) each frame needs its gains, with "
                f"shape {wanted}"
            )
        h = channel.h
    given = as_array("h", h)
    if given.dtype.kind not in "iufc":
        raise wrong_dtype("h", given.dtype, "numeric")
    gains = given if channel.is_wideband else given[..., None]
    if gains.shape[-3:-1] != size:
        raise BadValueError(
            f"h has shape {given.shape}; it must be {wanted}, which is (..., antennas, users{runs})"
        )
    if not gains.shape[-1] or n % gains.shape[-1]:
        raise BadValueError(
            f"h has shape {given.shape}; its last axis counts the runs, which must divide the "
            f"frame's {n} samples"
        )
    if not _broadcasts(gains.shape[:-3], shape):
        raise _wrong_frames("h", given, "set of gains" if runs else "matrix", shape)
    return np.broadcast_to(gains, (*shape, *gains.shape[-3:]))


def _deviations(
    channel: MatrixChannel, noise_var: ArrayLike, shape: Shape, size: Shape
) -> AnyArray:
    """√noise_var, checked, in a shape that broadcasts to ``(*shape, antennas, runs)``."""
    given = as_array("noise_var", noise_var)
    if given.dtype.kind not in "iuf":
        raise wrong_dtype("noise_var", given.dtype, "real")
    variances = given if channel.is_wideband else given[..., None, None]
    if not _broadcasts(variances.shape, (*shape, *size)):
        if not channel.is_wideband:
            raise _wrong_frames("noise_var", given, "value", shape)
        raise BadValueError(
            f"noise_var has shape {given.shape}; it must be one number, or broadcast to "
            f"{(*shape, *size)}, which is (..., antennas, runs)"
        )
    least, most = _NOISE_RANGE
    with np.errstate(over="ignore"):
        for extreme in map(float, (given.min(initial=1), given.max(initial=1))):
            if not least <= extreme <= most:
                raise BadValueError(
                    f"noise_var holds {'NaN' if math.isnan(extreme) else extreme}; it is a "
                    f"variance, not in dB, and must be positive and finite, from {least:g} to "
                    f"{most:g}"
                )
        return np.array(np.sqrt(variances, dtype=np.float64), np.float32)


def _broadcasts(own: Shape, shape: Shape) -> bool:
    pairs = zip(reversed(own), reversed(shape), strict=False)
    return len(own) <= len(shape) and all(a in (1, b) for a, b in pairs)


def _wrong_frames(name: str, array: AnyArray, what: str, shape: Shape) -> BadValueError:
    whom = f"each of the {shape} frames, or broadcast to them" if shape else "the one frame"
    return BadValueError(f"{name} has shape {array.shape}; it must have one {what} for {whom}")
