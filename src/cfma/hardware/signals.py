"""The values that a set of test vectors holds, for each kind of link."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import Bits
from cfma.channel import MatrixChannel
from cfma.codes import TAP_ONE
from cfma.lattices import PolarLattice
from cfma.link import ComplexTrace, Link, Trace, WidebandTrace


class Vector(NamedTuple):
    name: str
    holds: str
    values: ArrayLike
    bits: int = 16
    signed: bool = True


class VectorSet(ABC):
    """What the vectors of one kind of link hold.

    Attributes:
        version: The lowest version of the format that holds them.
        sizes: The manifest's fields that depend on the kind.
        frame_values: The samples or gains in one frame, whichever are more, over all antennas.
    """

    version: int
    sizes: dict[str, float]
    frame_values: int

    @abstractmethod
    def signals(
        self, messages: Sequence[Bits], first_frame: int, llr_bits: int, rng: np.random.Generator
    ) -> Iterator[Vector]:
        """Send messages through the link's channel, and yield all that its receiver computes."""


def vector_set(link: Link) -> VectorSet:
    """The one place where the vectors ask what kind of link they are for."""
    if link.channel_model is None:
        return _RealSet(link)
    return (_WidebandSet if link.is_wideband else _ComplexSet)(link, link.channel_model)


class _RealSet(VectorSet):
    def __init__(self, link: Link) -> None:
        self._link, self.version, self.frame_values = link, 1, link.n
        self.sizes = {"stages": len(link.coefficients)}

    def signals(
        self, messages: Sequence[Bits], first_frame: int, llr_bits: int, rng: np.random.Generator
    ) -> Iterator[Vector]:
        link, known = self._link, None
        if link.interference is not None:
            known = [
                rng.normal(0, math.sqrt(q), (len(messages[0]), link.n)) for q in link.interference
            ]
        x = [
            link.transmitter(k).encode(bits, first_frame, known[k] if known else None)
            for k, bits in enumerate(messages)
        ]
        y = link.channel(x, rng, known)
        receiver = link.receiver(llr_bits=llr_bits)
        trace = receiver.trace(y, first_frame)

        # Under strong interference, the conversion to counts already applies the one stage's tap.
        wraps = json.loads(link.to_json())["receivers"][0]["wrap_gain"] is not None
        rows = ((TAP_ONE,),) if wraps else receiver.taps
        taps = [[*row, *[0] * (len(rows) - len(row))] for row in rows]

        yield Vector("input", "the receiver's samples", trace.samples)
        yield Vector("taps", "each stage's taps, in Q15", taps, 32)
        yield Vector("coefficients", "the matrix A", link.coefficients)
        yield from _users_and_stages(link, messages, trace, receiver.decode(y, first_frame).bits)


class _ComplexSet(VectorSet):
    _FEEDBACK = "Q15"

    def __init__(self, link: Link, model: MatrixChannel) -> None:
        self._link, self._model = link, model
        self.version = 3 if link.n.bit_count() > 1 else 2
        self.sizes = {"stages": link.users, "antennas": link.antennas, "adc_step": link.input_step}
        self.frame_values = max(link.n, model.runs * link.users) * link.antennas

    def signals(
        self, messages: Sequence[Bits], first_frame: int, llr_bits: int, rng: np.random.Generator
    ) -> Iterator[Vector]:
        link = self._link
        x = [link.transmitter(k).encode(bits, first_frame) for k, bits in enumerate(messages)]
        h = self._model.sample(len(messages[0]), rng)
        y = link.channel(x, rng, h=h).view(np.float32).reshape(*h.shape[:2], link.n, 2)
        counts = np.rint(y / link.input_step).clip(-(2**15), 2**15 - 1).astype(np.int16)
        receiver = link.receiver(adc_step=link.input_step, llr_bits=llr_bits)
        trace = receiver.trace(counts, first_frame, h=h)
        assert isinstance(trace, ComplexTrace)

        yield Vector("input", "each antenna's samples", trace.samples)
        words = h.view(np.uint32).reshape(*h.shape, 2)
        yield Vector("gains", "each frame's gains, as IEEE singles", words, 32, False)
        yield Vector("taps", "each frame's filters", trace.taps)
        yield Vector("shifts", "the fraction bits of each filter", trace.shifts, 8)
        yield Vector("coefficients", "each frame's matrix A", trace.dither_weights)
        yield Vector(
            "feedback", f"the taps of earlier residuals, in {self._FEEDBACK}", trace.feedback
        )
        yield Vector("inverse", "the inverse of A", trace.inverse)
        yield from self._of_runs(trace)
        for stage, estimate in enumerate(trace.estimates):
            yield Vector(f"stage{stage}_estimate", "its filter's output", estimate)
        decoded = receiver.decode(counts, first_frame, h=h).bits
        yield from _users_and_stages(link, messages, trace, decoded)

    def _of_runs(self, trace: Trace) -> Iterable[Vector]:
        return ()


class _WidebandSet(_ComplexSet):
    _FEEDBACK = "Q8"

    def __init__(self, link: Link, model: MatrixChannel) -> None:
        super().__init__(link, model)
        self.version, self.sizes["runs"] = 3, model.runs

    def _of_runs(self, trace: Trace) -> Iterable[Vector]:
        assert isinstance(trace, WidebandTrace)
        yield Vector("noise_classes", "what selects the LLRs' weights", trace.noise_classes, 8)
        yield Vector("order", "the sample that each position is sent as", trace.order, 16, False)


def _users_and_stages(
    link: Link, messages: Sequence[Bits], trace: Trace, decoded: Sequence[Bits]
) -> Iterator[Vector]:
    for k, bits in enumerate(messages):
        yield Vector(f"user{k}_dither", f"user {k}'s dither", trace.dither[k])
        for kind, lattice in ("fine", link.fine_lattice(k)), ("shaping", link.shaping_lattice(k)):
            if isinstance(lattice, PolarLattice):
                holds = f"the profile of user {k}'s {kind} lattice"
                yield Vector(f"user{k}_{kind}", holds, lattice.profile, 8)
        yield Vector(f"user{k}_message", f"the bits that user {k} sent", bits, 1, False)
    for stage in range(len(trace.sums)):
        name = f"stage{stage}"
        yield Vector(f"{name}_filtered", "its quantizer's input", trace.filtered[stage])
        yield Vector(f"{name}_residual", "that mod its lattice", trace.residual[stage])
        yield Vector(f"{name}_sum", "its decoded lattice point", trace.sums[stage])
    for k, bits in enumerate(decoded):
        yield Vector(f"output{k}", f"the decoded bits of output {k}", bits, 1, False)
