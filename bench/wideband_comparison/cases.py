"""What is compared, and where each curve is measured."""

from dataclasses import dataclass
from typing import NamedTuple

from bench.fading_comparison import strata
from bench.wideband_comparison.channel import Case


class Rival(NamedTuple):
    detector: str  # With "-SIC", it cancels the users that it decoded and detects again.
    symbol_bits: int
    snr_db: float  # Near one wrong frame in 100.
    step_db: float  # About half a decade of the error rate.
    others: tuple[int, ...] = ()  # The constellations that did worse, at ``snr_db``.


# For each case: cfma's step in dB, and the rivals.
CASES = {
    Case(2, 2, 3, "A30"): (2, Rival("LMMSE", 6, 28.5, 4, (4,)), Rival("ML-SIC", 4, 20.5, 2, (6,))),
    Case(2, 2, 3, "C300"): (
        1.25,
        Rival("LMMSE", 6, 22, 2, (4,)),
        Rival("ML-SIC", 4, 16.5, 1.25, (6,)),
    ),
    Case(4, 4, 3, "A30"): (
        1,
        Rival("LMMSE", 6, 28.5, 4, (4,)),
        Rival("EP-SIC", 6, 14.5, 1.25, (4,)),
    ),
    Case(4, 4, 3, "C300"): (
        0.75,
        Rival("LMMSE", 6, 21, 1.75, (4,)),
        Rival("EP-SIC", 4, 12, 0.75, (6,)),
    ),
    Case(2, 2, 3, "C300", 612): (
        0.75,
        Rival("LMMSE", 6, 17.75, 1, (4,)),
        Rival("ML-SIC", 4, 14.25, 0.75, (6,)),
    ),
    Case(4, 8, 4, "C300"): (
        0.5,
        Rival("LMMSE", 6, 11.25, 0.75, (8,)),
        Rival("EP-SIC", 6, 8.5, 0.5, (8,)),
    ),
    Case(4, 8, 1, "C300"): (
        0.5,
        Rival("LMMSE", 2, -2.25, 0.5, (4,)),
        Rival("LMMSE-SIC", 2, -4, 0.5, (4,)),
    ),
}
LIST_SIZES = {"list": 8, "plain": 1}


@dataclass
class Counts(strata.Counts):
    """The counts of a point, with the name of its case."""

    case: str = ""

    @property
    def key(self):
        return self.case, self.receiver, self.snr_db


def receiver_name(detector, symbol_bits):
    return f"{detector}, {'QPSK' if symbol_bits == 2 else f'{2**symbol_bits}-QAM'}"
