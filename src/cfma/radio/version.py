"""What each version of the signal must answer: how it is sent, how it travels, how it is read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cfma.link import Link, Receiver
from cfma.radio.burst import Burst
from cfma.radio.impairments import Impairments
from cfma.radio.recordings import Samples
from cfma.radio.search import Search
from cfma.radio.words import Waveform

CODE_FIELDS = ("code", "seed", "scales", "cancellation")  # Those that every link has.
# Takes a user, its file and that file's size. Gives the number of samples, and those in pieces.
Modulator = Callable[[int, IO[bytes], int], tuple[int, Iterator[Waveform]]]


class Air(Protocol):
    """The sum of the users' signals at each antenna, with noise.

    Attributes:
        rms: That of I or Q at the strongest antenna, with room for the peaks of any fading.
        fields: What the recording's metadata says of it.
    """

    rms: float
    fields: dict[str, Any]

    def sample_count(self, lengths: Sequence[int]) -> int:
        """Count the samples up to the end of the last user's recording."""

    def received(
        self, signals: Sequence[Iterator[Waveform]], scales: Sequence[float], count: int, chunk: int
    ) -> Iterator[Waveform]:
        """Give ``count`` samples, in pieces of ``chunk``. Each user's signal has its scale."""


class ReceiveChain(ABC):
    """What a `StreamReceiver` needs of a version, and the bursts of one recording share.

    Attributes:
        batch: The samples to work on at a time.
        notes: For the report.
    """

    antennas = 1
    batch: int
    notes: tuple[str, ...] = ()

    def __init__(self, make_receiver: Callable[..., Receiver], backend: str) -> None:
        self.backend = backend
        self._make = make_receiver
        self._receivers: dict[tuple[int, ...], Receiver] = {}
        self.receiver(())  # Checks the arguments that go to it.

    def receiver(self, silent: tuple[int, ...]) -> Receiver:
        """The receiver for the frames in which some users send nothing."""
        if silent not in self._receivers:
            self._receivers[silent] = self._make(silent=silent)
        return self._receivers[silent]

    @abstractmethod
    def search(self) -> Search[Any]:
        """Begin to search for preambles."""

    @abstractmethod
    def burst(self, lock: Any, held: Samples, origin: int) -> tuple[Burst, Samples]:
        """Begin a burst. Of the samples from the index ``origin`` on, give those that it needs."""

    def rehearse(
        self, lock: Any, held: Samples, origin: int, users: Sequence[int]
    ) -> dict[int, int]:
        """Try a burst's first frames, to find the lengths of users whose headers are damaged."""
        burst, samples = self.burst(lock, held, origin)
        return burst.rehearse(samples, users)

    def passed_over(self, samples: Samples, last: bool) -> None:  # noqa: B027
        """Watch the next samples of a stream that has given no burst so far, for `doubt`."""

    def doubt(self, raw: bool) -> str | None:
        """Say why no burst was found, if that is known. ``raw`` samples state no channel count."""
        return None


@dataclass(frozen=True)
class Version:
    """One version of the signal. Each of its functions checks the link and the options it takes.

    Attributes:
        samples_a_symbol: Takes ``sps``, and what a recording states. Either may be None.
        modulator: Takes ``sps``, the timing advance and the frequency shift.
        air: Takes ``sps``, the faults, the gains, the noise's deviation and a generator.
        chain: Takes ``sps``, the gains, the threads and the back end.
        code_fields: The fields of a link's file that decide what its transmitters send.
        has_pulses: Whether its recordings state their ``sps``.
        needs_every_user: Whether the simulated air needs a recording from every user.
    """

    number: int
    samples_a_symbol: Callable[[object, int | None], int]
    modulator: Callable[[Link, int, float, float], Modulator]
    air: Callable[[Link, int, Impairments, ArrayLike | None, float, np.random.Generator], Air]
    chain: Callable[[Link, int, ArrayLike | None, int, str], ReceiveChain]
    code_fields: tuple[str, ...]
    has_pulses: bool
    needs_every_user: bool
