"""A checked request for a complex link."""

from dataclasses import dataclass

from cfma._util import MAX_LENGTH, MAX_LIST_SIZE, MAX_SEED, FloatArray, integer, real, refuse
from cfma.channel import MatrixChannel
from cfma.link import arguments
from cfma.planning.request import MAX_FER, MIN_FER, check_two_given


@dataclass(frozen=True, eq=False)
class ComplexRequest:
    """The arguments of `design`. Exactly one of ``rates``, ``snr_db`` and ``fer`` is None."""

    channel: MatrixChannel
    rates: FloatArray | None
    snr_db: float | None
    fer: float | None
    n: int
    seed: int
    scheme: str
    list_size: int


def checked_complex_request(
    channel: MatrixChannel,
    rates: object,
    snr_db: object,
    fer: object,
    n: object,
    seed: object,
    scheme: object,
    list_size: object,
) -> ComplexRequest:
    check_two_given(snr_db, rates, fer)
    if not isinstance(scheme, str) or scheme not in arguments.COMPLEX_SCHEMES:
        raise refuse("scheme", scheme, "it must be 'cfma', 'sic' or 'mmse'")
    wanted = None
    if rates is not None:
        wanted = arguments.per_user("rates", rates, channel.users, 0, 2 * arguments.MAX_RATE)
        if not wanted.all():
            raise refuse("rates", wanted, "each must be above 0")
    most = arguments.MAX_COMPLEX_DB
    return ComplexRequest(
        channel=channel,
        rates=wanted,
        snr_db=None if snr_db is None else real("snr_db", snr_db, -most, most),
        fer=None if fer is None else real("fer", fer, MIN_FER, MAX_FER),
        n=integer("n", n, 1, MAX_LENGTH),
        seed=integer("seed", seed, 0, MAX_SEED),
        scheme=scheme,
        list_size=integer("list_size", list_size, 1, MAX_LIST_SIZE),
    )
