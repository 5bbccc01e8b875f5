"""Complex links, whose receiver plans each frame from its gains."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from cfma._core import receivers
from cfma._util import AnyArray, BadValueError, WrongKindError, integer, real, refuse
from cfma.channel import FixedGains, MatrixChannel, Seed, faded_output
from cfma.codes import ComplexSignalling, PolarCode
from cfma.link import arguments
from cfma.link.kind import FileFields, Interference, Lines, LinkKind, shown
from cfma.link.results import ComplexTrace, Counts, FramePlans, Trace
from cfma.prediction import fading

_HOPELESS = 0.999


@dataclass(frozen=True, eq=False)
class ComplexLink(LinkKind):
    """A code and its channel. Each frame has one matrix of gains, except in a `WidebandLink`.

    Attributes:
        known_fer: The prediction, where it has been made already.
    """

    name = "complex"
    instead = "it has a plan and taps for each frame, which receiver().plan(h) and trace give"
    first_steps = ("plan", "filter", "dither")
    low_top: ClassVar[bool] = False
    """For `Codebook.over`, when the rates change."""

    sent: ComplexSignalling
    channel: MatrixChannel
    known_fer: float | None = None

    @classmethod
    def from_fields(
        cls, code: PolarCode, channel: MatrixChannel, fields: FileFields, fer: float
    ) -> Self:
        """The inverse of `fields`, once the core has checked them."""
        scales, phases = map(float, fields["scales"]), (complex(*pair) for pair in fields["phases"])
        numbers = float(fields["snr_db"]), tuple(scales), tuple(phases)
        return cls(
            ComplexSignalling(code, fields["seed"], fields["scheme"], *numbers), channel, fer
        )

    def header(self) -> FileFields:
        return super().header() | {"version": max(self.sent.code.file_version, 2)}

    def identity(self) -> FileFields:
        sent = self.sent
        return {
            "scheme": sent.scheme,
            "channel": self.channel._identity(),
            "seed": sent.seed,
            "scales": sent.scales,
            "phases": [[phase.real, phase.imag] for phase in sent.phases],
            "code": sent.code.to_dict(),
        }

    def fields(self) -> FileFields:
        return self.identity() | {"channel": self.channel._to_dict(), "fer": self.fer}

    def running_fields(self) -> FileFields:
        return self.identity() | ({} if self._fades else {"channel": self.channel._to_dict()})

    def describe(self) -> tuple[list[str], str, Lines]:
        lines = [("channel", str(self.channel))]
        gap = "{gap} from the outage bound of joint decoding"
        if not self._fades:
            gap = "{gap} from the multiple access capacity region"
            angles = np.angle(self.sent.phases, deg=True)
            lines.append(("phases", f"{shown(angles)} degrees, at the transmitters"))
            for stage, row in enumerate(self.fixed("coefficients")[0].tolist()):
                lines.append((f"stage {stage}", f"a = ({shown(row)})"))
        elif self.fer > _HOPELESS:
            gap = "{gap}, which says nothing here: in noise of variance 1 nearly every frame fails"
        return [self.name, "{code}"], gap, lines

    @property
    def _fades(self) -> bool:
        return not isinstance(self.channel, FixedGains)

    @property
    def channel_model(self) -> MatrixChannel:
        return self.channel

    @property
    def beta(self) -> AnyArray:
        sent = self.sent
        return sent.beta * np.conj(sent.phases) if set(sent.phases) != {1} else sent.beta

    @functools.cached_property
    def fer(self) -> float:
        if self.known_fer is not None:
            return self.known_fer
        return fading.mean_error_rate(self.sent, self.channel)

    @functools.cached_property
    def user_fer(self) -> tuple[float, ...]:
        return tuple(min(own, self.fer) for own in fading.mean_user_rates(self.sent, self.channel))

    @property
    def min_power(self) -> float:
        bound = fading.outage_power(self.channel, self.sent.rates, self.fer)
        # Ideal codes would do at least as well at this power. Where nearly every frame fails, the
        # draws cannot show at how little power they would.
        return min(bound, self.sent.power) if self._fades else bound

    @property
    def input_step(self) -> float:
        peak = 4 if self._fades else 1
        received = 1 + peak * self.sent.power * self.channel.mean_gains.sum(axis=1).max()
        return 8 * math.sqrt(received / 2) / 2**15

    def fixed(self, name: str) -> list[Any]:
        if not isinstance(self.channel, FixedGains):
            raise WrongKindError(
                "in fading, the gains, the matrix and the stages' noise change with each frame; "
                "see link.channel_model and link.receiver().plan(h)"
            )
        if name == "gains":
            rows = tuple(map(tuple, self.channel.h.tolist()))
            return [rows[0] if len(rows) == 1 else rows]
        return [getattr(self.plans(fading.Forecast.of(self.sent, self.channel.h[None])), name)[0]]

    def plans(self, forecast: fading.Forecast, cap: int | None = None) -> FramePlans:
        """The core's forecast with its error rates, for lists of at most ``cap`` paths."""
        errors = fading.frame_errors(self.sent.code, forecast, cap)
        return FramePlans(forecast.coefficients + 0, 2 * forecast.noise, *errors)

    def at(self, snr_db: object) -> Self:
        level = real("snr_db", snr_db, -arguments.MAX_COMPLEX_DB, arguments.MAX_COMPLEX_DB)
        if level == self.sent.snr_db:
            return self
        return type(self)(dataclasses.replace(self.sent, snr_db=level), self.channel)

    @property
    def min_rate(self) -> float:
        return 2 * self.sent.code.least_bits / self.sent.code.n

    def at_rates(self, rates: object) -> Self:
        sent, code = self.sent, self.sent.code
        sizes = arguments.codeword_bits(arguments.complex_rates(rates, sent.users), code.n)
        if tuple(sizes.tolist()) == code.message_bits:
            return self
        if ((sizes < code.least_bits) & (sizes != code.message_bits)).any():
            rule = (
                f"this link's check covers so many digits that each must be at least "
                f"{math.ceil(self.min_rate * 1e4) / 1e4:g}, which is link.min_rate"
            )
            raise refuse("rates", rates, rule)
        code = code.with_bits(sizes.tolist(), self.low_top)
        scales = tuple(math.sqrt(moment) for moment in code.second_moments)
        return type(self)(dataclasses.replace(sent, code=code, scales=scales), self.channel)

    def heard_by(self, index: int, gains: ArrayLike | None, silent: tuple[int, ...]) -> Self:
        integer("index", index, 0, 0)
        if gains is not None:
            raise BadValueError(
                "gains is given, but a complex link's receiver takes what it believes with each "
                "frame: decode(y, h=gains)"
            )
        return self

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

    @property
    def receiver_type(self) -> type[receivers.ComplexReceiver]:
        return receivers.ComplexReceiver

    def trace(self, arrays: list[AnyArray]) -> ComplexTrace:
        fields = traced_runs(arrays)[0]
        fields |= {name: fields[name][..., 0] for name in ("input_steps", "shifts")}
        return ComplexTrace(
            **fields | {name: fields[name][..., 0, :] for name in ("taps", "feedback")}
        )

    def wrong_sums(
        self, trace: Trace, points: list[Counts], silent: tuple[int, ...]
    ) -> list[AnyArray]:
        assert isinstance(trace, ComplexTrace)
        errors = trace.sums.copy()
        for k, own in enumerate(points):
            i, q = np.moveaxis(own, -2, 0)
            re, im = np.moveaxis(trace.dither_weights[..., k, :, None], (-2, -3), (0, 1))
            errors[..., 0] -= re * i - im * q
            errors[..., 1] -= im * i + re * q
        return [np.asarray(stage.any(axis=(-1, -2))) for stage in errors]


def traced_runs(arrays: list[AnyArray]) -> tuple[dict[str, AnyArray], AnyArray]:
    """From the core's arrays: a `ComplexTrace`'s fields with an axis of runs, and noise classes."""
    samples, steps, taps, shifts, estimates, planes, tables, matrices = arrays
    users = len(estimates)
    feedback = np.zeros((*tables.shape[:-3], users, users, *tables.shape[-2:]), np.int16)
    later, earlier = np.tril_indices(users, -1)
    feedback[..., later, earlier, :, :] = tables[..., : later.size, :, :]
    fields = {
        "samples": samples,
        "dither": planes[:users],
        "filtered": planes[users::3],
        "residual": planes[users + 1 :: 3],
        "sums": planes[users + 2 :: 3],
        "estimates": estimates,
        "input_steps": steps,
        "taps": taps,
        "shifts": shifts,
        "dither_weights": matrices[..., 0, :, :, :],
        "feedback": feedback,
        "inverse": matrices[..., 1, :, :, :],
    }
    return fields, tables[..., later.size :, :, :]
