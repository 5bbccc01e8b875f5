"""`design`, the entry to the planner."""

import reprlib
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import BadTypeError, BadValueError, as_array, integer, refuse
from cfma.channel import FixedGains, MatrixChannel
from cfma.codes import Lists
from cfma.lattices.classical import NAMES
from cfma.lattices.polar import MAX_SHORT_LIST, polar_length
from cfma.link import Link
from cfma.planning.request import checked_request

if TYPE_CHECKING:
    from cfma.planning.polar import PolarFamily


def design(
    gains: ArrayLike | MatrixChannel | None = None,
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
    shaping_list_size: int | None = None,
    user_fer: float | None = None,
    channel: ArrayLike | MatrixChannel | None = None,
) -> Link:
    """Design a link: a lattice code for each user, and their power.

    The power ``snr_db``, the ``rates`` and the error rate ``fer`` depend on each other. You choose
    any two, and this works out the third: the least power, the highest equal rates, or the
    predicted error rate.

    Args:
        gains: The channel. A list of 1 to 8 nonzero real numbers, one for each user, makes a
            real-valued link. Further rows are further receivers, each of which decodes all
            messages. A `cfma.Rayleigh`, `cfma.Rician`, `cfma.SampledGains`, `cfma.FixedGains` or
            `cfma.TDL` makes a complex link. A complex array is taken as `cfma.FixedGains`, with
            one row for each antenna.
        rates: Bits per sample for each user, or one number for all: at most 6, or 12 for a complex
            sample. They are rounded up to whole bits a codeword.
        snr_db: 10·log10 P, where the noise has variance 1. On a real-valued link, the whole
            received signal must stay within 65 dB of the noise.
        fer: The frame error rate, from 1e-12 to 0.9. In fading it is the mean over the gains.
        lattice: ``"polar"``, or a name that `cfma.lattice` takes.
        n: The samples in a frame. A complex link takes any number from 64 to 65536, and a channel
            with a grid sets it. A real-valued link needs a power of two in that range on polar
            lattices, and a multiple of the dimension on the others. The default is 1024, or the
            nearest length under it that fits.
        seed: Seeds the dither.
        scheme: ``"cfma"``, or ``"sic"`` for successive cancellation alone. Complex links also
            take ``"mmse"``, which decodes each user alone.
        coefficients: The integer matrix A, in place of the planner's choice. With fewer rows
            than users the receiver is a relay, which returns those sums.
        interference: The powers Q_k, as received, of the interference that each user knows.
        list_size: From 1 to 256: how many candidates the receiver may try for a sum that fails its
            check. Above 1 the link has such a check, and needs less power.
        shaping_list_size: From 1 to 32: how many candidates a transmitter compares to find a signal
            of low power. The default is ``list_size``, up to 32. A shorter list encodes faster,
            and needs a little more power.
        user_fer: On a complex link, in place of ``fer``: the error rate of the worst user.
        channel: Another name for ``gains``.

    Raises:
        InfeasibleError: No design meets the request. The message says what is reachable.

    Examples:
        >>> import cfma
        >>> cfma.design([1, 2**0.5], rates=[1.5, 1.5], fer=1e-3, n=64).message_bits
        (96, 96)
        >>> link = cfma.design(cfma.Rayleigh(users=2, antennas=2), rates=[3, 3], snr_db=21, n=64)
        >>> round(link.fer, 2)
        0.01
    """
    name = _lattice_name(lattice)
    if (gains is None) == (channel is None):
        raise BadTypeError("give the channel once: as the first argument, as gains= or as channel=")
    gains = channel if gains is None else gains
    assert gains is not None
    if isinstance(gains, type):
        raise BadTypeError(
            f"gains is the class {gains.__name__}; it must be numbers, or a channel such as "
            "cfma.Rayleigh(users=2, antennas=2)"
        )
    if isinstance(gains, MatrixChannel) or (gains := as_array("gains", gains)).dtype.kind == "c":
        model = gains if isinstance(gains, MatrixChannel) else _fixed_gains(gains)
        _refuse_real_options(name, coefficients, interference)
        from cfma.planning.complex import ComplexPlanner, WidebandPlanner, checked_complex_request

        asked = checked_complex_request(
            model, rates, snr_db, fer, user_fer, n, seed, scheme, list_size
        )
        planner = WidebandPlanner if model.is_wideband else ComplexPlanner
        return planner(asked, _family(asked.n, asked.list_size, shaping_list_size)).plan()
    if user_fer is not None:
        raise refuse("user_fer", user_fer, "it is for complex links; a real-valued one takes fer")
    if n is None:
        n = 1008 if name == "Leech" else 1024
    request = checked_request(
        gains, rates, snr_db, fer, n, seed, scheme, coefficients, interference, list_size
    )
    if name != "polar":
        if (
            shaping_list_size is not None
            and integer("shaping_list_size", shaping_list_size, 1, MAX_SHORT_LIST) > 1
        ):
            rule = f"lists are for polar lattices, and the search of {name} is exact without one"
            raise refuse("shaping_list_size", shaping_list_size, rule)
        from cfma.planning.classical import ClassicalPlanner

        return ClassicalPlanner(request, name).plan()
    from cfma.planning.polar import MIN_LENGTH, PolarPlanner

    length = polar_length(request.n, MIN_LENGTH)
    return PolarPlanner(request, _family(length, request.list_size, shaping_list_size)).plan()


def _fixed_gains(gains: ArrayLike) -> FixedGains:
    try:
        return FixedGains(gains)
    except BadValueError as error:
        hint = ". Many draws of the gains go in as cfma.SampledGains(h)" * (np.ndim(gains) > 2)
        raise BadValueError(f"gains{str(error).removeprefix('h')}{hint}") from None


def _family(n: int, list_size: int, shaping: int | None) -> "PolarFamily":
    # A program that only loads links needs no planner.
    from cfma.planning.polar import ListFamily, PolarFamily

    if shaping is not None:
        shaping = integer("shaping_list_size", shaping, 1, MAX_SHORT_LIST)
    return (ListFamily if list_size > 1 else PolarFamily)(n, Lists(list_size, shaping_size=shaping))


def _refuse_real_options(lattice: str, coefficients: object, interference: object) -> None:
    if lattice != "polar":
        rule = (
            "a complex link needs polar lattices, whose chain lets all users share one fine lattice"
        )
        raise refuse("lattice", lattice, rule)
    if coefficients is not None:
        rule = "a complex link's receiver chooses the matrix for each frame, so leave it out"
        raise refuse("coefficients", coefficients, rule)
    if interference is not None:
        raise refuse(
            "interference", interference, "the dirty channel is for real-valued links only"
        )


def _lattice_name(value: object) -> str:
    names = {name.lower(): name for name in ("polar", *NAMES)}
    if not isinstance(value, str) or value.lower() not in names:
        allowed = ", ".join(names.values())
        raise BadValueError(f"lattice is {reprlib.repr(value)}; it must be one of {allowed}")
    return names[value.lower()]
