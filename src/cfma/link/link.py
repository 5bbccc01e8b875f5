"""The `Link`: one design, from which transmitters and receivers are made."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadTypeError, BadValueError, Bits, FloatArray, StrPath, atomic_write, integer
from cfma.channel import RealChannel, Seed
from cfma.lattices import Lattice
from cfma.link import arguments, files, relay
from cfma.link.plan import Plan, any_fails, matched_plan, mmse_filters, stage_noise
from cfma.link.receiver import Receiver
from cfma.link.summary import summary
from cfma.link.transmission import Transmission
from cfma.link.transmitter import Transmitter
from cfma.theory import min_power


def _frozen(values: ArrayLike) -> NDArray[Any]:
    array = np.array(values)
    array.flags.writeable = False
    return array


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Link:
    """Nested lattice codes for some users, and the filters that decode them.

    It comes from `cfma.design` or `Link.load`, and is immutable and picklable. With several
    receivers, ``gains``, ``coefficients``, ``alpha``, ``lam`` and ``stage_noise`` have one more
    leading axis.
    """

    _transmission: Transmission
    _plans: tuple[Plan, ...]

    @property
    def n(self) -> int:
        """The real samples in a frame."""
        return self._transmission.code.n

    @property
    def users(self) -> int:
        """K, the number of users."""
        return self._transmission.users

    @property
    def lattice(self) -> str:
        """The name of the lattice family."""
        return self._transmission.code.name

    @property
    def scheme(self) -> str:
        """``"cfma"`` or ``"sic"``."""
        return self._transmission.scheme

    @property
    def list_size(self) -> int:
        """The paths of the list decoder and of list shaping; 1 for neither."""
        return self._transmission.code.list_size

    @property
    def seed(self) -> int:
        """The seed of the dither."""
        return self._transmission.seed

    @property
    def is_relay(self) -> bool:
        """Whether the receiver returns sums in place of messages."""
        return self._transmission.is_relay

    @property
    def gains(self) -> tuple[Any, ...]:
        """h."""
        rows = tuple(plan.channel.gains for plan in self._plans)
        return rows[0] if len(rows) == 1 else rows

    @property
    def snr_db(self) -> float:
        """10·log10 P, where the noise has variance 1."""
        return self._transmission.snr_db

    @property
    def power(self) -> float:
        """P, each user's mean square sample."""
        return self._transmission.power

    @property
    def interference(self) -> tuple[float, ...] | None:
        """The powers Q_k of a dirty channel, as received."""
        return self._plans[0].channel.interference

    @property
    def message_bits(self) -> tuple[int, ...]:
        """Each user's bits in a frame."""
        return self._transmission.code.message_bits

    @property
    def rates(self) -> tuple[float, ...]:
        """Each user's bits per real sample."""
        return tuple(bits / self.n for bits in self.message_bits)

    @property
    def fer(self) -> float:
        """The predicted probability that a frame has a wrong bit, at any receiver."""
        return any_fails([plan.fer for plan in self._plans])

    @property
    def min_snr_db(self) -> float:
        """The least power that puts the rates inside the clean channel's capacity region."""
        return 10 * math.log10(max(min_power(d.channel.gains, self.rates) for d in self._plans))

    @property
    def gap_db(self) -> float:
        """``snr_db`` − ``min_snr_db``. A relay's can be negative, since it decodes less."""
        return self.snr_db - self.min_snr_db

    @property
    def coefficients(self) -> NDArray[np.int64]:
        """A: one row for each sum, in the order of decoding."""
        return self._by_receiver(lambda d: d.coefficients)

    @property
    def beta(self) -> FloatArray:
        """β, on the scale where β_k²·P is the second moment of `shaping_lattice`."""
        return _frozen(self._transmission.beta)

    @property
    def gamma(self) -> FloatArray:
        """γ: how much of its interference each user subtracts. Zero on a clean channel."""
        return _frozen(self._transmission.gamma)

    @property
    def alpha(self) -> FloatArray:
        """α: each stage's weight of y."""
        return self._by_receiver(
            lambda d: mmse_filters(self._transmission, d.channel, d.coefficients).alpha
        )

    @property
    def lam(self) -> FloatArray:
        """λ: stage l subtracts ``lam[l, m]`` times sum m. The paper's λ is ``lam[1, 0]``."""
        return self._by_receiver(
            lambda d: mmse_filters(self._transmission, d.channel, d.coefficients).lam
        )

    @property
    def stage_noise(self) -> FloatArray:
        """N_l: each stage's noise variance on the lattices' scale, with all rounding."""
        return self._by_receiver(lambda d: stage_noise(self._transmission, d))

    @property
    def input_step(self) -> float:
        """The amplitude of one count, where the first receiver converts floats to int16."""
        return self._plans[0].input_step

    @property
    def receivers(self) -> tuple["Link", ...]:
        """The link as each receiver sees it."""
        return tuple(Link(self._transmission, (plan,)) for plan in self._plans)

    @property
    def fingerprint(self) -> str:
        """A hash of the code and the channel, which does not depend on the power."""
        return files.digest(files.identity(self._transmission, self._plans))[:32]

    def fine_lattice(self, user: int) -> Lattice:
        """Λ_k, of which a user's codewords are points."""
        return self._transmission.code.fine_lattice(integer("user", user, 0, self.users - 1))

    def shaping_lattice(self, user: int) -> Lattice:
        """Λ_k^s, mod which a user's signal is reduced."""
        return self._transmission.code.shaping_lattice(integer("user", user, 0, self.users - 1))

    def at(self, snr_db: float) -> "Link":
        """The same code at another power, with the filters and the prediction for that power."""
        snr_db = arguments.snr_db(snr_db, np.atleast_2d(self.gains))
        if snr_db == self.snr_db:
            return self
        sent = dataclasses.replace(self._transmission, snr_db=snr_db)
        tuned = (matched_plan(sent, d.channel, d.coefficients) for d in self._plans)
        return Link(sent, tuple(tuned))

    def transmitter(self, user: int, threads: int = 1, backend: str | None = None) -> Transmitter:
        """The transmitter of a user, counted from 0."""
        return Transmitter(self._transmission, user, threads, backend)

    def receiver(
        self,
        threads: int = 1,
        adc_step: float | None = None,
        gains: ArrayLike | None = None,
        *,
        index: int = 0,
        backend: str | None = None,
        llr_bits: int = 6,
        silent: Iterable[int] = (),
    ) -> Receiver:
        """A receiver.

        Args:
            threads: How many threads share the frames of one call.
            adc_step: The amplitude of one count. With it, int16 samples are read as they lie.
            gains: What the receiver believes the channel to be, if not the link's gains.
            index: Which receiver, where the link has several.
            backend: One of `cfma.backends`, in place of the one in use.
            llr_bits: The width of the channel LLRs of polar lattices, from 1 to 6. It does not
                apply to the frames that a list decodes again.
            silent: Users that send nothing. Their messages come out as zeros.
        """
        plan = self._plan(index)
        return Receiver(
            self._transmission, plan, threads, adc_step, gains, backend, llr_bits, silent
        )

    def channel(
        self,
        x: Sequence[ArrayLike],
        rng: Seed = None,
        interference: Sequence[ArrayLike | None] | None = None,
        *,
        index: int = 0,
    ) -> NDArray[np.floating[Any]]:
        """y = Σ h_k·x_k + Σ s_k + z, with Gaussian noise z of variance 1.

        Args:
            x: For each user, ``(..., n)`` samples.
            rng: A seed or a `numpy.random.Generator` for the noise.
            interference: For each user of a dirty link, the s_k that its transmitter was given.
            index: Which receiver's gains, where the link has several.
        """
        return self._plan(index).channel.output(x, self.n, rng, interference)

    def expected(self, messages: Sequence[ArrayLike], packed: bool = False) -> tuple[Bits, ...]:
        """What ``decode(y).bits`` should be for these messages: the same, or a relay's sums."""
        return relay.expected(self._transmission, self._plans[0].coefficients, messages, packed)

    def recover(
        self, user: int, sum_bits: ArrayLike, messages: Sequence[ArrayLike | None], stage: int = 0
    ) -> Bits:
        """One user's bits, from a relay's sum and the other users' bits.

        Args:
            user: Whose bits to find.
            sum_bits: ``decode(y).bits[stage]``.
            messages: One entry for each user. That of ``user`` is ignored, and may be None.
            stage: Which of the relay's sums this is.
        """
        coefficients = self._plans[0].coefficients
        return relay.recover(self._transmission, coefficients, user, sum_bits, messages, stage)

    def to_json(self) -> str:
        """The text of a link file."""
        return files.dumps(self._transmission, self._plans)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Link":
        """Read the text of a link file."""
        if not isinstance(text, str | bytes):
            raise BadTypeError(f"text has type {type(text).__name__}; it must be str or bytes")
        return cls(*files.loads(text, "the text"))

    def save(self, path: StrPath) -> None:
        """Write a link file, atomically."""
        with atomic_write(path) as file:
            file.write(self.to_json().encode())

    @classmethod
    def load(cls, path: StrPath) -> "Link":
        """Read a link file. It holds the lattices and the taps, so nothing is designed again."""
        with Path(path).open("rb") as file:
            return cls(*files.loads(file.read(files.MAX_BYTES + 1), os.fspath(path)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.snr_db, self.message_bits, self._plans))

    def __str__(self) -> str:
        return summary(self._transmission, self._plans, self.gap_db)

    __repr__ = __str__

    def _plan(self, index: int) -> Plan:
        return self._plans[integer("index", index, 0, len(self._plans) - 1)]

    def _by_receiver(self, value: Callable[[Plan], ArrayLike]) -> NDArray[Any]:
        values = [value(plan) for plan in self._plans]
        return _frozen(values[0] if len(values) == 1 else np.array(values))


def check_link(link: Link) -> None:
    """Refuse anything but a link with one receiver."""
    if not isinstance(link, Link):
        raise BadTypeError(f"link is {link!r}; it must be a Link, from cfma.design or Link.load")
    if len(link.receivers) > 1:
        raise BadValueError(
            f"the link has {len(link.receivers)} receivers, and this works on one: "
            "use one of link.receivers"
        )


def channels_of(link: Link) -> tuple[RealChannel, ...]:
    """Each receiver's channel."""
    return tuple(plan.channel for plan in link._plans)
