"""What a sweep returns."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

CONFIDENCE = 0.95
MAX_REUSE = 64
NOT_RUN = "not run"
UNFINISHED = "unfinished"
STOPS = ("errors", "frames", "time", UNFINISHED, NOT_RUN)


@dataclass(frozen=True)
class Point:
    """The counts at one SNR.

    Attributes:
        snr_db: 10·log10 P, for noise of variance 1 a sample, be it real or complex.
        ebn0_db: The received energy per message bit over N0: Σh²·P / (2·ΣR). On a complex link it
            is ΣE|h|²·P / ΣR at one antenna, so the array's gain is not in it.
        predicted_fer: The link's own prediction, for the Gaussian channel and the ideal receiver.
        frame_bits: Message bits in one frame, all users together.
        frames: Frames simulated.
        frame_errors: Frames in which any user has a wrong bit.
        user_frame_errors: Frames with a wrong bit, for each user (for a relay, each sum).
        user_bit_errors: Wrong bits, for each user.
        stage_errors: For each stage, the wrong frames in which it was the first to fail.
        stop: Why the point ended: ``"errors"``, ``"frames"``, ``"time"``, ``"unfinished"`` or
            ``"not run"``.
        seconds: The time spent on it, over all runs. Points compare equal without it.
        outage: In fading, the share of frames that no code of these rates could decode: the joint
            outage probability, a bound on ``fer``. None where the gains are fixed.
        reuse: How many frames each codeword served for.
        error_pairs: The pairs of wrong frames that had the same codeword.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1], [1], fer=0.01, n=64)
        >>> (point,) = cfma.simulate(link, 20, max_frames=1000).points
        >>> point.frames, point.frame_errors, point.fer, point.ber, point.is_upper_bound
        (1000, 0, 0.0, 0.0, True)
        >>> round(point.interval[1], 5), point.to_dict()["stop"]
        (0.00368, 'frames')
    """

    snr_db: float
    ebn0_db: float
    predicted_fer: float
    frame_bits: int
    frames: int
    frame_errors: int
    user_frame_errors: tuple[int, ...]
    user_bit_errors: tuple[int, ...]
    stage_errors: tuple[int, ...]
    stop: str
    seconds: float = field(compare=False)
    outage: float | None = None
    reuse: int = 1
    error_pairs: int = 0

    @property
    def bit_errors(self) -> int:
        """Wrong bits, all users together."""
        return sum(self.user_bit_errors)

    @property
    def fer(self) -> float:
        """Frame errors over frames; NaN for a point not run. See also ``is_upper_bound``."""
        return self.frame_errors / self.frames if self.frames else math.nan

    @property
    def ber(self) -> float:
        """Bit errors over bits; NaN for a point not run."""
        bits = self.frames * self.frame_bits
        return self.bit_errors / bits if bits else math.nan

    @property
    def is_upper_bound(self) -> bool:
        """Whether no frame was wrong, so that only the top of ``interval`` is known."""
        return self.frames > 0 and self.frame_errors == 0

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% Clopper–Pearson interval of the frame error rate; NaNs for a point not run.

        With ``reuse`` it is wider, since the frames of one codeword may fail together.
        """
        from scipy.special import betaincinv

        if not self.frames:
            return math.nan, math.nan
        tail, low, high = (1 - CONFIDENCE) / 2, 0.0, 1.0
        if self.frame_errors:
            low = float(betaincinv(*self._independent_counts(one_more_wrong=False), tail))
        if self.frame_errors < self.frames:
            high = float(betaincinv(*self._independent_counts(one_more_wrong=True), 1 - tail))
        return low, high

    def _independent_counts(self, one_more_wrong: bool) -> tuple[float, float]:
        """How many independent wrong and right frames would tell as much as these reused ones.

        Clopper and Pearson add a right frame for the low end and a wrong one for the high end. We
        add a whole codeword, which covers a bad one that was too rare to be met. The counts are
        then divided by their variance over the binomial's, as in Korn and Graubard's interval.
        """
        size = self.reuse
        frames, wrong = self.frames + size, self.frame_errors + size * one_more_wrong
        whole, rest = divmod(frames, size)
        pairs = whole * math.comb(size, 2) + math.comb(rest, 2)
        wrong_pairs = self.error_pairs + math.comb(size, 2) * one_more_wrong
        # In integers, since the two terms nearly cancel where most frames are wrong.
        excess = 2 * (wrong_pairs * frames**2 - pairs * wrong**2)
        inflation = min(max(1 + excess / (frames * wrong * (frames - wrong)), 1), size)
        return wrong / inflation, (frames - wrong) / inflation

    def to_dict(self) -> dict[str, Any]:
        """Give the counts and the rates that follow from them, by name."""
        return {
            "snr_db": self.snr_db,
            "ebn0_db": self.ebn0_db,
            "frames": self.frames,
            "frame_errors": self.frame_errors,
            "fer": self.fer,
            "fer_low": self.interval[0],
            "fer_high": self.interval[1],
            "is_upper_bound": self.is_upper_bound,
            "predicted_fer": self.predicted_fer,
            **({} if self.outage is None else {"outage": self.outage}),
            **({"reuse": self.reuse, "error_pairs": self.error_pairs} if self.reuse > 1 else {}),
            "bit_errors": self.bit_errors,
            "ber": self.ber,
            "user_frame_errors": self.user_frame_errors,
            "user_bit_errors": self.user_bit_errors,
            "stage_errors": self.stage_errors,
            "stop": self.stop,
            "seconds": self.seconds,
            "frame_bits": self.frame_bits,
        }


@dataclass(frozen=True)
class Curve:
    """The points of one sweep.

    Attributes:
        label: The link, and any channel or receiver option, in one line.
        run: A hash of all that decides the counts. Only points of one run share a file.
        seed: The sweep's seed.
        min_snr_db: The least SNR that puts the link's rates inside the capacity region. In fading
            it is the link's own ``min_snr_db``, and each point has its ``outage``.
        points: One ``Point`` for each SNR.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1], [1], fer=0.01, n=64)
        >>> curve = cfma.simulate(link, [8, 9], max_frames=10)
        >>> curve.label, round(curve.min_snr_db, 2), len(curve.points)
        ('cfma polar n=64, gains 1, rates 1', 4.77, 2)
    """

    label: str
    run: str
    seed: int
    min_snr_db: float
    points: tuple[Point, ...]


def snr_key(snr_db: float) -> int:
    """Name a point by its SNR in millionths of a dB, so that 0.1 + 0.2 and 0.3 are one point."""
    return round(snr_db * 1e6)
