"""Result files: a CSV table with a row for each point, which survives a spreadsheet."""

import codecs
import csv
import io
import math
import re
import zlib
from dataclasses import replace
from pathlib import Path

from cfma._util import BadValueError, StrPath, atomic_write
from cfma.sim.results import STOPS, Curve, Point, snr_key

VERSION = 1
MAX_BYTES = 1 << 24

_VERSION_COLUMN = "cfma_results"
_LISTS = ("user_frame_errors", "user_bit_errors", "stage_errors")
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = re.compile(r"\d{1,3}([,.'’\s]\d{2,3})*[,.'’\s]\d{3}")


def read_curve(path: StrPath) -> Curve:
    """Read a result file of ``simulate``, also after a spreadsheet has saved it again.

    Raises:
        ValueError: If it is no result file, is of a newer version, or its counts were changed.
    """
    return _read(Path(path))[0]


class ResultFile:
    """The file that a sweep resumes from and saves to."""

    def __init__(self, path: StrPath, curve: Curve) -> None:
        self._path = Path(path)
        self._curve = curve
        self._written = b""
        self.points: dict[int, Point] = {}
        if self._path.exists() and not self._path.is_file():
            raise BadValueError(f"output is {self._path}; it must be a regular file")
        self._take_in()

    def save(self, points: list[Point]) -> None:
        """Replace the file in one step, so that it is whole whenever the process dies."""
        self._take_in()
        self._merge(points)
        rows = [_row(self._curve, self.points[key]) for key in sorted(self.points)]
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        self._written = text.getvalue().encode()
        with atomic_write(self._path) as file:
            file.write(self._written)

    def _take_in(self) -> None:
        """Keep whatever an earlier run, or one going on beside this one, has written."""
        if not self._path.exists() or _head(self._path) in (b"", self._written):
            return
        advice = "It is left as it is: choose another output file"
        try:
            found, columns = _read(self._path)
        except ValueError as error:
            raise BadValueError(f"{error}. {advice}") from None
        if found.run != self._curve.run:
            raise BadValueError(f"{self._path} {_difference(found, self._curve)}. {advice}")
        if added := columns - set(_row(found, found.points[0])):
            raise BadValueError(
                f"{self._path} has columns that a sweep would drop: {', '.join(sorted(added))}. "
                f"{advice}"
            )
        self._merge(list(found.points))

    def _merge(self, points: list[Point]) -> None:
        # Counts of one run differ only in how far they got, so the longer ones hold the shorter.
        for point in points:
            key = snr_key(point.snr_db)
            if key not in self.points or point.frames >= self.points[key].frames:
                self.points[key] = point


def _difference(found: Curve, wanted: Curve) -> str:
    if found.label != wanted.label:
        return f"holds results of another link or setup, '{found.label}', not '{wanted.label}'"
    if found.seed != wanted.seed:
        return f"holds results of seed {found.seed}, not {wanted.seed}"
    return "holds results of another link with the same gains and rates (another design of it)"


def _row(curve: Curve, point: Point) -> dict[str, object]:
    row: dict[str, object] = {}
    for name, value in point.to_dict().items():
        if name in _LISTS:
            row |= {f"{name}_{i}": item for i, item in enumerate(value)}
        else:
            row[name] = _cell(value)
    return row | {
        "min_snr_db": _cell(curve.min_snr_db),
        "link": curve.label,
        "seed": curve.seed,
        "run": curve.run,
        "check": _check(curve.run, point),
        _VERSION_COLUMN: VERSION,
    }


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else ""
    return int(value) if isinstance(value, bool) else value


def _check(run: str, point: Point) -> str:
    """A checksum of a row's counts. Its first letter stops a spreadsheet from seeing a number."""
    counts = [snr_key(point.snr_db), point.frame_bits, point.frames, point.frame_errors]
    counts += [count for name in _LISTS for count in getattr(point, name)]
    return f"c{zlib.crc32(' '.join([run, *map(str, counts)]).encode()):08x}"


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)


def _text(path: Path) -> str:
    data = _head(path)
    if len(data) > MAX_BYTES:
        raise BadValueError(f"{path} is over {MAX_BYTES >> 20} MB, too large for a result file")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadValueError(f"{path} is a workbook or an archive; save it as CSV")
    encoding = next((name for mark, name in _WIDE_MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    return data.decode(encoding or "utf-8-sig", "replace")  # A title may be in any code page.


def _records(path: Path) -> list[tuple[int, dict[str, str]]]:
    """Find the header, and give each row under it that is not blank, with its line number."""
    lines = io.StringIO(_text(path), newline=None).readlines()
    start = next((i for i, line in enumerate(lines) if _VERSION_COLUMN in line.lower()), None)
    if start is None:
        cause = f"has no column '{_VERSION_COLUMN}'" if "".join(lines).strip() else "is empty"
        raise BadValueError(f"{path} {cause}, so it is not a result file of cfma simulate")
    delimiter = max(",;\t|", key=lines[start].count)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(start + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise BadValueError(f"{path}, line {start + reader.line_num}: {error}") from None
    header = [name.lower() for name in rows[0][1]]
    records = []
    for line, row in rows[1:]:
        if any(row[len(header) :]):
            raise BadValueError(
                f"{path}, line {line}: it has more cells than the header; if its numbers have "
                "decimal commas, save it with semicolons between the cells"
            )
        if any(row) and row != rows[0][1]:
            records.append((line, dict(zip(header, row, strict=False))))
    if not records:
        raise BadValueError(f"{path} has a header and no points")
    return records


def _read(path: Path) -> tuple[Curve, set[str]]:
    """Give a file's curve, and the names of its columns that are in use."""
    curves: dict[int, Curve] = {}
    columns: set[str] = set()
    for line, record in _records(path):
        try:
            curve = _parse(record)
        except ValueError as error:
            raise BadValueError(f"{path}, line {line}: {error}") from None
        if curve.run != next(iter(curves.values()), curve).run:
            raise BadValueError(
                f"{path}, line {line}: it is from another link or seed than the lines above; "
                "keep each run in a file of its own"
            )
        key = snr_key(curve.points[0].snr_db)
        curves[key] = max(curves.get(key, curve), curve, key=lambda c: c.points[0].frames)
        columns |= {name or "(no name)" for name, cell in record.items() if cell}
    points = tuple(curves[key].points[0] for key in sorted(curves))
    return replace(curve, points=points), columns


def _parse(record: dict[str, str]) -> Curve:
    """Read one row as a curve of one point."""

    def cell(name: str) -> str:
        if name not in record:
            raise BadValueError(
                f"it has no '{name}'; a column was removed, or the line is cut short"
            )
        if "\N{REPLACEMENT CHARACTER}" in record[name]:
            raise BadValueError(
                f"its '{name}' is in an unknown encoding; save the file as UTF-8 CSV"
            )
        return record[name]

    def real(name: str, blank: float | None = None) -> float:
        if not cell(name) and blank is not None:
            return blank
        text = cell(name).replace("−", "-")
        if "," in text and "." in text:  # The last is the decimal mark, and the other groups.
            text = text.replace(min(",.", key=text.rindex), "")
        try:
            value = float(re.sub(r"[\s'’]", "", text).replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise BadValueError(f"{name} is {cell(name)!r}; it must be a number")
        return value

    def count(name: str) -> int:
        # 1.000 is read as a thousand. If that is wrong, the checksum says so.
        if cell(name).isdecimal() or _GROUPED.fullmatch(cell(name)):
            return int(re.sub(r"\D", "", cell(name)))
        return round(real(name))

    def counts(name: str) -> tuple[int, ...]:
        size = sum(bool(re.fullmatch(rf"{name}_\d+", column)) for column in record)
        return tuple(count(f"{name}_{i}") for i in range(max(size, 1)))

    if real(_VERSION_COLUMN) != VERSION:
        raise BadValueError(
            f"its format is version {cell(_VERSION_COLUMN)}, and this cfma reads version "
            f"{VERSION}; a newer file needs a newer cfma"
        )
    point = Point(
        snr_db=real("snr_db"),
        ebn0_db=real("ebn0_db", math.nan),
        predicted_fer=real("predicted_fer", math.nan),
        frame_bits=count("frame_bits"),
        frames=count("frames"),
        frame_errors=count("frame_errors"),
        user_frame_errors=counts("user_frame_errors"),
        user_bit_errors=counts("user_bit_errors"),
        stage_errors=counts("stage_errors"),
        stop=cell("stop").lower(),
        seconds=real("seconds"),
    )
    run = cell("run").lower()
    if point.stop not in STOPS:
        raise BadValueError(f"stop is {point.stop!r}; it must be one of {', '.join(STOPS)}")
    if cell("check").lower() != _check(run, point):
        raise BadValueError(
            "its SNR and counts do not match its checksum; they were edited, or rounded by a "
            "spreadsheet's number format"
        )
    return Curve(cell("link"), run, count("seed"), real("min_snr_db", math.nan), (point,))
