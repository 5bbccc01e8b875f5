"""The values that a set of test vectors holds, for each kind of link."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import Bits
from cfma.codes import TAP_ONE
from cfma.lattices import PolarLattice
from cfma.link import ComplexTrace, Link, Trace, WidebandTrace


class Vector(NamedTuple):
    name: str
    holds: str
    values: ArrayLike
    bits: int = 16
    signed: bool = True


def signals(
    link: Link, frames: int, first_frame: int, llr_bits: int, rng: np.random.Generator
) -> Iterator[Vector]:
    """Send random frames through the link's channel, and yield all that its receiver computes."""
    messages = [rng.integers(2, size=(frames, bits), dtype=np.uint8) for bits in link.message_bits]
    of_kind = _complex_signals if link.is_complex else _real_signals
    return of_kind(link, messages, first_frame, llr_bits, rng)


def _real_signals(
    link: Link, messages: Sequence[Bits], first_frame: int, llr_bits: int, rng: np.random.Generator
) -> Iterator[Vector]:
    known = None
    if link.interference is not None:
        known = [rng.normal(0, math.sqrt(q), (len(messages[0]), link.n)) for q in link.interference]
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


def _complex_signals(
    link: Link, messages: Sequence[Bits], first_frame: int, llr_bits: int, rng: np.random.Generator
) -> Iterator[Vector]:
    assert link.channel_model is not None
    x = [link.transmitter(k).encode(bits, first_frame) for k, bits in enumerate(messages)]
    h = link.channel_model.sample(len(messages[0]), rng)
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
    form = "Q8" if link.is_wideband else "Q15"
    yield Vector("feedback", f"the taps of earlier residuals, in {form}", trace.feedback)
    yield Vector("inverse", "the inverse of A", trace.inverse)
    if isinstance(trace, WidebandTrace):
        yield Vector("noise_classes", "what selects the LLRs' weights", trace.noise_classes, 8)
        yield Vector("order", "the sample that each position is sent as", trace.order, 16, False)
    for stage, estimate in enumerate(trace.estimates):
        yield Vector(f"stage{stage}_estimate", "its filter's output", estimate)
    decoded = receiver.decode(counts, first_frame, h=h).bits
    yield from _users_and_stages(link, messages, trace, decoded)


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
