"""The Gaussian multiple access channel."""

import reprlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cfma.link import frames
from cfma.link.frames import AnyArray
from cfma.link.model import Signal

Seed = int | np.random.Generator | np.random.SeedSequence | None

_SINGLE_UP_TO = 1e8  # The interference power above which float32 would round away the noise.


def channel(
    signal: Signal,
    gains: tuple[float, ...],
    x: Sequence[ArrayLike],
    rng: Seed,
    interference: Sequence[ArrayLike | None] | None,
) -> AnyArray:
    """See `Link.channel`."""
    powers = signal.interference or (0.0,) * signal.users
    sent = frames.one_each("x", x, signal.users)
    terms = [(f"x[{k}]", gain, sent[k]) for k, gain in enumerate(gains)]
    given = [None] * signal.users if interference is None else interference
    for k, own in enumerate(frames.one_each("interference", given, signal.users)):
        if own is not None:
            terms.append((f"interference[{k}]", 1.0, own))
        elif powers[k] > 0:
            raise ValueError(
                f"interference is missing for user {k}; pass the arrays that the transmitters got"
            )
    arrays = [frames.framed(name, value, signal.code.n, "samples") for name, _, value in terms]
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng is {reprlib.repr(rng)}; it must be a seed of 0 or more, a Generator or None"
        ) from None
    y: AnyArray = generator.standard_normal(arrays[0].shape, np.float32)
    if sum(powers) > _SINGLE_UP_TO:
        y = y.astype(np.float64)
    flat = y.reshape(-1, signal.code.n)
    for (name, gain, _), array in zip(terms, arrays, strict=True):
        frames.same_frames(name, array, "x[0]", arrays[0])
        for part in frames.parts(len(flat), signal.code.n, 1, whole=False):
            piece = frames.rows(array, part)
            frames.check_finite(name, piece)
            flat[part] += gain * piece
    return y
