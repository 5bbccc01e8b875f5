"""What the receiver says of a recording."""

from dataclasses import dataclass


@dataclass(frozen=True)
class UserReport:
    """What became of one user's file.

    Attributes:
        size: Its length in bytes, or None if the user is not in the recording.
        frames: The frames that it fills.
        failed_frames: The runs of frames that failed their CRC or lie past the recording's end.
        bad_bytes: The bytes of the file that those frames hold.
    """

    size: int | None
    frames: int
    failed_frames: tuple[range, ...]
    bad_bytes: tuple[range, ...]

    @property
    def ok(self) -> bool:
        """Whether the whole file arrived."""
        return self.size is not None and not self.failed_frames


@dataclass(frozen=True)
class Report:
    """The result of receiving a recording.

    Attributes:
        users: One report a user.
        snr_db: 10·log10 P over the noise on the pilots, to compare with ``link.snr_db``.
        clipped_fraction: The share of I and Q values that sit at the ADC's limits.
        start: The index of the preamble's first sample.
        gain: The recording's mean scale, in its units for one unit of the link.
        frequency_offset: Its mean, in cycles a complex sample.
        truncated: Whether the recording ends before the last frame does.
        notes: Oddities of the recording that did not stop the receiver.
    """

    users: tuple[UserReport, ...]
    snr_db: float
    clipped_fraction: float
    start: int
    gain: float
    frequency_offset: float
    truncated: bool
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether every user's whole file arrived."""
        return all(user.ok for user in self.users)
