"""What a `StreamReceiver` needs of a version of the signal."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from cfma.link import Receiver
from cfma.radio.burst import Burst
from cfma.radio.recordings import Samples
from cfma.radio.search import Search


class Demodulation(ABC):
    """What the bursts of one recording share.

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

    def passed_over(self, samples: Samples, last: bool) -> None:  # noqa: B027
        """See the next samples of a stream that has given no burst so far."""

    def doubt(self, raw: bool) -> str | None:
        """Name a likely cause for that. ``raw`` samples do not say how many channels they have."""
        return None
