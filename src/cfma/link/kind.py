"""What every kind of link answers for itself. The kinds are `real`, `complex` and `wideband`."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self, TypeVar

from numpy.typing import ArrayLike

from cfma._core import link as core_link
from cfma._core import receivers
from cfma._util import AnyArray, WrongKindError, listed
from cfma.channel import MatrixChannel, Seed
from cfma.codes import Signalling
from cfma.link.results import Counts, Trace

FileFields = dict[str, Any]
Lines = list[tuple[str, str]]
Interference = Sequence[ArrayLike | None] | None

shown = functools.partial(listed, digits=5)


class LinkKind(ABC):
    """What a `Link` holds, and passes its calls on to. Each kind is a frozen dataclass."""

    name: ClassVar[str]
    instead: ClassVar[str]
    """Advice for a caller who asks this kind for what only another kind has."""
    first_steps: ClassVar[tuple[str, ...]]
    """The steps that `Receiver.profile` times before the stages."""
    sent: Signalling

    @functools.cached_property
    def core(self) -> core_link.Link:
        """The link as the C++ core holds it."""
        return core_link.Link(self.header() | self.running_fields())

    def __getstate__(self) -> FileFields:
        return {name: value for name, value in vars(self).items() if name != "core"}

    def header(self) -> FileFields:
        """A file's first fields. The version is the lowest that fits, for older releases' sake."""
        return {"version": self.sent.code.file_version, "snr_db": self.sent.snr_db}

    def running_fields(self) -> FileFields:
        """Those of `fields` that the core needs."""
        return self.fields()

    @property
    def channel_model(self) -> MatrixChannel | None:
        return None

    @property
    def interference(self) -> tuple[float, ...] | None:
        return None

    @property
    def is_relay(self) -> bool:
        return False

    @property
    def beta(self) -> AnyArray:
        return self.sent.beta

    def each(self) -> Sequence[Self]:
        """The link as each of its receivers sees it."""
        return [self]

    @abstractmethod
    def identity(self) -> FileFields:
        """The fields that do not depend on the power. Recordings and results hold their hash."""

    @abstractmethod
    def fields(self) -> FileFields:
        """The fields of the link's file, after its header."""

    @abstractmethod
    def describe(self) -> tuple[list[str], str, Lines]:
        """For `summary`: the parts of the title, the text of the gap, and the kind's own lines.

        ``{code}`` in the first and ``{gap}`` in the second are filled in there.
        """

    @property
    @abstractmethod
    def fer(self) -> float: ...

    @property
    @abstractmethod
    def min_power(self) -> float: ...

    @property
    @abstractmethod
    def input_step(self) -> float: ...

    @abstractmethod
    def fixed(self, name: str) -> list[Any]:
        """For each receiver, its "gains", "coefficients" or "stage_noise"."""

    @abstractmethod
    def at(self, snr_db: object) -> Self: ...

    @abstractmethod
    def heard_by(self, index: int, gains: ArrayLike | None, silent: tuple[int, ...]) -> Self:
        """The link with one receiver, which may believe in other gains."""

    @abstractmethod
    def output(
        self,
        index: int,
        x: Sequence[ArrayLike],
        rng: Seed,
        interference: Interference,
        h: ArrayLike | None,
        noise_var: ArrayLike,
    ) -> AnyArray:
        """See `Link.channel`."""

    @property
    @abstractmethod
    def receiver_type(self) -> "type[receivers._Receiver]": ...

    @abstractmethod
    def trace(self, arrays: list[AnyArray]) -> Trace:
        """Name the arrays that the core's receiver has traced."""

    @abstractmethod
    def wrong_sums(
        self, trace: Trace, points: list[Counts], silent: tuple[int, ...]
    ) -> list[AnyArray]:
        """For each stage, the frames whose sum is not that of the users' points."""


Kind = TypeVar("Kind", bound=LinkKind)


def only(wanted: type[Kind], kind: LinkKind, name: str) -> Kind:
    """``kind``, if it is of the kind that has this attribute or takes this argument."""
    if not isinstance(kind, wanted):
        raise WrongKindError(
            f"{name} is for {wanted.name} links, and this link is {kind.name}; {kind.instead}"
        )
    return kind
