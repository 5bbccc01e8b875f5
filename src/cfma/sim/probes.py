"""Tells whether a result file's counts came from this channel function or from another."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import FloatArray
from cfma.channel import gaussian
from cfma.sim.results import Point, snr_key
from cfma.sim.setup import Setup, real_row
from cfma.sim.trial import Trial

REPLAYED_BATCHES = 4

_PROJECTIONS = 3
_TOLERANCE = 3e-6  # Of the output's norm: well above float32's rounding, on any machine.
_UNLIKELY = 1e-9


class _Eventful(np.random.Generator):
    """A generator under which rare events are common, and the more so the likelier they are."""

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        """Spread over twelve decades, toward 0 and toward 1."""
        small = np.ldexp(super().random(size), -super().integers(0, 40, size, np.int32))
        values = np.where(super().random(size) < 0.5, small, 1 - small).astype(dtype)
        return np.positive(values, out=out)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        shape = np.broadcast(low, high).shape if size is None else size
        return low + np.subtract(high, low) * self.random(shape)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return super().binomial(n, _raised(p), size)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return super().poisson(_raised(lam), size)

    def choice(  # type: ignore[override]
        self, a: Any, size: Any = None, replace: Any = True, p: Any = None, **more: Any
    ) -> Any:
        raised = None if p is None else _raised(p) / _raised(p).sum()
        return super().choice(a, size, replace, raised, **more)


def _raised(chance: ArrayLike) -> FloatArray:
    """1e-8 becomes 1e-2. Square roots are the same on every machine."""
    given = np.asarray(chance, np.float64)
    return np.asarray(np.maximum(given, np.sqrt(np.sqrt(given))))


class ChannelProbes:
    """A probe sums up what the channel does to the first batch of a point.

    It holds the norm of the output and a few random projections of it: for the batch as it is sent,
    at twice the amplitude, and with a generator that favours rare events. The last two stand for
    the peaks and the accidents that only a long run would meet.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._probes: dict[int, str] = {}
        self._agreed: set[tuple[int, str]] = set()

    def at(self, snr_db: float) -> str:
        """The probe for a point. Its first letter stops a spreadsheet from seeing a number."""
        key = snr_key(snr_db)
        if key not in self._probes:
            trial = Trial(self._setup, snr_db)
            sums = [_sums(trial)]
            for amplitude, generator in ((2, np.random.Generator), (1, _Eventful)):
                try:
                    with np.errstate(all="ignore"):
                        sums.append(_sums(trial, amplitude, generator))
                except Exception:  # A channel need not take what it is never sent.
                    sums.append([0.0] * len(sums[0]))
            self._probes[key] = "p" + np.clip(sums, -1e38, 1e38).astype(">f4").tobytes().hex()
        return self._probes[key]

    def agree(self, point: Point, probe: str) -> bool:
        """Whether this channel gave a point's counts. A file of version 1 has no ``probe``."""
        seen = snr_key(point.snr_db), probe
        if seen not in self._agreed:
            if not (_close(self.at(point.snr_db), probe) if probe else self._replays(point)):
                return False
            self._agreed.add(seen)
        return True

    def _replays(self, point: Point) -> bool:
        """Run the point's first frames again, and see whether they fit its counts."""
        from scipy.special import bdtr, bdtrc

        trial = Trial(self._setup, point.snr_db)
        again = trial.empty_point()
        for counts in trial.run(0, min(point.frames, REPLAYED_BATCHES * trial.batch))[0]:
            again = counts.added_to(again)
        wrong = again.frame_errors
        if again.frames == point.frames:
            return (wrong, again.user_bit_errors) == (point.frame_errors, point.user_bit_errors)
        tails = bdtr(wrong, again.frames, point.fer), bdtrc(wrong - 1, again.frames, point.fer)
        return wrong <= point.frame_errors and bool(min(tails) > _UNLIKELY)


def _sums(
    trial: Trial, amplitude: float = 1, generator: type[np.random.Generator] = np.random.Generator
) -> list[float]:
    rng = generator(trial.bit_generator(0))
    sent = trial.send(trial.setup.medium.batch, trial.transmitters(), rng)
    heard = trial.hear(sent._replace(x=[amplitude * each for each in sent.x]), rng)
    gains = [h * math.sqrt(trial.link.power * trial.link.n) for h in heard.each_frame.values()]
    y = np.nan_to_num(real_row(heard.samples + gains), posinf=0, neginf=0)
    rng = np.random.Generator(np.random.PCG64(0))
    projections = [float(np.sum(y * gaussian(rng, y.shape))) for _ in range(_PROJECTIONS)]
    return [math.sqrt(np.sum(y * y)), *projections]


def _close(own: str, stored: str) -> bool:
    if len(own) != len(stored):
        return False
    a, b = (
        np.frombuffer(bytes.fromhex(probe[1:]), ">f4").astype(float).reshape(-1, 1 + _PROJECTIONS)
        for probe in (own, stored)
    )
    return bool((np.abs(a - b) <= _TOLERANCE * a[:, :1]).all())
