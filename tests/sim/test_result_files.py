import csv
import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from small_links import BATCH, small_link

from cfma import Link
from cfma.sim import read_curve, simulate

VERSION_1 = Path(__file__).with_name("results_v1.csv")


def table():
    return list(csv.reader(io.StringIO(VERSION_1.read_text())))


def joined(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def each_cell(change):
    return [[change(cell) for cell in row] for row in table()]


def german(cell):
    if cell.isdecimal():
        return f"{int(cell):,}".replace(",", ".")
    return cell.replace(".", ",").upper() if re.fullmatch(r"[\d.e+-]+", cell) else cell


def with_cell(column, value):
    rows = table()
    rows[2][rows[0].index(column)] = value
    return joined(rows)


def test_version_1_stays_readable():
    curve = read_curve(VERSION_1)
    assert [point.stop for point in curve.points] == ["errors", "frames", "frames", "not run"]
    assert curve.points[0].frames == 3072
    assert curve.points[0].user_bit_errors == (5375, 9372)
    assert curve.points[2].is_upper_bound


def test_a_point_not_run_has_no_rate_in_the_file():
    row = dict(zip(table()[0], table()[-1], strict=True))
    assert [row[name] for name in ("fer", "fer_low", "fer_high", "ber")] == [""] * 4


SAVED_AGAIN = {
    "byte-order mark": lambda: joined(table()).encode("utf-8-sig"),
    "semicolons and decimal commas": lambda: joined(each_cell(german), delimiter=";").encode(),
    "quoted decimal commas": lambda: joined(each_cell(german)).encode(),
    "UTF-16 and tabs": lambda: joined(table(), delimiter="\t").encode("utf-16"),
    "blank rows": lambda: joined(r for row in table() for r in ([], row, [""] * 9)).encode(),
    "a title": lambda: ("sep=,\rRésultats\r" + joined(table(), lineterminator="\r")).encode(
        "cp1252"
    ),
    "sorted": lambda: joined(row[::-1] for row in [table()[0], *table()[:0:-1]]).encode(),
    "pasted twice": lambda: joined(table() + table()).encode(),
    "padded": lambda: joined([*row, "", ""] for row in each_cell(" {} ".format)).encode(),
}


@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_a_file_saved_by_a_spreadsheet_reads_the_same(form, tmp_path):
    (tmp_path / "r.csv").write_bytes(SAVED_AGAIN[form]())
    assert read_curve(tmp_path / "r.csv") == read_curve(VERSION_1)


DAMAGED = {
    "is empty": lambda: "",
    "no column 'cfma_results'": lambda: "snr,fer\n1,0.5\n",
    "no points": lambda: joined(table()[:1]),
    "workbook": lambda: "PK\x03\x04",
    "line 5: .* cut short": lambda: VERSION_1.read_text()[:-30],
    "line 3: .*version 4": lambda: with_cell("cfma_results", "4"),
    "line 3: .*checksum": lambda: with_cell("frames", "1E+03"),
    "line 3: snr_db is '17. Mai'": lambda: with_cell("snr_db", "17. Mai"),
    "line 3: .*UTF-8": lambda: with_cell("link", "Größe"),
    "line 3: stop is": lambda: with_cell("stop", "?"),
    "line 2: .*decimal commas": lambda: VERSION_1.read_text().replace(".", ","),
}


@pytest.mark.parametrize("message", DAMAGED)
def test_damage_is_named(message, tmp_path):
    (tmp_path / "r.csv").write_text(DAMAGED[message](), "cp1252")
    with pytest.raises(ValueError, match=message):
        read_curve(tmp_path / "r.csv")


def run(path, link=None, snr_db=15, **options):
    return simulate(link or small_link(), snr_db, max_frames=10, output=path, **options)


def scaled(gain):
    return lambda x, rng: gain * x[0]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"seed": 1}, "seed 0, not 1"),
        ({}, {"llr_bits": 4}, "4-bit LLRs"),
        ({}, {"believed_gains": [1, 1.4]}, "believed gains"),
        ({}, {"channel": scaled(1)}, "channel lambda"),
        ({"channel": scaled(1)}, {"channel": scaled(1.01)}, "another link or setup"),
    ],
)
def test_another_run_is_neither_mixed_in_nor_overwritten(first, second, message, tmp_path):
    path = tmp_path / "r.csv"
    run(path, **first)
    run(path, **first)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(path, **second)
    with pytest.raises(ValueError, match="another link"):
        run(path, small_link("sic"), **first)
    assert path.read_bytes() == before


def test_other_files_and_added_columns_are_left_alone(tmp_path):
    path = tmp_path / "r.csv"
    run(path)
    header, row = path.read_text().splitlines()
    for text in ("my notes\n", f"{header},remark\n{row},odd\n"):
        path.write_text(text)
        with pytest.raises(ValueError, match="left as it is"):
            run(path)
        assert path.read_text() == text


def test_rows_of_two_runs_are_not_read_as_one(tmp_path):
    for seed in (0, 1):
        run(tmp_path / f"{seed}.csv", seed=seed)
    both = tmp_path / "both.csv"
    both.write_text((tmp_path / "0.csv").read_text() + (tmp_path / "1.csv").read_text())
    with pytest.raises(ValueError, match="line 4: it is from another link or seed"):
        read_curve(both)


def test_a_file_keeps_the_points_of_earlier_and_simultaneous_runs(tmp_path):
    path, link = tmp_path / "r.csv", small_link()
    path.touch()
    run(path, snr_db=0.1 + 0.2, channel=link.channel, channel_name="own")

    def channel(x, rng):
        run(path, snr_db=[0.3, 14], channel=link.channel, channel_name="own")
        return link.channel(x, rng)

    run(path, channel=channel, channel_name="own")
    assert [(p.snr_db, p.frames) for p in read_curve(path).points] == [
        (0.3, 10),
        (14, 10),
        (15, 10),
    ]


def test_a_finished_file_is_not_written_again(tmp_path):
    run(tmp_path / "r.csv")
    before = (tmp_path / "r.csv").stat()
    run(tmp_path / "r.csv")
    assert os.path.samestat(before, (tmp_path / "r.csv").stat())


def stored(name, tmp_path):
    return Path(shutil.copy(VERSION_1.with_name(name), tmp_path))


def clipper(limit, gain=1.0):
    """Its noise is made of raw words, which no release of NumPy changes."""

    def channel(x, rng):
        noise = rng.bit_generator.random_raw(x[0].shape) / 2.0**64 - 0.5
        return gain * np.clip(x[0] + 2**0.5 * x[1] + 12**0.5 * noise, -limit, limit)

    return channel


LOUD = Link.load(VERSION_1.with_name("loud-link.json"))  # At 30 dB, a batch peaks near 220.


@pytest.mark.parametrize("limit", [60, 300])
@pytest.mark.parametrize("snr_db", [30, 31])
def test_a_channel_that_differs_only_on_peaks_is_another_run(limit, snr_db, tmp_path):
    path = stored("channel_v2.csv", tmp_path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another channel function: at 30 dB"):
        run(path, LOUD, snr_db, channel=clipper(limit))
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "hits",
    [
        lambda rng, p, shape: rng.random(shape) < p,
        lambda rng, p, shape: rng.uniform(size=shape) > 1 - p,
        lambda rng, p, shape: rng.random((shape[0], 1), np.float32) < 100 * p,
        lambda rng, p, shape: rng.binomial(1, p, shape),
        lambda rng, p, shape: rng.poisson(p, shape),
        lambda rng, p, shape: rng.choice(2, shape, p=[1 - p, p]),
    ],
)
def test_a_channel_that_differs_only_in_rare_events_is_another_run(hits, tmp_path):
    link = small_link()

    def run(p):
        def channel(x, rng):
            return link.channel(x, rng) + 100.0 * hits(rng, p, x[0].shape)

        return simulate(link, 15, max_frames=10, channel=channel, output=tmp_path / "r.csv")

    assert run(1e-9).points[0].frames == run(1e-9).points[0].frames == 10
    with pytest.raises(ValueError, match="another channel function"):
        run(3e-9)


def test_version_2_resumes_in_spite_of_another_machine_s_rounding(tmp_path):
    path = stored("channel_v2.csv", tmp_path)
    (point,) = run(path, LOUD, 30, channel=clipper(1000, 1 + 1e-7)).points
    assert point.frames == read_curve(path).points[0].frames == 100


@pytest.mark.parametrize("replayed", [1, 4])
def test_version_1_resumes_with_its_own_channel_only(replayed, tmp_path, monkeypatch):
    monkeypatch.setattr("cfma.sim.probes.REPLAYED_BATCHES", replayed)
    path = stored("channel_v1.csv", tmp_path)
    with pytest.raises(ValueError, match="another channel function"):
        run(path, LOUD, 30, channel=clipper(60))
    options = {"errors": None, "max_frames": BATCH + 200, "channel": clipper(1000)}
    assert simulate(LOUD, 30, output=path, **options) == simulate(LOUD, 30, **options)


def test_the_published_curve_is_repeated_to_the_bit():
    """If this fails, a seed gives other counts than it did: raise STREAM_VERSION."""
    folder = Path(__file__).parents[2] / "docs" / "results"
    published = read_curve(folder / "deep.csv")
    again = simulate(Link.load(folder / "deep.json"), published.points[0].snr_db)
    assert again.run == published.run
    for name in ("frames", "user_bit_errors", "stage_errors"):
        assert getattr(again.points[0], name) == getattr(published.points[0], name)
