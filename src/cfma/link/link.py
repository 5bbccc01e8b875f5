"""The `Link`: one design, from which transmitters and receivers are made."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadTypeError, BadValueError, Bits, FloatArray, StrPath, integer
from cfma.channel import MatrixChannel, Seed
from cfma.lattices import Lattice
from cfma.link import files, relay
from cfma.link.complex import ComplexLink
from cfma.link.kind import LinkKind, only
from cfma.link.real import RealLink
from cfma.link.receiver import Receiver, ReceiverSettings
from cfma.link.summary import summary
from cfma.link.transmitter import Transmitter
from cfma.link.wideband import WidebandLink


def _frozen(values: ArrayLike) -> NDArray[Any]:
    array = np.array(values)
    array.flags.writeable = False
    return array


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Link:
    """Nested lattice codes for some users, and the filters that decode them.

    It comes from `cfma.design` or `Link.load`, and is immutable and picklable. With several
    receivers, ``gains``, ``coefficients``, ``alpha``, ``lam`` and ``stage_noise`` have one more
    leading axis. In fading they change with each frame, so `Receiver.plan` gives them instead.

    Examples:
        >>> import numpy as np, cfma
        >>> link = cfma.design([1, 2**0.5], rates=[1.5, 1.5], fer=1e-3, n=64)
        >>> link.users, link.message_bits, link.coefficients.shape
        (2, (96, 96), (2, 2))
        >>> link.at(snr_db=link.snr_db + 1).fer < link.fer <= 1e-3
        True
        >>> link.save("link.json")
        >>> cfma.Link.load("link.json") == cfma.Link.from_json(link.to_json()) == link
        True
        >>> round(link.shaping_lattice(0).log2_volume - link.fine_lattice(0).log2_volume)
        96

        A relay decodes a sum, from which each user finds the other's bits:

        >>> relay = cfma.design([1, 1], rates=[1, 1], fer=1e-6, n=64, coefficients=[[1, 1]])
        >>> bits = np.random.default_rng(0).integers(0, 2, (2, 10, 64))
        >>> y = relay.channel([relay.transmitter(k).encode(bits[k]) for k in range(2)], rng=1)
        >>> sums = relay.receiver().decode(y).bits
        >>> np.array_equal(sums, relay.expected(bits))
        True
        >>> np.array_equal(relay.recover(1, sums[0], [bits[0], None]), bits[1])
        True
    """

    _kind: LinkKind

    @property
    def is_complex(self) -> bool:
        """Whether the samples are complex, and the receiver plans each frame from its gains."""
        return isinstance(self._kind, ComplexLink)

    @property
    def is_wideband(self) -> bool:
        """Whether the gains change within a frame, as they do between OFDM subcarriers."""
        return isinstance(self._kind, WidebandLink)

    @property
    def channel_model(self) -> MatrixChannel | None:
        """The channel that a complex link is designed for; None on a real-valued link."""
        return self._kind.channel_model

    @property
    def antennas(self) -> int:
        """The receiver's antennas; 1 on a real-valued link."""
        return 1 if self.channel_model is None else self.channel_model.antennas

    @property
    def n(self) -> int:
        """The samples in a frame."""
        return self._kind.sent.code.n

    @property
    def users(self) -> int:
        """K, the number of users."""
        return self._kind.sent.users

    @property
    def lattice(self) -> str:
        """The name of the lattice family."""
        return self._kind.sent.code.name

    @property
    def scheme(self) -> str:
        """``"cfma"``, ``"sic"`` or ``"mmse"``."""
        return self._kind.sent.scheme

    @property
    def list_size(self) -> int:
        """The candidates in the receiver's longest list; 1 for no list."""
        return self._kind.sent.code.list_size

    @property
    def shaping_list_size(self) -> int:
        """The candidates that a transmitter compares to lower its power; 1 for no list."""
        return self._kind.sent.code.shaping_list_size

    @property
    def seed(self) -> int:
        """The seed of the dither."""
        return self._kind.sent.seed

    @property
    def is_relay(self) -> bool:
        """Whether the receiver returns sums in place of messages."""
        return self._kind.is_relay

    @property
    def gains(self) -> tuple[Any, ...]:
        """h, where it is fixed. Several receivers or antennas have a row each."""
        rows = tuple(self._kind.fixed("gains"))
        return rows[0] if len(rows) == 1 else rows

    @property
    def snr_db(self) -> float:
        """10·log10 P, where the noise has variance 1."""
        return self._kind.sent.snr_db

    @property
    def power(self) -> float:
        """P, each user's mean square sample."""
        return self._kind.sent.power

    @property
    def interference(self) -> tuple[float, ...] | None:
        """The powers Q_k of a dirty channel, as received."""
        return self._kind.interference

    @property
    def message_bits(self) -> tuple[int, ...]:
        """Each user's bits in a frame."""
        return self._kind.sent.message_bits

    @property
    def rates(self) -> tuple[float, ...]:
        """Each user's bits per sample, real or complex."""
        return self._kind.sent.rates

    @property
    def min_rate(self) -> float:
        """On a complex link, the least rate that `at` takes: the bits must fill a list's check."""
        return only(ComplexLink, self._kind, "min_rate").min_rate

    @property
    def fer(self) -> float:
        """The predicted probability that a frame has a wrong bit, at any receiver.

        In fading it is the mean over the gains.
        """
        return self._kind.fer

    @property
    def user_fer(self) -> tuple[float, ...]:
        """On a complex link, each user's predicted probability of a wrong bit in a frame."""
        return only(ComplexLink, self._kind, "user_fer").user_fer

    @property
    def min_snr_db(self) -> float:
        """The least power that puts the rates inside the clean channel's capacity region.

        In fading it is where joint decoding of ideal codes has an outage probability of `fer`,
        and so never above `snr_db`.
        """
        power = self._kind.min_power
        return self.snr_db if power == self.power else 10 * math.log10(power)

    @property
    def gap_db(self) -> float:
        """``snr_db`` − ``min_snr_db``. A relay's can be negative, since it decodes less."""
        return self.snr_db - self.min_snr_db

    @property
    def coefficients(self) -> NDArray[Any]:
        """A: one row for each sum, in the order of decoding."""
        return _by_receiver(self._kind.fixed("coefficients"))

    @property
    def beta(self) -> NDArray[Any]:
        """β, on the scale where β_k²·P is the second moment of `shaping_lattice`.

        On a complex link it is twice that, and β undoes any phase that the transmitter applies.
        """
        return _frozen(self._kind.beta)

    @property
    def gamma(self) -> FloatArray:
        """γ: how much of its interference each user subtracts. Zero on a clean channel."""
        return _frozen(self._kind.sent.gamma)

    @property
    def alpha(self) -> FloatArray:
        """α: each stage's weight of y."""
        return _by_receiver([each.alpha for each in only(RealLink, self._kind, "alpha").filters()])

    @property
    def lam(self) -> FloatArray:
        """λ: stage l subtracts ``lam[l, m]`` times sum m. The paper's λ is ``lam[1, 0]``."""
        return _by_receiver([each.lam for each in only(RealLink, self._kind, "lam").filters()])

    @property
    def stage_noise(self) -> FloatArray:
        """N_l: each stage's noise variance on the lattices' scale, with all rounding."""
        return _by_receiver(self._kind.fixed("stage_noise"))

    @property
    def input_step(self) -> float:
        """The amplitude of one count, where the first receiver converts floats to int16.

        A complex link scales each frame by itself, and this is an ``adc_step`` that suits it.
        """
        return self._kind.input_step

    @property
    def receivers(self) -> tuple["Link", ...]:
        """The link as each receiver sees it."""
        return tuple(Link(each) for each in self._kind.each())

    @property
    def fingerprint(self) -> str:
        """A hash of the code and the channel, which does not depend on the power."""
        return files.digest(self._kind.identity())[:32]

    def fine_lattice(self, user: int) -> Lattice:
        """Λ_k, of which a user's codewords are points."""
        return self._kind.sent.code.fine_lattice(integer("user", user, 0, self.users - 1))

    def shaping_lattice(self, user: int) -> Lattice:
        """Λ_k^s, mod which a user's signal is reduced."""
        return self._kind.sent.code.shaping_lattice(integer("user", user, 0, self.users - 1))

    def at(self, snr_db: float | None = None, *, rates: ArrayLike | None = None) -> "Link":
        """The same link at another power or other rates, with the prediction for those.

        Args:
            snr_db: The new power. The code stays, and a real-valued link gets new filters.
            rates: On a complex link, a rate for each user or one for all, from `min_rate` to 12.
                The fine lattice and the check stay, so nothing is designed, and each user's
                signal depends on its own rate alone.
        """
        if snr_db is None and rates is None:
            raise BadTypeError("at needs snr_db, rates or both")
        moved = self._kind if snr_db is None else self._kind.at(snr_db)
        if rates is not None:
            moved = only(ComplexLink, moved, "at(rates=...)").at_rates(rates)
        return self if moved is self._kind else Link(moved)

    def transmitter(self, user: int, threads: int = 1, backend: str | None = None) -> Transmitter:
        """The transmitter of a user, counted from 0. The other arguments are as for `receiver`."""
        return Transmitter(self._kind, user, threads, backend)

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
        list_size: int | None = None,
    ) -> Receiver:
        """A receiver.

        Args:
            threads: How many threads share the frames of one call.
            adc_step: The amplitude of one count. With it, int16 samples are read as they lie.
            gains: On a real-valued link, gains for the receiver to assume in place of the link's.
            index: Which receiver, where the link has several.
            backend: One of `cfma.backends`, in place of the one in use.
            llr_bits: The width of the channel LLRs of polar lattices, from 1 to 6. It does not
                apply to the frames that a list decodes again.
            silent: Users that send nothing. Their messages come out as zeros. On a dirty link
                nobody then cancels their interference, and a warning says what that costs.
            list_size: A cap on the lists, from 1 to the link's `list_size`. It trades errors for
                latency. With 1 the plain decoder works alone, and still tests the check.
        """
        settings = ReceiverSettings.checked(
            self._kind.sent, threads, adc_step, backend, llr_bits, silent, list_size
        )
        return Receiver(self._kind.heard_by(index, gains, settings.silent), settings)

    def channel(
        self,
        x: Sequence[ArrayLike],
        rng: Seed = None,
        interference: Sequence[ArrayLike | None] | None = None,
        *,
        index: int = 0,
        h: ArrayLike | None = None,
        noise_var: ArrayLike = 1,
    ) -> NDArray[Any]:
        """y = Σ h_k·x_k + Σ s_k + z, with Gaussian noise z of variance 1.

        Args:
            x: For each user, ``(..., n)`` samples.
            rng: A seed or a `numpy.random.Generator` for the noise.
            interference: For each user of a dirty link, the s_k that its transmitter was given.
            index: Which receiver's gains, where the link has several.
            h: On a complex link, the gains ``(..., antennas, users)``, which broadcast over the
                frames. Fixed gains may be left out. A wideband link has a further axis of runs.
            noise_var: On a complex link, the variance ``(...)`` of z, in place of 1. On a wideband
                link it broadcasts to ``(..., antennas, runs)``.

        Returns:
            ``(..., n)`` real samples, or ``(..., antennas, n)`` complex64.
        """
        if len(shape := getattr(rng, "shape", ())) > 1:
            raise BadTypeError(
                f"rng has shape {tuple(shape)}; it must be a seed or a Generator. Gains go by "
                "keyword, as h="
            )
        return self._kind.output(index, x, rng, interference, h, noise_var)

    def expected(self, messages: Sequence[ArrayLike], packed: bool = False) -> tuple[Bits, ...]:
        """What ``decode(y).bits`` should be for these messages: the same, or a relay's sums."""
        if not self.is_relay:
            return relay.own_messages(self._kind.sent, messages, packed)
        return relay.sums(self._kind.sent, self._kind.fixed("coefficients")[0], messages, packed)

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
        if not self.is_relay:
            raise BadValueError(
                "this link is not a relay: its receiver returns the messages themselves"
            )
        coefficients = self._kind.fixed("coefficients")[0]
        return relay.recover(self._kind.sent, coefficients, user, sum_bits, messages, stage)

    def to_json(self) -> str:
        """The text of a link file."""
        return files.dumps(self._kind)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Link":
        """Read the text of a link file."""
        if not isinstance(text, str | bytes):
            raise BadTypeError(f"text has type {type(text).__name__}; it must be str or bytes")
        return cls(files.loads(text, "the text"))

    def save(self, path: StrPath) -> None:
        """Write a link file, atomically."""
        files.save(self._kind, path)

    @classmethod
    def load(cls, path: StrPath) -> "Link":
        """Read a link file. It holds the lattices and the taps, so nothing is designed again."""
        return cls(files.load(path))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.snr_db, self.message_bits, self.seed))

    def __str__(self) -> str:
        return summary(self._kind, self.gap_db)

    __repr__ = __str__


def _by_receiver(values: list[Any]) -> NDArray[Any]:
    return _frozen(values[0] if len(values) == 1 else np.array(values))
