"""Real-valued links, whose gains are known at design, so that each receiver's taps are fixed."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfma._core import receivers
from cfma._util import AnyArray, frames, integer
from cfma.channel import RealChannel, Seed
from cfma.codes import Code, RealSignalling
from cfma.link import arguments
from cfma.link.kind import FileFields, Interference, Lines, LinkKind, shown
from cfma.link.receiver_design import ReceiverDesign, matched_design, mmse_filters, rounded_design
from cfma.link.results import Counts, Trace
from cfma.prediction import any_fails, error_rate, stage_noise
from cfma.theory import Filters, min_power

_NEGLIGIBLE_FER = 1e-6


@dataclass(frozen=True, eq=False)
class RealLink(LinkKind):
    """A code, and a design for each of its receivers."""

    name = "real-valued"
    instead = "it has one plan, in link.coefficients, link.stage_noise and link.fer"
    first_steps = ("filter and dither",)

    sent: RealSignalling
    designs: tuple[ReceiverDesign, ...]

    @classmethod
    def from_fields(cls, code: Code, fields: FileFields) -> Self:
        """The inverse of `fields`, once the core has checked them."""

        def floats(values: list[float]) -> tuple[float, ...]:
            return tuple(map(float, values))

        powers = fields["interference"] and floats(fields["interference"])
        designs = tuple(
            ReceiverDesign(
                channel=RealChannel(floats(own["gains"]), powers),
                coefficients=tuple(tuple(map(int, row)) for row in own["coefficients"]),
                input_step=float(own["input_step"]),
                taps=tuple(map(tuple, own["taps"])),
                wrap_gain=None if own["wrap_gain"] is None else float(own["wrap_gain"]),
                fer=float(own["fer"]),
            )
            for own in fields["receivers"]
        )
        numbers = float(fields["snr_db"]), floats(fields["scales"]), floats(fields["cancellation"])
        is_relay = fields["output"] == "sums"
        sent = RealSignalling(code, fields["seed"], fields["scheme"], *numbers, is_relay)
        return cls(sent, designs)

    def identity(self) -> FileFields:
        sent = self.sent
        return {
            "scheme": sent.scheme,
            "output": "sums" if sent.is_relay else "messages",
            "seed": sent.seed,
            "scales": sent.scales,
            "interference": self.interference,
            "cancellation": sent.precoding,
            "receivers": [
                {"gains": own.channel.gains, "coefficients": own.coefficients}
                for own in self.designs
            ],
            "code": sent.code.to_dict(),
        }

    def fields(self) -> FileFields:
        whole = [{"gains": own.channel.gains, **vars(own)} for own in self.designs]
        for own in whole:
            del own["channel"]
        return self.identity() | {"receivers": whole}

    def describe(self) -> tuple[list[str], str, Lines]:
        lines = []
        if self.interference is not None:
            lines += [("interference", shown(self.interference)), ("gamma", shown(self.sent.gamma))]
        for index, (own, exact) in enumerate(zip(self.designs, self.filters(), strict=True)):
            if len(self.designs) > 1:
                lines.append((f"receiver {index}", f"fer {own.fer:.2e}"))
            lines.append(("gains", shown(own.channel.gains)))
            for stage, row in enumerate(own.coefficients):
                text = f"a = ({shown(row)}), alpha = {exact.alpha[stage]:.5g}"
                if stage:
                    text += f", lambda = {shown(exact.lam[stage, :stage])}"
                lines.append((f"stage {stage}", text))
        notes = ["{code}"] + ["dirty channel"] * (self.interference is not None)
        return notes, "{gap} from the multiple access capacity region", lines

    @property
    def interference(self) -> tuple[float, ...] | None:
        return self.designs[0].channel.interference

    @property
    def is_relay(self) -> bool:
        return self.sent.is_relay

    @property
    def fer(self) -> float:
        return any_fails([own.fer for own in self.designs])

    @property
    def min_power(self) -> float:
        return max(min_power(own.channel.gains, self.sent.rates) for own in self.designs)

    @property
    def input_step(self) -> float:
        return self.designs[0].input_step

    def fixed(self, name: str) -> list[Any]:
        if name == "stage_noise":
            return [stage_noise(self.sent, own) for own in self.designs]
        return [own.channel.gains if name == "gains" else own.coefficients for own in self.designs]

    def filters(self) -> list[Filters]:
        """Each receiver's filters, before they are rounded."""
        return [mmse_filters(self.sent, own.channel, own.coefficients) for own in self.designs]

    def each(self) -> Sequence[Self]:
        if len(self.designs) == 1:
            return [self]
        return [dataclasses.replace(self, designs=(own,)) for own in self.designs]

    def at(self, snr_db: object) -> Self:
        level = arguments.snr_db(snr_db, np.array(self.fixed("gains")))
        if level == self.sent.snr_db:
            return self
        sent = dataclasses.replace(self.sent, snr_db=level)
        designs = tuple(matched_design(sent, own.channel, own.coefficients) for own in self.designs)
        return type(self)(sent, designs)

    def heard_by(self, index: int, gains: ArrayLike | None, silent: tuple[int, ...]) -> Self:
        own = self.each()[integer("index", index, 0, len(self.designs) - 1)]
        (design,) = own.designs
        if self.interference is not None and silent:
            _warn_of_uncancelled(self.sent, design, silent)
        if gains is None:
            return own
        believed = RealChannel(arguments.gains_of(gains, self.sent.users), self.interference)
        arguments.snr_db(self.sent.snr_db, np.array([believed.gains]))
        return type(self)(self.sent, (rounded_design(self.sent, believed, design.coefficients),))

    def output(
        self,
        index: int,
        x: Sequence[ArrayLike],
        rng: Seed,
        interference: Interference,
        h: ArrayLike | None,
        noise_var: ArrayLike,
    ) -> AnyArray:
        frames.refuse_frame_gains(h, noise_var)
        channel = self.designs[integer("index", index, 0, len(self.designs) - 1)].channel
        return channel.output(x, self.sent.code.n, rng, interference)

    @property
    def receiver_type(self) -> type[receivers.RealReceiver]:
        return receivers.RealReceiver

    def trace(self, arrays: list[AnyArray]) -> Trace:
        (planes,), users = arrays, self.sent.users
        by_stage = [planes[1 + users + kind :: 3] for kind in range(3)]
        return Trace(planes[0], planes[1 : 1 + users], *by_stage)

    def wrong_sums(
        self, trace: Trace, points: list[Counts], silent: tuple[int, ...]
    ) -> list[AnyArray]:
        (design,), wrong = self.designs, []
        period = 2**16 if design.wrap_gain is None else math.gcd(*self.sent.code.periods)
        for row, decoded in zip(design.coefficients, trace.sums, strict=True):
            sent = (
                np.int32(a) * points[k][..., 0, :] for k, a in enumerate(row) if k not in silent
            )
            wrong.append(((decoded.astype(np.int32) - sum(sent)) % period).any(axis=-1))
        return wrong


def _warn_of_uncancelled(
    sent: RealSignalling, design: ReceiverDesign, silent: tuple[int, ...]
) -> None:
    """Warn if errors rise because nobody subtracts a silent user's interference."""
    sends = [k not in silent for k in range(sent.users)]
    if not any(sends):
        return
    rest = dataclasses.replace(sent, scales=tuple(np.multiply(sent.scales, sends)))
    channel = RealChannel(
        tuple(np.multiply(design.channel.gains, sends)), design.channel.interference
    )
    fer = error_rate(rest, dataclasses.replace(design, channel=channel))
    if fer > max(2 * design.fer, _NEGLIGIBLE_FER):
        warnings.warn(
            f"silent is {list(silent)}, and a silent user does not cancel its interference: the "
            f"predicted frame error rate rises from {design.fer:.2g} to {fer:.2g}. Let the user go "
            "on sending, with a message of zeros",
            stacklevel=4,
        )
