"""The continuous part of a design: matrices, β and γ, and the margin that they leave."""

import dataclasses
from dataclasses import dataclass
from enum import Enum

import numpy as np

from cfma._util import FloatArray
from cfma.codes import Matrix
from cfma.planning.request import Request
from cfma.theory import Stages

_STEP = 1e-8  # Of the finite differences. At 65 dB a margin changes within 1e-4 of a scale.


class Nesting(Enum):
    """Where the users' messages lie among the lattices."""

    OWN = "each between its own fine and shaping lattice"
    SHARED = "all between one fine lattice and the finest shaping lattice, as a relay needs"
    STACKED = "as SHARED, but one above another, so that a single sum holds them all"


@dataclass(frozen=True, eq=False)
class IdealDesign:
    """A design on ideal lattices.

    Attributes:
        matrices: One for each receiver.
        beta: β, on any common scale.
        precoding: γ_k/β_k.
        margin: The bits by which the tightest stage could be faster on ideal lattices. It pays for
            the loss of actual ones.
    """

    matrices: tuple[Matrix, ...]
    nesting: Nesting
    beta: FloatArray
    precoding: FloatArray
    margin: float = -np.inf


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A request's channel at one power and one choice of rates."""

    request: Request
    power: float
    rates: FloatArray

    def varies_gamma(self, matrices: tuple[Matrix, ...]) -> bool:
        """Whether γ must be searched. A single sum cancels all interference with γ_k = α/a_k."""
        single = len(matrices) == len(matrices[0]) == 1
        return self.request.interference is not None and not single

    def margins(
        self,
        receiver: int,
        matrix: Matrix,
        nesting: Nesting,
        beta: FloatArray,
        precoding: FloatArray | None,
    ) -> FloatArray:
        """Every constraint's margin in bits, ``(..., constraints)``, for ``(..., users)`` scales.

        A ``precoding`` of None stands for a channel without interference.
        """
        a = np.array(matrix)
        dirt = (None, None) if precoding is None else (self.request.interference, precoding * beta)
        stages = Stages(self.request.gains[receiver], np.asarray(self.power), a, beta, *dirt)
        deviation = np.maximum(stages.mmse().deviations, 1e-300)
        room = np.log2(np.abs(beta))[..., None, :] - np.log2(deviation)[..., None]
        if nesting is Nesting.OWN:
            return np.asarray((room - self.rates)[..., a != 0])
        needed = self.rates.sum() if nesting is Nesting.STACKED else self.rates.max()
        return np.asarray(room.reshape(*beta.shape[:-1], -1) - needed)

    def _all_margins(
        self, ideal: IdealDesign, beta: FloatArray, precoding: FloatArray
    ) -> FloatArray:
        varied = precoding if self.varies_gamma(ideal.matrices) else None
        each = enumerate(ideal.matrices)
        return np.concatenate(
            [self.margins(i, a, ideal.nesting, beta, varied) for i, a in each], -1
        )

    def scored(self, ideal: IdealDesign) -> IdealDesign:
        """The ideal design with its margin here."""
        margin = self._all_margins(ideal, ideal.beta, ideal.precoding).min()
        return dataclasses.replace(ideal, margin=float(margin))

    def polished(self, start: IdealDesign) -> IdealDesign:
        """The local maximum of the margin over β and γ, with the signs of β kept."""
        from scipy.optimize import NonlinearConstraint, minimize

        users = self.request.users
        start = self.scored(start)
        varied = users if self.varies_gamma(start.matrices) else 0
        size = users - 1 + varied
        if not size:
            return start

        # A point is the change of each log β but the first, then that of γ/β, then the margin.
        # γ/β is in units of 1/h_k, where the signal itself arrives.
        unit = 1 / np.abs(self.request.gains[0])

        def moved(x: FloatArray) -> tuple[FloatArray, FloatArray]:
            steps = np.concatenate([np.zeros_like(x[..., :1]), x[..., : users - 1]], -1)
            precoding = start.precoding + (x[..., users - 1 : size] * unit if varied else 0)
            return start.beta * np.exp2(steps), precoding

        def slack(x: FloatArray) -> FloatArray:
            return np.asarray(self._all_margins(start, *moved(x)) - x[..., -1:])

        def jacobian(x: FloatArray) -> FloatArray:
            values = slack(x + _STEP * np.eye(size + 2, size + 1, -1))
            return np.asarray((values[1:] - values[0]).T / _STEP)

        gradient = -np.eye(size + 1)[-1]
        found = minimize(
            lambda x, *_, **__: float(-x[-1]),
            np.append(np.zeros(size), start.margin),
            jac=lambda x, *_, **__: gradient,
            method="SLSQP",
            bounds=[(-16, 16)] * size + [(-200, 200)],
            constraints=NonlinearConstraint(slack, 0, np.inf, jac=jacobian),
            options={"maxiter": 60, "ftol": 1e-6},
        )
        beta, precoding = moved(found.x)
        end = self.scored(dataclasses.replace(start, beta=beta, precoding=precoding))
        return end if end.margin > start.margin else start
