"""A caller's gains and noise for each frame, and their checks."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import (
    AnyArray,
    BadValueError,
    ComplexArray,
    FloatArray,
    as_array,
    frames,
    wrong_dtype,
)
from cfma.channel.matrix import MatrixChannel
from cfma.channel.output import some_frames
from cfma.channel.sampled import FixedGains

Shape = tuple[int, ...]

_MAX_GAIN = 1e150  # So that no product leaves a double's range.
_NOISE_RANGE = 1e-300, 1e300
GAIN_LIMITS = _MAX_GAIN, *_NOISE_RANGE


@dataclass(frozen=True, eq=False)
class FrameGains:
    """A matrix for each frame and, with gains, a noise variance. Neither is copied as a whole.

    Attributes:
        shape: The frames' axes, to which both broadcast.
    """

    name: str
    matrices: AnyArray
    noise_var: AnyArray | None
    shape: Shape

    @classmethod
    def of(
        cls, channel: MatrixChannel, h: ArrayLike | None, noise_var: ArrayLike, shape: Shape | None
    ) -> "FrameGains":
        """Check ``h`` and ``noise_var``. A ``shape`` of None lets them set the frames."""
        if h is None:
            if not isinstance(channel, FixedGains):
                raise BadValueError(
                    f"h is missing; on this channel ({channel}) each frame needs its gains, with "
                    f"shape (..., {channel.antennas}, {channel.users})"
                )
            h = channel.h
        gains = _matrices("h", h, (channel.antennas, channel.users), "antennas, users")
        variances = as_array("noise_var", noise_var)
        if variances.dtype.kind not in "iuf":
            raise wrong_dtype("noise_var", variances.dtype, "real")
        if shape is None:
            shape = gains.shape[:-2]
            with contextlib.suppress(ValueError):  # The check below names the cause.
                shape = np.broadcast_shapes(shape, variances.shape)
        _check_frames("h", gains, 2, shape)
        _check_frames("noise_var", variances, 0, shape)
        return cls("h", gains, variances, shape)

    @classmethod
    def of_covariance(cls, users: int, covariance: ArrayLike, shape: Shape) -> "FrameGains":
        """Check the covariance of an equaliser's errors."""
        matrices = _matrices("covariance", covariance, (users, users), "users, users")
        _check_frames("covariance", matrices, 2, shape)
        return cls("covariance", matrices, None, shape)

    def take(self, part: slice) -> tuple[ComplexArray, FloatArray | None]:
        """Some frames' values, checked, for the core: one for each, or one for all."""
        size, variances = self.matrices.shape[-2:], self.noise_var
        if self.matrices.size == math.prod(size) and (variances is None or variances.size == 1):
            matrices = self.matrices.reshape(1, *size)
        else:
            matrices = self._spread(self.matrices, size, part)
            variances = None if variances is None else self._spread(variances, (), part)
        with np.errstate(over="ignore"):
            matrices = np.require(matrices, np.complex128, ("C", "A"))
            noise = (
                None if variances is None else np.require(variances.ravel(), np.float64, ("C", "A"))
            )
        if not np.abs(matrices.view(np.float64)).max() <= _MAX_GAIN:
            frames.check_finite(self.name, matrices)
            raise BadValueError(f"{self.name} holds a value over {_MAX_GAIN:g}; scale it down")
        if noise is None:
            _check_hermitian(matrices)
            return matrices, None
        least, most = _NOISE_RANGE
        for extreme in (noise.min(), noise.max()):
            if not least <= extreme <= most:
                raise BadValueError(
                    f"noise_var holds {'NaN' if np.isnan(extreme) else extreme}; it is a variance, "
                    f"not in dB, and must be positive and finite, from {least:g} to {most:g}"
                )
        return matrices, noise

    def _spread(self, array: AnyArray, size: Shape, part: slice) -> AnyArray:
        whole = (*self.shape, *size)
        spread = array if array.shape == whole else np.broadcast_to(array, whole)
        return some_frames(spread, self.shape, part)


def _matrices(name: str, value: ArrayLike, size: tuple[int, int], axes: str) -> AnyArray:
    array = as_array(name, value)
    if array.dtype.kind not in "iufc":
        raise wrong_dtype(name, array.dtype, "numeric")
    if array.shape[-2:] != size:
        raise BadValueError(
            f"{name} has shape {array.shape}; it must be (..., {size[0]}, {size[1]}), "
            f"which is (..., {axes})"
        )
    return array


def _check_frames(name: str, array: AnyArray, trailing: int, shape: Shape) -> None:
    own = array.shape[: array.ndim - trailing]
    pairs = zip(reversed(own), reversed(shape), strict=False)
    if own != shape and (len(own) > len(shape) or any(a not in (1, b) for a, b in pairs)):
        frames = f"each of the {shape} frames, or broadcast to them" if shape else "the one frame"
        raise BadValueError(
            f"{name} has shape {array.shape}; it must have one "
            f"{'matrix' if trailing else 'value'} for {frames}"
        )


def _check_hermitian(matrices: ComplexArray) -> None:
    adjoints = matrices.conj().swapaxes(-1, -2)
    if (matrices == adjoints).all():
        return
    deviations = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    allowed = 1e-3 * deviations[:, :, None] * deviations[:, None]
    if (np.abs(matrices - adjoints) > allowed).any():
        raise BadValueError("covariance is not Hermitian; it must be E[(x̂ − x)·(x̂ − x)ᴴ]")
