"""Every sample that a file holds is read in its place, or the reader says what it left out."""

import io
import json
import os
import struct
import tarfile
import threading
import warnings
import zipfile

import numpy as np
import pytest
from recording_files import RAMP, encode, metadata, pair, received
from scipy.io import wavfile
from sigmf.convert.wav import wav_to_sigmf

from cfma.radio import channel, read_recording, receive

COUNTS = RAMP.view("<f4").astype("<i2")
FORM = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 12000, 48000, 4, 16)


def chunk(label, data):
    return label + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


def wav(*parts):
    return chunk(b"RIFF", b"WAVE" + FORM + b"".join(parts))


def read(*args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read_recording(*args, **options), " ".join(str(each.message) for each in caught)


def stored(path, data, as_pipe):
    if as_pipe:
        os.mkfifo(path)
        threading.Thread(target=path.write_bytes, args=(data,), daemon=True).start()
    else:
        path.write_bytes(data)
    return path


FIRST, SECOND = chunk(b"data", COUNTS[:60].tobytes()), chunk(b"data", COUNTS[60:].tobytes())
OTHER_FORM = wav(SECOND).replace(FORM, FORM.replace(b"\4\0\x10", b"\2\0\x08"))


@pytest.mark.parametrize("as_pipe", [False, True])
@pytest.mark.parametrize(
    ("data", "count", "said"),
    [
        (wav(FIRST, chunk(b"time", b"odd"), SECOND, chunk(b"LIST", b"INFOabc")), 100, ""),
        (wav(FIRST) + wav(SECOND), 100, ""),
        (wav(FIRST, chunk(b"LIST", b"wavl" + SECOND)), 100, ""),
        (wav(FIRST) + COUNTS[60:].tobytes(), 100, "read as samples"),
        (wav(FIRST) + OTHER_FORM, 30, "left out"),
    ],
    ids=["blocks", "joined files", "list", "stale size", "two formats"],
)
def test_wav_chunks(tmp_path, data, count, said, as_pipe):
    samples, warned = read(stored(tmp_path / "x.wav", data, as_pipe))
    assert np.array_equal(samples, RAMP[:count]) and said in warned and bool(said) == bool(warned)


def test_a_tag_after_a_wav_is_no_samples(tmp_path):
    samples, warned = read(stored(tmp_path / "x.wav", wav(FIRST) + b"TAG" + b"t" * 125, False))
    assert np.array_equal(samples, RAMP[:30]) and not warned


@pytest.mark.parametrize("as_pipe", [False, True])
def test_a_second_array_in_a_npy_file(tmp_path, as_pipe):
    both = io.BytesIO()
    np.save(both, RAMP)
    np.save(both, RAMP)
    samples, warned = read(stored(tmp_path / "x.npy", both.getvalue(), as_pipe))
    assert np.array_equal(samples, RAMP) and "left out" in warned


@pytest.mark.parametrize("kind", ["u1", "i2", "i4"])
@pytest.mark.parametrize("form", [{}, {"create_archive": True}, {"create_ncd": True}])
def test_what_the_sigmf_package_makes_of_a_wav(tmp_path, kind, form):
    counts = (COUNTS + 128 * (kind == "u1")).astype(kind).reshape(-1, 2)
    wavfile.write(tmp_path / "x.wav", 48000, counts)
    wav_to_sigmf(tmp_path / "x.wav", tmp_path / "y", **form)
    samples, warned = read(tmp_path / ("y.sigmf" if "create_archive" in form else "y"))
    assert np.array_equal(samples, RAMP) and not warned


def stamped(*rows):
    return [{"sample_start": at, "datetime": f"2025-12-31T23:59:{time}"} for at, time in rows]


@pytest.mark.parametrize(
    ("rate", "rows", "gaps", "said"),
    [
        (1e6, [(0, "00Z"), (30, "00.000035Z"), (60, "00.000066Z")], {30: 5, 60: 1}, "6 samples"),
        (1e9, [(0, "59.999999900Z"), (30, "59.999999937+00:00")], {30: 7}, "7 samples"),
        (3e6, [(0, "00.000000Z"), (31, "00.000010Z"), (62, "00.000021Z")], {}, ""),
        (1e6, [(0, "00Z"), (30, "00Z")], {}, ""),
        (1e6, [(0, "00Z"), (30, "00.000090Z"), (60, "00.000100Z")], {}, "too early"),
        (1e6, [(0, "00Z"), (30, "59Z")], {}, "not filled"),
        (None, [(0, "00Z"), (30, "00.5Z")], {}, "without core:sample_rate"),
        (1e6, [(0, "00Z"), (30, "noon")], {}, ""),
    ],
)
def test_time_stamps(tmp_path, rate, rows, gaps, said):
    path = pair(tmp_path, RAMP.tobytes(), "cf32_le", stamped(*rows), sample_rate=rate)
    samples, warned = read(path)
    expected = np.insert(RAMP, np.repeat(list(gaps), list(gaps.values())).astype(int), 0)
    assert np.array_equal(samples, expected) and said in warned and bool(said) == bool(warned)


@pytest.mark.parametrize("dropped", [500, 0])
def test_time_stamps_count_only_if_they_help(link, sent, tmp_path, dropped):
    y = np.delete(sent.air(), np.s_[10_300 : 10_300 + dropped])
    captures = stamped((0, "00Z"), (10_300, "00.010800Z"))
    path = pair(tmp_path, encode(y, "ci16_le"), "ci16_le", captures, sample_rate=1e6)
    report, _ = received(link, path, tmp_path)
    assert report.users[0].failed_frames == ((range(15, 17),) if dropped else ())
    assert ("500 samples were dropped" if dropped else "as they are stored") in report.notes[0]


def streams(folder, *each):
    for name, (samples, capture, fields) in zip("ab", each, strict=True):
        samples.tofile(folder / f"{name}.sigmf-data")
        text = metadata("cf32_le", [capture], **{"sample_rate": 1e6, **fields})
        (folder / f"{name}.sigmf-meta").write_text(text)
    return [folder / "a", folder / "b"]


@pytest.mark.parametrize(
    ("early", "late"),
    [
        (({"global_index": 1000}, {}), ({"global_index": 1007}, {})),
        (({}, {}), ({}, {"offset": 7})),
        ((stamped((0, "01Z"))[0], {}), (stamped((0, "01.000007Z"))[0], {})),
    ],
)
def test_antennas_that_start_apart_are_aligned(tmp_path, early, late):
    samples, warned = read(streams(tmp_path, (RAMP[7:], *late), (RAMP, *early)), channels=2)
    assert np.array_equal(samples, [RAMP * (np.arange(100) >= 7), RAMP])
    assert "starts 7 samples after" in warned


def test_parts_that_follow_each_other_are_no_antennas(tmp_path):
    names = streams(
        tmp_path, (RAMP, {"frequency": 1e9}, {}), (RAMP, {"frequency": 2e9}, {"offset": 100})
    )
    warned = read(names, channels=2)[1]
    assert "too far to make up for" in warned and "core:frequency differs" in warned


@pytest.mark.parametrize("rate", [682_667, float(np.float32(2.048e6 / 3)), 682_700])
def test_sample_rates_may_differ_by_rounding(tmp_path, rate):
    names = streams(tmp_path, *((RAMP, {}, {"sample_rate": r}) for r in (2.048e6 / 3, rate)))
    if rate < 682_700:
        assert np.array_equal(read_recording(names, channels=2), [RAMP, RAMP])
    else:
        with pytest.raises(ValueError, match="must share a clock"):
            read_recording(names, channels=2)


@pytest.mark.parametrize("suffix", ["sigmf", "sigmf.gz", "sigmf.zip"])
def test_an_archive_of_a_collection_in_place_and_extracted(tmp_path, suffix):
    folder, path = tmp_path / "all", tmp_path / f"all.{suffix}"
    for name, samples in ("a", RAMP), ("b", 2 * RAMP), ("spare", RAMP):
        (folder / name).mkdir(parents=True)
        samples.tofile(folder / name / f"{name}.sigmf-data")
        (folder / name / f"{name}.sigmf-meta").write_text(metadata())
    document = {"collection": {"core:streams": [{"name": "b"}, {"name": "a"}]}}
    (folder / "c.sigmf-collection").write_text(json.dumps(document))
    zipped = suffix.endswith("zip")
    with zipfile.ZipFile(path, "w") if zipped else tarfile.open(path, f"w:{suffix[6:]}") as archive:
        for file in folder.rglob("*.*"):
            (archive.write if zipped else archive.add)(file, file.relative_to(folder))
    samples, warned = read(path, channels=2)
    assert np.array_equal(samples, [2 * RAMP, RAMP]) and "spare.sigmf-data" in warned
    assert np.array_equal(read_recording(folder / "c.sigmf-collection", channels=2), samples)


@pytest.mark.parametrize("sps", ["3", 2.5, True, 0])
def test_a_stated_sps_that_is_no_count_is_refused_by_name(link, tmp_path, sps):
    path = pair(tmp_path, RAMP.tobytes())
    path.write_text(
        path.read_text().replace('"core:version"', f'"cfma:sps": {json.dumps(sps)}, "v"')
    )
    with pytest.raises(ValueError, match="cfma:sps is"):
        receive(link, path, tmp_path)
    with pytest.raises(ValueError, match="cfma:sps is"):
        channel(link, [path, path], tmp_path / "air")
