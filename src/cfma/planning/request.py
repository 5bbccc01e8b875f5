"""A checked request for a design."""

import math
import reprlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfma._util import (
    MAX_LENGTH,
    MAX_LIST_SIZE,
    MAX_SEED,
    BadValueError,
    FloatArray,
    integer,
    listed,
    real,
    real_array,
)
from cfma.channel import RealChannel
from cfma.codes import Matrix
from cfma.link import Link, arguments

MIN_FER, MAX_FER = 1e-12, 0.9
MAX_RECEIVED = 10 ** (arguments.MAX_RECEIVED_DB / 10)


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `design`. Exactly one of ``rates``, ``snr_db`` and ``fer`` is None.

    Attributes:
        channels: One for each receiver.
        matrices: One for each receiver, if the caller chose them.
    """

    channels: tuple[RealChannel, ...]
    rates: FloatArray | None
    snr_db: float | None
    fer: float | None
    n: int
    seed: int
    scheme: str
    matrices: tuple[Matrix, ...] | None
    list_size: int

    @cached_property
    def gains(self) -> FloatArray:
        """``(receivers, users)``."""
        return np.array([channel.gains for channel in self.channels])

    @cached_property
    def interference(self) -> FloatArray | None:
        powers = self.channels[0].interference
        return None if powers is None else np.array(powers)

    @property
    def users(self) -> int:
        return self.channels[0].users

    @property
    def is_relay(self) -> bool:
        return self.matrices is not None and len(self.matrices[0]) < self.users

    @property
    def allows_one_sum(self) -> bool:
        """Whether a single sum may serve, so that the interference can be of any strength."""
        if self.interference is None or len(self.gains) > 1:
            return False
        if self.matrices is not None:
            return len(self.matrices[0]) == 1
        return self.scheme == "cfma" or self.users == 1

    def max_power(self, one_sum: bool) -> float:
        """The power at which the received signal reaches the limit of the samples; may be < 0."""
        other = 0.0 if one_sum or self.interference is None else float(self.interference.sum())
        return (MAX_RECEIVED - other) / max(channel.strength for channel in self.channels)


def offered_rates(link: Link) -> str:
    """A link's rates in few digits, which `design` rounds up to the same bits."""
    scale = 10 ** max(3, len(str(link.n)))
    return listed((bits * scale // link.n / scale for bits in link.message_bits), 7)


def check_two_given(snr_db: object, rates: object, fer: object, name: str = "fer") -> None:
    """Refuse a request that does not leave exactly one of the three open."""
    given = [k for k, v in {"snr_db": snr_db, "rates": rates, name: fer}.items() if v is not None]
    if len(given) != 2:
        raise BadValueError(
            f"give exactly two of snr_db, rates and {name}, and the third is found; "
            f"got {', '.join(given) or 'none'}"
        )


def checked_request(
    gains: object,
    rates: object,
    snr_db: object,
    fer: object,
    n: object,
    seed: object,
    scheme: object,
    coefficients: object,
    interference: object,
    list_size: object,
) -> Request:
    """Check everything that does not depend on the lattice family."""
    rows = arguments.gain_rows(gains)
    users = rows.shape[1]
    check_two_given(snr_db, rates, fer)
    if not isinstance(scheme, str) or scheme not in arguments.SCHEMES:
        raise BadValueError(
            f"scheme is {reprlib.repr(scheme)}; on a real-valued link it must be 'cfma' or 'sic'"
        )
    powers = None
    if interference is not None:
        most = arguments.MAX_INTERFERENCE
        powers = tuple(arguments.per_user("interference", interference, users, 0, most).tolist())
    request = Request(
        channels=tuple(RealChannel(tuple(row), powers) for row in rows.tolist()),
        rates=None if rates is None else _rates(rates, users, powers is not None),
        snr_db=None if snr_db is None else arguments.snr_db(snr_db, rows),
        fer=None if fer is None else real("fer", fer, MIN_FER, MAX_FER),
        n=integer("n", n, 1, MAX_LENGTH),
        seed=integer("seed", seed, 0, MAX_SEED),
        scheme=scheme,
        matrices=None if coefficients is None else _matrices(coefficients, rows, scheme),
        list_size=integer("list_size", list_size, 1, MAX_LIST_SIZE),
    )
    _check_range(request)
    return request


def _rates(value: object, users: int, dirty: bool) -> FloatArray:
    rates = arguments.rates(value, users, arguments.MAX_RATE)
    if not rates.any() or not (dirty or rates.all()):
        rule = "one at least must be above 0" if dirty else "each must be above 0"
        raise BadValueError(f"rates is {rates.tolist()}; {rule}")
    return rates


def _matrices(value: object, gains: FloatArray, scheme: str) -> tuple[Matrix, ...]:
    receivers, users = gains.shape
    array = real_array("coefficients", value)
    if array.ndim == 3 and len(array) == receivers:
        matrices = tuple(arguments.coefficients(matrix, users) for matrix in array)
    else:
        matrices = (arguments.coefficients(value, users),) * receivers
    rows = len(matrices[0])
    if receivers > 1 and rows < users:
        raise BadValueError(
            f"coefficients has {rows} rows; several receivers need all {users} sums"
        )
    if scheme == "sic" and (rows < users or (np.abs(matrices).sum(axis=-1) != 1).any()):
        raise BadValueError(
            f"coefficients is {array.astype(int).tolist()}; with scheme='sic' it must be a "
            "permutation matrix, which gives the order of the users"
        )
    return matrices


def _check_range(request: Request) -> None:
    most = request.max_power(request.allows_one_sum)
    limit = f"the received signal must stay within {arguments.MAX_RECEIVED_DB:g} dB of the noise"
    if most <= 0 and request.interference is not None:
        raise BadValueError(
            f"interference is {request.interference.tolist()}; unless one sum is decoded, {limit}"
        )
    if request.snr_db is not None and request.snr_db > 10 * math.log10(most):
        raise BadValueError(
            f"snr_db is {request.snr_db:g}; {limit}, which is what int16 samples hold, so with "
            f"these gains it must be at most {math.floor(1000 * math.log10(most)) / 100:g}"
        )
