"""The real Gaussian multiple access channel, with fixed gains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import AnyArray, BadValueError, FloatArray, frames
from cfma.channel.noise import Samples, Seed, gaussian, generator
from cfma.theory import source_weights

_SINGLE_UP_TO = 1e8  # The interference power above which float32 would round away the noise.


@dataclass(frozen=True)
class RealChannel:
    """y = Σ h_k·x_k + Σ s_k + z at one receiver, where z has variance 1.

    Attributes:
        gains: h.
        interference: The powers Q_k of the s_k as received, or None for a clean channel.
    """

    gains: tuple[float, ...]
    interference: tuple[float, ...] | None = None

    @property
    def users(self) -> int:
        return len(self.gains)

    @property
    def strength(self) -> float:
        """‖h‖²."""
        return float(np.square(self.gains).sum())

    @property
    def informed(self) -> tuple[bool, ...] | None:
        """Which users have an interference of their own; None on a clean channel."""
        return None if self.interference is None else tuple(q > 0 for q in self.interference)

    @property
    def levels(self) -> FloatArray:
        """√Q_k."""
        return np.sqrt(self.interference or (0.0,) * self.users)

    def sources(
        self, power: float, sums: FloatArray, leaks: FloatArray | None = None, noise: float = 1.0
    ) -> FloatArray:
        """The covariance of y and of some sums, in the form that `Mmse` takes.

        Args:
            sums: ``(..., L, K)``, each user's amplitude in each sum.
            leaks: ``(..., L, K)``, each s_k's amplitude in each sum. None leaves the
                interference out, as where it is cancelled exactly.
            noise: The deviation of z, with anything else that is white.
        """
        known = None if leaks is None else (self.levels[None], leaks)
        return source_weights(np.multiply([self.gains], math.sqrt(power)), sums, known, noise)

    def received_power(self, power: float) -> float:
        """The mean square of y."""
        none = np.zeros((0, self.users))
        return float(np.square(self.sources(power, none, none)[0]).sum())

    def output(
        self,
        x: Sequence[ArrayLike],
        n: int,
        rng: Seed,
        interference: Sequence[ArrayLike | None] | None,
    ) -> AnyArray:
        """y for a caller's frames of ``n`` samples, with NumPy's noise. See `Link.channel`."""
        powers = self.interference or (0.0,) * self.users
        sent = frames.one_each("x", x, self.users)
        terms = [(f"x[{k}]", gain, sent[k]) for k, gain in enumerate(self.gains)]
        given = [None] * self.users if interference is None else interference
        for k, own in enumerate(frames.one_each("interference", given, self.users)):
            if own is not None:
                terms.append((f"interference[{k}]", 1.0, own))
            elif powers[k] > 0:
                raise BadValueError(
                    f"interference is missing for user {k}; pass the arrays that the "
                    "transmitters got"
                )
        arrays = [frames.framed(name, value, n, "samples") for name, _, value in terms]
        y: AnyArray = generator(rng).standard_normal(arrays[0].shape, np.float32)
        if sum(powers) > _SINGLE_UP_TO:
            y = y.astype(np.float64)
        flat = y.reshape(-1, n)
        for (name, gain, _), array in zip(terms, arrays, strict=True):
            frames.same_frames(name, array, "x[0]", arrays[0])
            for part in frames.parts(len(flat), n):
                piece = frames.rows(array, part)
                frames.check_finite(name, piece)
                flat[part] += gain * piece
        return y

    def draw_interference(
        self, shape: tuple[int, ...], rng: np.random.Generator
    ) -> list[Samples] | None:
        """Each user's s, the same on every machine."""
        if self.interference is None:
            return None
        return [gaussian(rng, shape, math.sqrt(power)) for power in self.interference]

    def draw_output(
        self, x: list[Samples], interference: list[Samples] | None, rng: np.random.Generator
    ) -> AnyArray:
        """y for a sweep's own arrays: unchecked, in one pass, and the same on every machine."""
        shape, extra = x[0].shape, interference or []
        if max(self.interference or [0]) > _SINGLE_UP_TO:
            total = np.asarray(np.sum(extra, axis=0, dtype=np.float64))
            return total + gaussian(rng, shape, 1, x, self.gains)
        return gaussian(rng, shape, 1, x + extra, [*self.gains, *[1.0] * len(extra)])
