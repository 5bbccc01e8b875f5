"""What the receiver says of a recording."""

from dataclasses import dataclass, field

import numpy as np

from cfma._util import FloatArray

_MAX_ROWS = 1024


@dataclass(frozen=True)
class UserReport:
    """What became of one user's file.

    The last three attributes are None on a real-valued link, or if the user is absent.

    Attributes:
        size: Its length in bytes, or None if the user is not in the recording.
        frames: The frames that it fills.
        failed_frames: The runs of frames that failed their CRC or lie past the recording's end.
        bad_bytes: The bytes of the file that those frames hold.
        snr_db: The user's mean SNR at an antenna.
        timing_advance: How many symbols it arrives after the lowest-numbered user that is there.
            Add this to the ``timing_advance`` that it transmits with.
        frequency_shift: How far its carrier lies below that user's, in cycles a symbol. Add this
            to the ``frequency_shift`` that it transmits with.

    Examples:
        >>> from cfma.radio import UserReport
        >>> UserReport(500, 3, (range(1, 2),), (range(188, 376),)).ok
        False
    """

    size: int | None
    frames: int
    failed_frames: tuple[range, ...]
    bad_bytes: tuple[range, ...]
    snr_db: float | None = None
    timing_advance: float | None = None
    frequency_shift: float | None = None

    @property
    def ok(self) -> bool:
        """Whether the whole file arrived."""
        return self.size is not None and not self.failed_frames


class EstimateLog:
    """A burst's estimates over time, thinned out so that their memory stays flat. Internal.

    A row is a body's first sample, and then for each user its gain in dB, its
    timing in symbols and its carrier in cycles a symbol. A user that is silent has NaN.

    Attributes:
        first_sample: Where the first frame starts.
        frame_length: The mean of the samples from one frame to the next.
    """

    def __init__(self, users: int) -> None:
        self.rows: FloatArray = np.empty((0, 1 + 3 * users))
        self.first_sample = self.frame_length = 0.0
        self.bodies = 0
        self._stride = 1

    def add(self, rows: FloatArray) -> None:
        """Take the next bodies' rows."""
        self.rows = np.concatenate([self.rows, rows[-self.bodies % self._stride :: self._stride]])
        self.bodies += len(rows)
        while len(self.rows) > _MAX_ROWS:
            self.rows, self._stride = self.rows[::2], 2 * self._stride


@dataclass(frozen=True)
class Report:
    """The result of receiving a recording: that of its first burst, which holds the later ones'.

    Attributes:
        users: One report a user.
        snr_db: 10·log10 P over the noise on the pilots, to compare with ``link.snr_db``. On a
            complex link, the gains count as they differ from the channel model's mean.
        clipped_fraction: The share of I and Q values that sit at the ADC's limits.
        start: The index at which the transmitters' first sample arrives.
        gain: The recording's mean scale, in its units for one unit of the link.
        frequency_offset: Its mean, in cycles a complex sample.
        truncated: Whether the recording ends, or another burst starts, before the last frame does.
        notes: Oddities of the recording that did not stop the receiver.
        mirrored: Whether the spectrum was mirrored, as when I and Q are swapped.
        clock_offset_ppm: How much faster the recorder's clock runs; None on a real-valued link.
        later_bursts: A report for each burst after the first.
        lost_bursts: How many more bursts there were, whose preambles could not be read.

    Examples:
        >>> from cfma.radio import Report, UserReport
        >>> report = Report((UserReport(5, 1, (), ()),), 20.0, 0.0, 0, 1.0, 0.0, False)
        >>> report.ok, len(report.bursts)
        (True, 1)
    """

    users: tuple[UserReport, ...]
    snr_db: float
    clipped_fraction: float
    start: int
    gain: float
    frequency_offset: float
    truncated: bool
    notes: tuple[str, ...] = ()
    mirrored: bool = False
    clock_offset_ppm: float | None = None
    later_bursts: tuple["Report", ...] = ()
    lost_bursts: int = 0
    # For `cfma.plot.reception`. The spectrum is (channels, bins) of power.
    _history: EstimateLog | None = field(default=None, compare=False, repr=False)
    _spectrum: FloatArray | None = field(default=None, compare=False, repr=False)

    @property
    def bursts(self) -> tuple["Report", ...]:
        """This report, and then `later_bursts`."""
        return (self, *self.later_bursts)

    @property
    def ok(self) -> bool:
        """Whether every user's whole file arrived, in every burst."""
        return not self.lost_bursts and all(u.ok for burst in self.bursts for u in burst.users)
