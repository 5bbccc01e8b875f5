"""The format of result files: a CSV table with a row for each point, which survives a spreadsheet.

Version 2 adds the columns ``outage`` and ``probe``. Version 3 adds ``reuse`` and ``error_pairs``.
A file has the lowest version that holds it.
"""

import codecs
import csv
import io
import json
import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cfma._util import BadValueError, StrPath, file_path, integer
from cfma.sim.results import MAX_REUSE, STOPS, Curve, Point, snr_key

VERSION = 3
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


class Row(NamedTuple):
    """A point, and what identifies the caller's channel function there, if anything does."""

    point: Point
    probe: str


class Table(NamedTuple):
    """What a file holds. The rows are in the order of their SNRs."""

    curve: Curve
    rows: list[Row]
    foreign_columns: set[str]


def read_curve(path: StrPath) -> Curve:
    """Read a result file of ``simulate``, also after a spreadsheet has saved it again.

    Args:
        path: A CSV file of up to 16 MB, or what ``cfma simulate --json`` printed.

    Returns:
        The curve, with its points in the order of their SNRs.

    Raises:
        ValueError: If it is no result file, is of a newer version, or its counts were changed.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1], [1], fer=0.01, n=64)
        >>> _ = cfma.simulate(link, [9, 8], max_frames=100, output="read.csv")
        >>> [(point.snr_db, point.frames) for point in cfma.sim.read_curve("read.csv").points]
        [(8.0, 100), (9.0, 100)]
    """
    path = file_path("path", path)
    data = content(path)
    if (text := _text(data, path)).lstrip().startswith("{") and _VERSION_COLUMN not in text.lower():
        return _printed_curve(text, path)
    return loads(data, path).curve


def _printed_curve(text: str, path: Path) -> Curve:
    """The curve in the object that the command prints. Its points have the columns' names."""
    try:
        printed = json.loads(text)
        shared = {"link": printed["label"], "run": printed["run"], "seed": printed["seed"]}
        shared |= {"min_snr_db": printed["link"]["min_snr_db"], _VERSION_COLUMN: VERSION}
        records = [_cells(point) | shared for point in printed["points"]]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        records = []
    if not records:
        raise BadValueError(
            f"{path} is not a result file of cfma simulate, nor the whole of its --json output"
        )
    points = []
    for index, record in enumerate(records):
        try:
            curve, row = _parse({k: "" if v is None else str(v) for k, v in record.items()})
            if not 0 <= row.point.frame_errors <= row.point.frames:
                raise BadValueError("frame_errors must be from 0 to frames")
        except BadValueError as error:
            raise BadValueError(f"{path}, point {index}: {error}") from None
        points.append(row.point)
    return replace(curve, points=tuple(sorted(points, key=lambda point: point.snr_db)))


def content(path: Path) -> bytes:
    """Read a file, or enough of it to show that it is too large."""
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)


def dumps(curve: Curve, rows: Mapping[int, Row], path: Path) -> bytes:
    """Write the rows of a run. ``path`` names the file in errors."""
    probed = any(row.probe for row in rows.values())
    lines = [_row(curve, rows[key], probed) for key in sorted(rows)]
    text = io.StringIO()
    widest = max(lines, key=len)
    writer = csv.DictWriter(text, list(widest), lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    data = text.getvalue().encode()
    if len(data) > MAX_BYTES:
        raise BadValueError(f"{path} would grow past {MAX_BYTES >> 20} MB; start another file")
    return data


def _cells(values: Mapping[str, Any]) -> dict[str, object]:
    cells: dict[str, object] = {}
    for name, value in values.items():
        if name in _LISTS:
            cells |= {f"{name}_{i}": item for i, item in enumerate(value)}
        else:
            cells[name] = _cell(value)
    return cells


def _row(curve: Curve, row: Row, probed: bool) -> dict[str, object]:
    point = row.point
    return _cells(point.to_dict()) | {
        "min_snr_db": _cell(curve.min_snr_db),
        "link": curve.label,
        "seed": curve.seed,
        "run": curve.run,
        **({"probe": row.probe} if probed else {}),
        "check": _check(curve.run, row),
        _VERSION_COLUMN: 3 if point.reuse > 1 else 2 if probed or point.outage is not None else 1,
    }


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else ""
    return int(value) if isinstance(value, bool) else value


def _check(run: str, row: Row) -> str:
    """A checksum of a row's counts. Its first letter stops a spreadsheet from seeing a number."""
    point = row.point
    counts = [snr_key(point.snr_db), point.frame_bits, point.frames, point.frame_errors]
    counts += [count for name in _LISTS for count in getattr(point, name)]
    counts += [point.reuse, point.error_pairs] if point.reuse > 1 else []
    return f"c{zlib.crc32(' '.join([run + row.probe, *map(str, counts)]).encode()):08x}"


def _text(data: bytes, path: Path) -> str:
    if len(data) > MAX_BYTES:
        raise BadValueError(f"{path} is over {MAX_BYTES >> 20} MB, too large for a result file")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadValueError(f"{path} is a workbook or an archive; save it as CSV")
    encoding = next((name for mark, name in _WIDE_MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    return data.decode(encoding or "utf-8-sig", "replace")  # A title may be in any code page.


def _records(data: bytes, path: Path) -> list[tuple[int, dict[str, str]]]:
    """Find the header, and give each row under it that is not blank, with its line number."""
    lines = io.StringIO(_text(data, path), newline=None).readlines()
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


def loads(data: bytes, path: Path) -> Table:
    """Read a file's content. ``path`` names it in errors."""
    first: Curve | None = None
    rows: dict[int, Row] = {}
    columns: set[str] = set()
    for line, record in _records(data, path):
        try:
            curve, row = _parse(record)
            _verify(record, curve.run, row)
        except BadValueError as error:
            raise BadValueError(f"{path}, line {line}: {error}") from None
        first = first or curve
        if curve.run != first.run:
            raise BadValueError(
                f"{path}, line {line}: it is from another link or seed than the lines above; "
                "keep each run in a file of its own"
            )
        key = snr_key(row.point.snr_db)
        rows[key] = max(rows.get(key, row), row, key=lambda each: each.point.frames)
        columns |= {name or "(no name)" for name, cell in record.items() if cell}
    ordered = [rows[key] for key in sorted(rows)]
    curve = replace(curve, points=tuple(each.point for each in ordered))
    return Table(curve, ordered, columns - {"outage", *_row(curve, row, probed=True)})


def _parse(record: dict[str, str]) -> tuple[Curve, Row]:
    """Read one line, as a curve without points and its row."""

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
        if len(cell(name)) < 40 and (cell(name).isdecimal() or _GROUPED.fullmatch(cell(name))):
            return int(re.sub(r"\D", "", cell(name)))
        return round(real(name))

    def counts(name: str) -> tuple[int, ...]:
        size = sum(bool(re.fullmatch(rf"{name}_\d+", column)) for column in record)
        return tuple(count(f"{name}_{i}") for i in range(max(size, 1)))

    if real(_VERSION_COLUMN) not in range(1, VERSION + 1):
        raise BadValueError(
            f"its format is version {cell(_VERSION_COLUMN)}, and this cfma reads up to "
            f"version {VERSION}; a newer file needs a newer cfma"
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
        outage=real("outage") if record.get("outage") else None,
    )
    if record.get("reuse"):
        reuse = integer("reuse", count("reuse"), 1, MAX_REUSE)
        point = replace(point, reuse=reuse, error_pairs=count("error_pairs"))
    run, row = cell("run").lower(), Row(point, record.get("probe", "").lower())
    if point.stop not in STOPS:
        raise BadValueError(f"stop is {point.stop!r}; it must be one of {', '.join(STOPS)}")
    return Curve(cell("link"), run, count("seed"), real("min_snr_db", math.nan), ()), row


def _verify(record: dict[str, str], run: str, row: Row) -> None:
    if "check" not in record:
        raise BadValueError("it has no 'check'; a column was removed, or the line is cut short")
    if record["check"].lower() != _check(run, row) or not re.fullmatch(
        "(p([0-9a-f]{32})+)?", row.probe
    ):
        raise BadValueError(
            "its SNR and counts do not match its checksum; they were edited, or rounded by a "
            "spreadsheet's number format"
        )
