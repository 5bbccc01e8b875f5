"""Places an ideal design on the chain of polar lattices."""

import math

import numpy as np
from numpy.typing import NDArray

from cfma._core.link import unmixing_shifts
from cfma._util import MAX_LENGTH, FloatArray, InfeasibleError, integer
from cfma.codes import MAX_FRAC_BITS, Codebook, Lists, PolarCode
from cfma.lattices.polar import (
    MAX_LEVEL,
    Profile,
    chain,
    polar_lattice,
)
from cfma.planning.ideal import IdealDesign, Nesting

IntArray = NDArray[np.int64]

MIN_LENGTH = 64
MIN_FRAC_BITS = 2
# Places in the chain, over n, for the finest lattice, best first. Two levels do its work there.
_FINEST = 0.85, 0.8, 0.9, 0.75, 0.95, 0.7
_TRIM = 0.002  # How far a scale may leave its lattice's, towards the ideal's: 0.4% of the power.


class PolarFamily:
    """Builds codes of one length."""

    def __init__(self, n: int, lists: Lists) -> None:
        self.n, self.lists = integer("n", n, MIN_LENGTH, MAX_LENGTH), lists
        self._moments: dict[bytes, float] = {}

    def loss(self, fer: float) -> float:
        """A first guess of the margin, in bits, that these lattices need for this error rate."""
        return (0.21 - 0.045 * math.log10(fer)) * math.pow(1024 / self.n, 0.185)

    def position_error(self, fer: float) -> float:
        """The error probability at which the coding chain ranks positions."""
        return 10 ** round(math.log10(min(50 * fer / self.n, 0.01)), 1)

    def check_bits(self, fer: float) -> int:
        """The length of the check."""
        return 0

    def second_moment(self, shaping: Profile) -> float:
        """The mean square of a signal that is reduced mod this lattice."""
        if shaping.max() > MAX_LEVEL:
            raise InfeasibleError("the users' lattices lie too far apart for int16 samples")
        key = shaping.tobytes()
        if key not in self._moments:
            self._moments[key] = polar_lattice(shaping, self.lists.shaping).second_moment
        return self._moments[key]

    def codebooks(
        self, ideal: IdealDesign, bits: IntArray, fer: float
    ) -> tuple[list[Codebook], FloatArray]:
        """Each user's codebook, and its scale β·√P.

        A step of the chain changes a scale by 1/n bit. Each user's place starts from the ideal
        design, and is corrected by the measured second moment.
        """
        wanted = np.log2(np.abs(ideal.beta))
        shared = ideal.nesting is not Nesting.OWN
        height = wanted if shared else wanted - bits / self.n
        anchor = np.array([group[np.argmin(height[group])] for group in _groups(ideal)])
        places = np.rint((height - height[anchor]) * self.n).astype(np.int64)
        finest = self._finest(np.zeros(1, np.int64) if shared else places, fer)
        for _ in range(3):
            books = self._books(ideal.nesting, finest, places, bits, fer)
            found = np.log2([book.second_moment for book in books]) / 2
            excess = found - wanted - (found - wanted)[anchor]
            if np.abs(excess).max() <= max(0.6 / self.n, _TRIM):
                break
            places = np.maximum(
                places - np.rint(excess * self.n).astype(np.int64), 0 if shared else -self.n // 2
            )
        middle = [(excess[group].min() + excess[group].max()) / 2 for group in _groups(ideal)]
        trim = np.clip(np.exp2(middle - excess), 1 - _TRIM, 1 + _TRIM)
        return books, np.sign(ideal.beta) * np.exp2(found) * trim

    def shared_code(self, bits: IntArray, fer: float) -> PolarCode:
        """The code of a complex link: one fine lattice for all, and each β as its bits set it."""
        places, users = np.zeros_like(bits), len(bits)
        books = self._books(Nesting.OWN, self._finest(places[:1], fer), places, bits, fer)
        identity = tuple(map(tuple, np.eye(users, dtype=int).tolist()))
        ideal = IdealDesign((identity,), Nesting.OWN, np.ones(users), np.zeros(users))
        return self.code(books, ideal, 0)  # Every sum may wrap.

    def _finest(self, places: IntArray, fer: float) -> int:
        """The finest lattice's place, so that the receiver has the fewest levels to decode."""
        coding = chain(self.n, self.position_error(fer))
        return min(
            (round(share * self.n) for share in _FINEST),
            key=lambda finest: sum(
                int(np.ptp(coding.profile(finest + p))) for p in places.tolist()
            ),
        )

    def _books(
        self, nesting: Nesting, finest: int, places: IntArray, bits: IntArray, fer: float
    ) -> list[Codebook]:
        coding, shaping = chain(self.n, self.position_error(fer)), self.lists.shaping_chain(self.n)
        books = []
        for k, (place, size) in enumerate(zip(places.tolist(), bits.tolist(), strict=True)):
            if nesting is Nesting.OWN:
                fine = coding.profile(finest + place)
                coarse = shaping.profile(size, fine)
                low, high = fine, coarse
            else:
                stacked = nesting is Nesting.STACKED
                fine, below = coding.profile(finest), int(bits[:k].sum()) if stacked else 0
                coarse = shaping.profile(int(bits.sum() if stacked else bits.max()) + place, fine)
                low, high = shaping.profile(below, fine), shaping.profile(below + size, fine)
            books.append(Codebook(fine, coarse, low, high, self.second_moment(coarse)))
        return books

    def code(self, books: list[Codebook], ideal: IdealDesign, largest_sum: float) -> PolarCode:
        """The code with the most fraction bits at which all its values fit in int16.

        Args:
            largest_sum: The magnitude that must not wrap, in units of the grid.
        """
        shifts = np.zeros(len(books), np.int64)
        if ideal.nesting is Nesting.OWN:
            shifts = np.max([unmixing_shifts(a) for a in ideal.matrices], axis=0)
        tops = np.array([book.shaping.max() for book in books], np.int64)
        room = min(16 - int((tops + shifts).max()), math.floor(15 - math.log2(max(largest_sum, 1))))
        if room < MIN_FRAC_BITS:
            cause = "its sums grow too large for these rates"
            if shifts.any():
                cause = f"dividing by its even determinant takes {shifts.max()} more bits"
            matrix = np.squeeze(ideal.matrices).tolist()
            raise InfeasibleError(
                f"coefficients {matrix} cannot be inverted in 16-bit arithmetic: {cause}; lower "
                "rates, smaller coefficients or an odd determinant are reachable"
            )
        return PolarCode(books, min(room, MAX_FRAC_BITS), self.lists)


def _groups(ideal: IdealDesign) -> list[NDArray[np.intp]]:
    """For each user, those whose scales are tied to its own by some sum."""
    takes_part = np.vstack(ideal.matrices) != 0
    tied = (takes_part.T @ takes_part) | (ideal.nesting is not Nesting.OWN)
    return [np.flatnonzero(row) for row in np.linalg.matrix_power(tied, len(tied))]
