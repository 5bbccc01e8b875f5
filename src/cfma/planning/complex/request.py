"""A checked request for a complex link."""

from dataclasses import dataclass

from cfma._util import (
    MAX_LENGTH,
    MAX_LIST_SIZE,
    MAX_SEED,
    BadValueError,
    FloatArray,
    integer,
    real,
    refuse,
)
from cfma.channel import MatrixChannel
from cfma.link import arguments
from cfma.planning.polar import MIN_LENGTH
from cfma.planning.request import MAX_FER, MIN_FER, check_two_given


@dataclass(frozen=True, eq=False)
class ComplexRequest:
    """The arguments of `design`. Exactly one of ``rates``, ``snr_db`` and ``fer`` is None.

    Attributes:
        per_user: ``fer`` is that of the worst user.
    """

    channel: MatrixChannel
    rates: FloatArray | None
    snr_db: float | None
    fer: float | None
    n: int
    seed: int
    scheme: str
    list_size: int
    per_user: bool


def checked_complex_request(
    channel: MatrixChannel,
    rates: object,
    snr_db: object,
    fer: object,
    user_fer: object,
    n: object,
    seed: object,
    scheme: object,
    list_size: object,
) -> ComplexRequest:
    if fer is not None and user_fer is not None:
        raise BadValueError("fer and user_fer are both given; give one of them")
    name, fer = ("fer", fer) if user_fer is None else ("user_fer", user_fer)
    check_two_given(snr_db, rates, fer, name)
    if not isinstance(scheme, str) or scheme not in arguments.COMPLEX_SCHEMES:
        raise refuse("scheme", scheme, "it must be 'cfma', 'sic' or 'mmse'")
    wanted = None if rates is None else arguments.complex_rates(rates, channel.users)
    most = arguments.MAX_COMPLEX_DB
    return ComplexRequest(
        channel=channel,
        rates=wanted,
        snr_db=None if snr_db is None else real("snr_db", snr_db, -most, most),
        fer=None if fer is None else real(name, fer, MIN_FER, MAX_FER),
        n=_length(channel, n),
        seed=integer("seed", seed, 0, MAX_SEED),
        scheme=scheme,
        list_size=integer("list_size", list_size, 1, MAX_LIST_SIZE),
        per_user=user_fer is not None,
    )


def _length(channel: MatrixChannel, n: object) -> int:
    """The frame's length: its grid's, or else ``n``, or else about 1024 samples in whole runs."""
    grid, runs = channel.grid, channel.runs
    if grid is not None:
        if n is not None and integer("n", n, 1, MAX_LENGTH) != grid.n:
            raise refuse("n", n, f"the channel's grid has {grid.n} samples, so leave it out")
        if grid.n < MIN_LENGTH:
            raise BadValueError(
                f"the grid has {grid.n} samples ({grid}); a frame needs at least {MIN_LENGTH}"
            )
        return grid.n
    length = integer("n", max(1024 // runs, 1) * runs if n is None else n, MIN_LENGTH, MAX_LENGTH)
    if length % runs:
        raise refuse("n", n, f"it must be a multiple of the gains' {runs} runs")
    return length
