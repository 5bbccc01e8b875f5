"""The file that a sweep resumes from and saves to, which other jobs may share."""

from collections.abc import Callable, Iterable
from pathlib import Path

from cfma._util import BadValueError, atomic_write, check_writable
from cfma.sim import result_format
from cfma.sim.lock import locked
from cfma.sim.probes import ChannelProbes
from cfma.sim.result_format import Row
from cfma.sim.results import NOT_RUN, UNFINISHED, Curve, Point, snr_key

_ADVICE = "It is left as it is: choose another output file"


class ResultFile:
    """Holds the rows of one run, from this job and from any other."""

    def __init__(self, path: Path, curve: Curve, probes: ChannelProbes | None) -> None:
        self._path = path
        self._curve = curve
        self._probes = probes
        self._content = b""  # As last read or written.
        self._rows: dict[int, Row] = {}
        self._unsaved = False
        if path.exists() and not path.is_file():
            raise BadValueError(f"output is {path}; it must be a regular file")
        self._take_in()

    def point(self, key: int) -> Point | None:
        """The counts that there are at one SNR."""
        row = self._rows.get(key)
        if row is None:
            return None
        self._check_channel(row)
        return row.point

    def save(self, points: Iterable[Point]) -> None:
        """Merge the points into the file, which is whole whenever the process dies."""
        for point in points:
            if self._is_news(point):
                self.point(snr_key(point.snr_db))  # Another channel's counts must stay.
                probe = self._probes.at(point.snr_db) if self._probes and point.frames else ""
                self._rows[snr_key(point.snr_db)] = Row(point, probe)
                self._unsaved = True
        while self._unsaved:
            check_writable(self._path)
            with locked(self._path) as is_ours:
                try:
                    self._write(is_ours)
                except FileNotFoundError:  # The job that takes over a lock removes the draft.
                    if is_ours():
                        raise

    def _write(self, is_ours: Callable[[], bool]) -> None:
        """Write all rows, unless another job has taken the lock over and may have added some."""
        self._take_in()
        content = result_format.dumps(self._curve, self._rows, self._path)
        if not is_ours():
            return
        with atomic_write(self._path, alone=True) as file:
            file.write(content)
        self._content, self._unsaved = content, False

    def _is_news(self, point: Point) -> bool:
        """Counts of one run differ only in how far they got, so longer ones hold the shorter."""

        def progress(point: Point) -> tuple[int, bool]:
            return point.frames, point.stop not in (UNFINISHED, NOT_RUN)

        held = self._rows.get(snr_key(point.snr_db))
        return held is None or progress(point) > progress(held.point)

    def _take_in(self) -> None:
        """Keep whatever an earlier run, or one going on beside this one, has written."""
        try:
            content = result_format.content(self._path)
        except FileNotFoundError:
            return
        if content in (b"", self._content):
            return
        try:
            found = result_format.loads(content, self._path)
        except BadValueError as error:
            raise BadValueError(f"{error}. {_ADVICE}") from None
        if found.curve.run != self._curve.run:
            raise BadValueError(f"{self._path} {_difference(found.curve, self._curve)}. {_ADVICE}")
        if found.foreign_columns:
            raise BadValueError(
                f"{self._path} has columns that a sweep would drop: "
                f"{', '.join(sorted(found.foreign_columns))}. {_ADVICE}"
            )
        begun = [row for row in found.rows if row.point.frames]
        for row in begun:
            # The two ends stand for the SNRs that this job does not run, to save probing them all.
            held = self._rows.get(snr_key(row.point.snr_db), row)
            if row in (begun[0], begun[-1]) or (held.point.frames and held.probe != row.probe):
                self._check_channel(row)
        self._rows |= {snr_key(r.point.snr_db): r for r in found.rows if self._is_news(r.point)}
        self._content = content

    def _check_channel(self, row: Row) -> None:
        if self._probes and row.point.frames and not self._probes.agree(row.point, row.probe):
            raise BadValueError(
                f"{self._path} holds results of another channel function: at "
                f"{row.point.snr_db:g} dB this one gives other samples. {_ADVICE}"
            )


def _difference(found: Curve, wanted: Curve) -> str:
    if found.label != wanted.label:
        return f"holds results of another link or setup, '{found.label}', not '{wanted.label}'"
    if found.seed != wanted.seed:
        return f"holds results of seed {found.seed}, not {wanted.seed}"
    return "holds results of another link with the same gains and rates (another design of it)"
