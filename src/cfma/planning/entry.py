"""`design`, the entry to the planner."""

import reprlib

from numpy.typing import ArrayLike

from cfma._util import BadValueError
from cfma.lattices.classical import NAMES
from cfma.link import Link
from cfma.planning.request import checked_request


def design(
    gains: ArrayLike,
    rates: ArrayLike | None = None,
    *,
    snr_db: float | None = None,
    fer: float | None = None,
    lattice: str = "polar",
    n: int | None = None,
    seed: int = 0,
    scheme: str = "cfma",
    coefficients: ArrayLike | None = None,
    interference: ArrayLike | None = None,
    list_size: int = 1,
) -> Link:
    """Design a link from two of ``snr_db``, ``rates`` and ``fer``.

    It finds the third: the least power, the highest equal rates, or the error rate.

    Args:
        gains: h, nonzero and of either sign, for 1 to 8 users. One row for each of several
            receivers makes each of them decode all messages.
        rates: Bits per real sample for each user, at most 6; rounded up to whole bits a frame.
        snr_db: 10·log10 P, where the noise has variance 1. The whole received signal must stay
            within 65 dB of the noise.
        fer: The frame error rate, from 1e-12 to 0.9.
        lattice: ``"polar"``, or a name that `cfma.lattice` takes.
        n: The samples in a frame: for polar lattices a power of two from 64 to 16384, and for
            the others a multiple of the dimension. The default is 1024, and 1008 for Leech.
        seed: Of the dither.
        scheme: ``"cfma"``, or ``"sic"`` for successive cancellation alone.
        coefficients: The integer matrix A, in place of the planner's choice. With fewer rows
            than users the receiver is a relay, which returns those sums.
        interference: The powers Q_k, as received, of the interference that each user knows.
        list_size: From 1 to 32: the paths of list decoding and list shaping.

    Raises:
        InfeasibleError: No design meets the request. The message says what is reachable.
    """
    name = _lattice_name(lattice)
    if n is None:
        n = 1008 if name == "Leech" else 1024
    request = checked_request(
        gains, rates, snr_db, fer, n, seed, scheme, coefficients, interference, list_size
    )
    if name != "polar":
        from cfma.planning.classical import ClassicalPlanner

        return ClassicalPlanner(request, name).plan()
    # A program that only loads links needs neither the planner nor the theory.
    from cfma.planning.polar import ListFamily, PolarFamily, PolarPlanner

    if request.list_size > 1:
        return PolarPlanner(request, ListFamily(request.n, request.list_size)).plan()
    return PolarPlanner(request, PolarFamily(request.n)).plan()


def _lattice_name(value: object) -> str:
    names = {name.lower(): name for name in ("polar", *NAMES)}
    if not isinstance(value, str) or value.lower() not in names:
        allowed = ", ".join(names.values())
        raise BadValueError(f"lattice is {reprlib.repr(value)}; it must be one of {allowed}")
    return names[value.lower()]
