"""Codebooks on multiples of one classical lattice."""

import functools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfma._core import classical, codec
from cfma._util import MAX_LENGTH, MAX_USERS, BadValueError, Bits, Fields, FloatArray, backend
from cfma.codes.code import TAP_ONE, Code, Matrix, Readout, Row, unmixing
from cfma.lattices import Lattice, lattice
from cfma.lattices.classical import NAMES, cell_error, grid_steps, integer_basis

MAX_RADIX = 120
MAX_CLASSICAL_FRAC_BITS = 12
MOST_COUNT = 2**15 - 1
_GROUP = 64  # The digits that are converted to bits together; see labeling/classical.hpp.


@dataclass(frozen=True)
class Scales:
    """One user's lattices, fine·Λ ⊇ shaping·Λ. Its message has one digit in base radix a sample."""

    fine: int
    radix: int
    shaping: int


def frame_bits(n: int, radix: int, is_sum: bool = False) -> int:
    """The bits that n digits carry, or for a relay's sum the bits that they need."""
    sizes = [
        (radix**digits - 1).bit_length() if is_sum else (radix**digits).bit_length() - 1
        for digits in (_GROUP, n % _GROUP)
    ]
    return int(n // _GROUP * sizes[0] + sizes[1])


def cube_side(name: str) -> float:
    """The side of the cube, a period of the lattice, that the dither fills at scale 1."""
    return max(int(integer_basis(name)[0, 0]), 2) * grid_steps(name)[0]


def transmit_roundings(name: str, dirty: NDArray[np.bool_]) -> FloatArray:
    """See `Code.roundings`. A2 also rounds every other sample, to and from its larger counts."""
    return np.where(dirty, 3.0, 0.5) if name == "A2" else dirty.astype(np.float64)


def checked_length(name: str, n: int) -> int:
    """Refuse a frame length that is no multiple of the lattice's dimension."""
    dim = lattice(name).dim
    if n % dim:
        near = [m for m in (n - n % dim, n - n % dim + dim) if 0 < m <= MAX_LENGTH]
        raise BadValueError(
            f"n is {n}; it must be a multiple of {dim}, the dimension of {name}, such as "
            + " or ".join(map(str, near))
        )
    return n


def harmful(
    matrices: NDArray[np.int64],
    feedback: FloatArray,
    stage_scales: NDArray[np.int64],
    shaping: NDArray[np.int64],
) -> NDArray[np.bool_]:
    """For each stage, whether a sum that is off by a shortest vector changes any message.

    Where the gains are in the ratio of small integers, the later stages can follow the error to
    points that differ from those sent by shaping lattice points, and so have the same bits.

    Args:
        matrices: ``(..., L, K)``.
        feedback: ``(..., L, L)``, −λ: each stage's weights of the earlier sums.
        stage_scales: ``(..., L)``, the multiple of Λ in which each sum lies.
        shaping: ``(..., K)``.
    """
    stages, users = matrices.shape[-2:]
    if stages < users:
        return np.ones(stage_scales.shape, bool)
    # Column l holds the errors of all the sums after stage l goes wrong.
    errors = np.eye(stages) * stage_scales[..., None]
    for j in range(1, stages):
        scale = stage_scales[..., j, None]
        errors[..., j, :] += scale * np.rint((feedback[..., j, :, None] * errors).sum(-2) / scale)
    periods = np.linalg.solve(matrices, errors) / shaping[..., None]
    return np.asarray((np.abs(periods - np.rint(periods)) > 1e-6).any(axis=-2))


class _RadixConverter:
    """Converts between bits and digits. The core's codec on Z, without dither, does just that."""

    def __init__(self, n: int, radix: int, is_sum: bool) -> None:
        self._n, self._bits = n, frame_bits(n, radix, is_sum)
        form = codec.Format(n, 0, 0, [1])
        labeling = classical.ClassicalLabeling(n, [[1]], 2, radix, 1, 1, is_sum)
        shaping = classical.ClassicalLattice("Z", 2 * radix, n)
        stage = codec.Stage(classical.ClassicalLattice("Z", 2, n), [2**15], [0])
        self._encoder = codec.Encoder(form, 0, labeling, shaping, backend())
        self._receiver = codec.Receiver(form, [stage], [codec.Output(labeling, [1])], 6, backend())
        self._radix = radix

    def digits(self, bits: Bits) -> NDArray[np.int32]:
        """``(..., n)`` digits, up to multiples of the radix."""
        rows = np.ascontiguousarray(bits).reshape(math.prod(bits.shape[:-1]), self._bits)
        samples = np.empty((len(rows), self._n), np.float32)
        self._encoder.encode(rows, False, 0, 1, None, 0.5, samples, None)
        return samples.astype(np.int32).reshape(*bits.shape[:-1], self._n)

    def bits(self, digits: NDArray[np.int32]) -> Bits:
        """The bits of ``(..., n)`` integers mod the radix."""
        rows = (digits % self._radix * 2).astype(np.int16).reshape(-1, self._n)
        bits = np.empty((len(rows), self._bits), np.uint8)
        self._receiver.decode(rows, 1, 0, 1, [bits], False, None, None)
        return bits.reshape(*digits.shape[:-1], self._bits)


_converter = functools.lru_cache(maxsize=8)(_RadixConverter)


class ClassicalCode(Code):
    """`Scales` for each user, on every ``dim`` samples of a frame."""

    def __init__(self, name: str, n: int, users: Sequence[Scales], frac_bits: int) -> None:
        self.name = name
        self.n = checked_length(name, n)
        self.frac_bits = frac_bits
        self._users = tuple(users)
        self._unit = 1 << frac_bits
        # Every shaping lattice lies in this multiple of Λ, mod which a single sum is read.
        self._common = math.gcd(*(user.shaping for user in users))
        self.message_bits = tuple(frame_bits(n, user.radix) for user in users)
        self.second_moments = tuple(lattice(name).second_moment * u.shaping**2 for u in users)
        self.periods = tuple(round(cube_side(name) * self._unit) * u.shaping for u in users)
        if any(user.shaping % (user.fine * user.radix) for user in users):
            raise BadValueError(
                "each user's shaping must be a multiple of its fine times its radix"
            )
        if 1.5 * max(self.periods) > MOST_COUNT:
            raise BadValueError(f"frac_bits is {frac_bits}, at which the dither overflows an int16")

    def fine_lattice(self, user: int) -> Lattice:
        return lattice(self.name).scaled(self._users[user].fine)

    def shaping_lattice(self, user: int) -> Lattice:
        return lattice(self.name).scaled(self._users[user].shaping)

    def _core_lattice(self, scale: int) -> classical.ClassicalLattice:
        return classical.ClassicalLattice(self.name, scale * self._unit, self.n)

    def _labeling(
        self, scale: int, radix: int, below: int = 1, above: int = 1, is_sum: bool = False
    ) -> classical.ClassicalLabeling:
        basis = integer_basis(self.name).tolist()
        grid = round(scale * self._unit * grid_steps(self.name)[0])
        return classical.ClassicalLabeling(self.n, basis, grid, radix, below, above, is_sum)

    def _above(self, user: Scales) -> int:
        """The index between the top of a user's message and the lattice that a sum is read mod."""
        quotient, rest = divmod(self._common, user.fine * user.radix)
        return 1 if rest else quotient

    def encoder(self, user: int, seed: int, backend: str, is_complex: bool) -> codec.Encoder:
        own = self._users[user]
        labeling = self._labeling(own.fine, own.radix, above=self._above(own))
        shaping = self._core_lattice(own.shaping)
        return codec.Encoder(self.format(seed), user, labeling, shaping, backend, is_complex)

    def wrap_period(self, user: int | None) -> FloatArray:
        # A2's odd samples are wrapped before they are converted to the lattice's counts.
        steps = np.resize(grid_steps(self.name), self.n) / grid_steps(self.name)[0]
        if user is None:
            return np.asarray(math.gcd(*self.periods) * steps, np.float64)
        # As late as t + d − γ·s allows, so that ordinary interference never wraps.
        period = self.periods[user] * steps
        room = 2 * (MOST_COUNT - 1.5 * self.periods[user])
        return np.asarray(np.maximum(room // period, 1) * period, np.float64)

    def roundings(self, dirty: NDArray[np.bool_]) -> FloatArray:
        return transmit_roundings(self.name, dirty)

    def _stage_scale(self, row: Row) -> int:
        return math.gcd(*(a * user.fine for a, user in zip(row, self._users, strict=True)))

    def stage_lattice(self, row: Row) -> classical.ClassicalLattice:
        return self._core_lattice(self._stage_scale(row))

    def error_rate(self, row: Row, noise: float) -> float:
        return self.stage_error_rates((row,), ((0,),), np.array([noise]), np.zeros((1, 1)))[0]

    def stage_error_rates(
        self, coefficients: Matrix, taps: Matrix, noise: FloatArray, shares: FloatArray
    ) -> list[float]:
        base = lattice(self.name)
        scales = np.array([self._stage_scale(row) for row in coefficients])
        noise = noise / scales**2
        weights = np.sqrt(shares * noise[:, None] / base.second_moment)
        wrong = cell_error(self.name, weights, noise * np.maximum(1 - shares.sum(axis=1), 1e-12))
        feedback = np.array([[*row[1:], *[0] * (len(taps) + 1 - len(row))] for row in taps])
        shaping = np.array([user.shaping for user in self._users])
        wrong *= harmful(np.array(coefficients), feedback / TAP_ONE, scales, shaping)
        vectors = self.n // base.dim
        return [-math.expm1(vectors * math.log1p(-p)) if p < 1 else 1.0 for p in wrong.tolist()]

    def message_readouts(self, coefficients: Matrix) -> list[Readout]:
        if len(coefficients) == len(self._users):
            outputs = [
                codec.Output(self._labeling(user.fine << shift, user.radix), mix)
                for user, (mix, shift) in zip(self._users, unmixing(coefficients), strict=True)
            ]
        else:
            self._check_stacked(coefficients)
            outputs = [
                codec.Output(self._labeling(1, user.radix, user.fine, self._above(user)), [1])
                for user in self._users
            ]
        return [Readout(*pair) for pair in zip(outputs, self.message_bits, strict=True)]

    def _check_stacked(self, coefficients: Matrix) -> None:
        """One sum holds every message if they are the places of a mixed radix."""
        places = [math.prod(u.radix for u in self._users[:k]) for k in range(len(self._users) + 1)]
        if (
            coefficients != ((1,) * len(self._users),)
            or [user.fine for user in self._users] != places[:-1]
            or self._common % places[-1]
        ):
            raise BadValueError("the sums that are decoded do not determine the messages")

    @property
    def _sum_radix(self) -> int:
        radix = self._users[0].radix
        if any((user.fine, user.radix) != (1, radix) for user in self._users):
            raise BadValueError("a relay's users must have the same radix, and a fine scale of 1")
        return radix

    def sum_readouts(self, coefficients: Matrix) -> list[Readout]:
        labeling = self._labeling(1, self._sum_radix, is_sum=True)
        size = frame_bits(self.n, self._sum_radix, is_sum=True)
        mixes = np.eye(len(coefficients), dtype=int).tolist()
        return [Readout(codec.Output(labeling, mix), size) for mix in mixes]

    def combine(self, row: Row, messages: Sequence[Bits]) -> Bits:
        own, total = (_converter(self.n, self._sum_radix, is_sum) for is_sum in (False, True))
        terms = [a * own.digits(bits) for a, bits in zip(row, messages, strict=True)]
        return total.bits(np.sum(terms, axis=0, dtype=np.int32))

    def separate(self, row: Row, user: int, total: Bits, others: dict[int, Bits]) -> Bits:
        radix = self._sum_radix
        if math.gcd(row[user], radix) != 1:
            raise BadValueError(
                f"user {user} has the coefficient {row[user]} in this sum, which has no inverse "
                f"mod {radix}"
            )
        own = _converter(self.n, radix, False)
        rest = _converter(self.n, radix, True).digits(total)
        for k, message in others.items():
            rest -= row[k] * own.digits(message)
        return own.bits(rest * pow(row[user], -1, radix))

    def to_dict(self) -> dict[str, Any]:
        users = [asdict(user) for user in self._users]
        return {"lattice": self.name, "n": self.n, "frac_bits": self.frac_bits, "users": users}

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        """The inverse of `to_dict`, with every value checked."""
        users = [
            Scales(
                user.integer("fine", 1, MOST_COUNT),
                user.integer("radix", 1, MAX_RADIX),
                user.integer("shaping", 1, MOST_COUNT),
            )
            for user in fields.objects("users", MAX_USERS)
        ]
        name, n = fields.text("lattice", *NAMES), fields.integer("n", 1, MAX_LENGTH)
        return cls(name, n, users, fields.integer("frac_bits", 2, MAX_CLASSICAL_FRAC_BITS))
