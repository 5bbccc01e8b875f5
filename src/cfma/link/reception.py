"""The side of a link that depends on its channel: one kind for real links, one for complex."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import AnyArray, BadAttributeError, BadValueError, integer, real
from cfma.channel import FixedGains, MatrixChannel, Seed, faded_output
from cfma.link import arguments
from cfma.link.complex_receiver import ComplexReceiver
from cfma.link.fading_errors import mean_error_rate, outage_power
from cfma.link.plan import Plan, any_fails, error_rate, integer_plan, matched_plan, stage_noise
from cfma.link.real_receiver import RealReceiver, refuse_frame_gains
from cfma.link.receiver import Receiver, ReceiverSettings
from cfma.link.results import FramePlans
from cfma.link.transmission import Transmission
from cfma.theory import min_power

Interference = Sequence[ArrayLike | None] | None

_NEGLIGIBLE_FER = 1e-6


@dataclass(frozen=True, eq=False)
class RealReception:
    """One plan, made at design, for each receiver."""

    sent: Transmission
    plans: tuple[Plan, ...]

    @property
    def fer(self) -> float:
        return any_fails([plan.fer for plan in self.plans])

    @property
    def min_power(self) -> float:
        return max(min_power(plan.channel.gains, self.sent.rates) for plan in self.plans)

    @property
    def gains(self) -> list[Any]:
        return [plan.channel.gains for plan in self.plans]

    @property
    def coefficients(self) -> list[Any]:
        return [plan.coefficients for plan in self.plans]

    @property
    def stage_noise(self) -> list[Any]:
        return [stage_noise(self.sent, plan) for plan in self.plans]

    @property
    def input_step(self) -> float:
        return self.plans[0].input_step

    def each(self) -> list[Self]:
        return [dataclasses.replace(self, plans=(plan,)) for plan in self.plans]

    def at(self, snr_db: object) -> "RealReception":
        level = arguments.snr_db(snr_db, np.array(self.gains))
        if level == self.sent.snr_db:
            return self
        sent = dataclasses.replace(self.sent, snr_db=level)
        return RealReception(
            sent, tuple(matched_plan(sent, p.channel, p.coefficients) for p in self.plans)
        )

    def receiver(self, index: int, gains: ArrayLike | None, settings: ReceiverSettings) -> Receiver:
        plan = self.plans[integer("index", index, 0, len(self.plans) - 1)]
        if plan.channel.interference is not None and settings.silent:
            _warn_of_uncancelled(self.sent, plan, settings.silent)
        if gains is not None:
            own = arguments.gains_of(gains, self.sent.users)
            believed = dataclasses.replace(plan.channel, gains=own)
            plan = integer_plan(self.sent, believed, plan.coefficients)
        return RealReceiver(self.sent, plan, settings)

    def output(
        self,
        index: int,
        x: Sequence[ArrayLike],
        rng: Seed,
        interference: Interference,
        h: ArrayLike | None,
        noise_var: ArrayLike,
    ) -> AnyArray:
        refuse_frame_gains(h, noise_var)
        channel = self.plans[integer("index", index, 0, len(self.plans) - 1)].channel
        return channel.output(x, self.sent.code.n, rng, interference)


def _warn_of_uncancelled(sent: Transmission, plan: Plan, silent: tuple[int, ...]) -> None:
    """A silent user's interference stays on the air, and nobody subtracts it."""
    sends = [k not in silent for k in range(sent.users)]
    if not any(sends):
        return
    rest = dataclasses.replace(sent, scales=tuple(np.multiply(sent.scales, sends)))
    channel = dataclasses.replace(plan.channel, gains=tuple(np.multiply(plan.channel.gains, sends)))
    fer = error_rate(rest, dataclasses.replace(plan, channel=channel))
    if fer > max(2 * plan.fer, _NEGLIGIBLE_FER):
        warnings.warn(
            f"silent is {list(silent)}, and a silent user does not cancel its interference: the "
            f"predicted frame error rate rises from {plan.fer:.2g} to {fer:.2g}. Let the user go "
            "on sending, with a message of zeros",
            stacklevel=4,
        )


@dataclass(frozen=True, eq=False)
class ComplexReception:
    """One receiver, which makes a plan for each frame.

    Attributes:
        known_fer: The prediction, where it has been made already.
    """

    sent: Transmission
    channel: MatrixChannel
    known_fer: float | None = None

    @functools.cached_property
    def fer(self) -> float:
        if self.known_fer is not None:
            return self.known_fer
        return mean_error_rate(self.sent, self.channel)

    @property
    def min_power(self) -> float:
        return outage_power(self.channel, self.sent.rates, self.fer)

    @property
    def plans(self) -> NoReturn:
        raise BadAttributeError(
            "a complex link has a plan for each frame, and no α or λ; see receiver().plan(h)"
        )

    @property
    def gains(self) -> list[Any]:
        rows = tuple(map(tuple, self._fixed().h.tolist()))
        return [rows[0] if len(rows) == 1 else rows]

    @property
    def coefficients(self) -> list[Any]:
        return [self._fixed_plan().coefficients]

    @property
    def stage_noise(self) -> list[Any]:
        return [self._fixed_plan().stage_noise]

    @property
    def input_step(self) -> float:
        peak = 1 if isinstance(self.channel, FixedGains) else 4
        received = 1 + peak * self.sent.power * self.channel.mean_gains.sum(axis=1).max()
        return 8 * math.sqrt(received / 2) / 2**15

    def each(self) -> list[Self]:
        return [self]

    def at(self, snr_db: object) -> "ComplexReception":
        level = real("snr_db", snr_db, -arguments.MAX_COMPLEX_DB, arguments.MAX_COMPLEX_DB)
        if level == self.sent.snr_db:
            return self
        return ComplexReception(dataclasses.replace(self.sent, snr_db=level), self.channel)

    def receiver(self, index: int, gains: ArrayLike | None, settings: ReceiverSettings) -> Receiver:
        integer("index", index, 0, 0)
        if gains is not None:
            raise BadValueError(
                "gains is given, but a complex link's receiver takes what it believes with each "
                "frame: decode(y, h=gains)"
            )
        return ComplexReceiver(self.sent, self.channel, settings)

    def output(
        self,
        index: int,
        x: Sequence[ArrayLike],
        rng: Seed,
        interference: Interference,
        h: ArrayLike | None,
        noise_var: ArrayLike,
    ) -> AnyArray:
        integer("index", index, 0, 0)
        if interference is not None:
            raise BadValueError(
                "interference is given, but a complex link has none; gains go in h="
            )
        return faded_output(self.channel, x, self.sent.code.n, rng, h, noise_var)

    def _fixed(self) -> FixedGains:
        if not isinstance(self.channel, FixedGains):
            raise BadAttributeError(
                "in fading, the gains, the matrix and the stages' noise change with each frame; "
                "see link.channel_model and link.receiver().plan(h)"
            )
        return self.channel

    def _fixed_plan(self) -> FramePlans:
        settings = ReceiverSettings.checked(self.sent.users, 1, None, None, 6, ())
        return ComplexReceiver(self.sent, self._fixed(), settings).plan()


Reception = RealReception | ComplexReception
