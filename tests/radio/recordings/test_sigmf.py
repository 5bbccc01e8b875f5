"""SigMF metadata, captures, gaps and archives, as the specification has them."""

import io
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from recording_files import RAMP, capture_list, encode, metadata, pair, received

from cfma.radio import Impairments, channel, read_recording, transmit


def archive(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
            for name, data in members.items():
                zipped.writestr(name, data)
        return path
    with tarfile.open(path, "w" if path.suffix == ".sigmf" else f"w:{path.suffix[1:]}") as tar:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return path


@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.parametrize("first", [[], ["sample_start"]])
def test_header_and_trailing_bytes(tmp_path, first, offset):
    data = b"h" * 5 + RAMP[:30].tobytes() + b"h" * 3 + RAMP[30:].tobytes() + b"t" * 11
    captures = [
        {"header_bytes": 5, **dict.fromkeys(first, offset)},
        {"sample_start": offset + 30, "header_bytes": 3},
        {"sample_start": offset + 60},
    ]
    fields = {"dataset": "x.dat", "trailing_bytes": 11, "offset": offset}
    assert np.array_equal(read_recording(pair(tmp_path, data, "cf32_le", captures, **fields)), RAMP)


@pytest.mark.parametrize("captures", [[], [{}], [{}, {"frequency": 1e9}], [{"sample_start": 9}]])
def test_captures_may_be_vague(tmp_path, captures):
    path = pair(tmp_path, RAMP.tobytes(), "cf32_le", captures)
    for name in (path, tmp_path / "x.sigmf-data", tmp_path / "x"):
        assert np.array_equal(read_recording(name), RAMP)


def test_a_declared_gap_costs_only_its_own_frames(link, sent, tmp_path):
    y = np.delete(sent.air(), np.s_[10_300:10_800])
    captures = [{"global_index": 5000}, {"sample_start": 10_300, "global_index": 15_800}]
    path = pair(tmp_path, encode(y, "ci16_le"), "ci16_le", captures)
    report, _ = received(link, path, tmp_path)
    assert [user.failed_frames for user in report.users] == [(range(15, 17),)] * 2


@pytest.mark.parametrize("suffix", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
def test_archives(tmp_path, suffix):
    members = {
        "a/b/x.sigmf-data": b"head" + RAMP.tobytes(),
        "a/b/._x.sigmf-meta": b"\0",
        "a/b/x.sigmf-meta": metadata(captures=[{"header_bytes": 4}]).encode(),
    }
    path = archive(tmp_path / f"r.{suffix}", members)
    assert np.array_equal(read_recording(path), RAMP)
    path.write_bytes(path.read_bytes()[: 700 if suffix == "sigmf" else 200])
    with pytest.raises(ValueError, match="truncated"):
        read_recording(path)


def test_an_archive_from_the_sigmf_package(tmp_path):
    sigmf.fromfile(pair(tmp_path, RAMP.tobytes())).archive(str(tmp_path / "theirs.sigmf"))
    assert np.array_equal(read_recording(tmp_path / "theirs.sigmf"), RAMP)


def test_an_archive_needs_one_whole_recording(tmp_path):
    text = metadata().encode()
    with pytest.raises(ValueError, match="holds 2 recordings"):
        read_recording(archive(tmp_path / "r.sigmf", {"a.sigmf-meta": text, "b.sigmf-meta": text}))
    with pytest.raises(ValueError, match="lacks its dataset"):
        read_recording(archive(tmp_path / "r.sigmf", {"a.sigmf-meta": text}))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "cf16_le"}, "core:datatype is 'cf16_le'"),
        ({"datatype": None}, "core:datatype is None"),
        ({"num_channels": 2}, "multi-channel"),
        ({"num_channels": 10**9}, "must be 1 to 64"),
        ({"captures": [{}, {"global_index": 4}]}, "no core:sample_start"),
        ({"trailing_bytes": 9999}, "is empty"),
        ({"trailing_bytes": -1}, "core:trailing_bytes is -1"),
        ({"trailing_bytes": 3}, "truncated inside a sample"),
        ({"metadata_only": True}, "core:metadata_only"),
        ({"dataset": "./x.dat"}, "without a directory"),
        ({"captures": [{"sample_start": 5}, {"sample_start": 2}]}, "not sorted"),
        ({"captures": [{}, {"header_bytes": 4}]}, "no core:sample_start"),
    ],
)
def test_bad_metadata(tmp_path, fields, cause):
    with pytest.raises(ValueError, match=cause):
        read_recording(pair(tmp_path, RAMP.tobytes(), **fields))


@pytest.mark.parametrize(
    ("text", "cause"), [("", "is empty"), (metadata()[:30], "truncated"), ("[]", "no 'global'")]
)
def test_metadata_that_is_not_sigmf(tmp_path, text, cause):
    (tmp_path / "x.sigmf-meta").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_recording(tmp_path / "x.sigmf-meta")


def test_metadata_with_a_byte_order_mark(tmp_path):
    path = pair(tmp_path, RAMP.tobytes())
    path.write_text(metadata(), "utf-8-sig")
    assert np.array_equal(read_recording(path), RAMP)


@pytest.mark.filterwarnings("error:Found undeclared")
@pytest.mark.parametrize("suffix", ["sigmf-meta", "sigmf"])
@pytest.mark.parametrize(("bits", "datatype"), [(None, "cf32_le"), (9, "ci16_le"), (24, "ci32_le")])
def test_what_we_write_is_valid_sigmf(link, sent, tmp_path, suffix, bits, datatype):
    (tmp_path / "file").write_bytes(b"abc")
    own = transmit(link, tmp_path / "file", tmp_path / f"own.{suffix}", user=0, sample_rate=2e6)
    recordings, faults = [own, sent.recordings[1]], Impairments(adc_bits=bits)
    air = channel(link, recordings, tmp_path / f"air.{suffix}", faults)
    for path, expected in ((own, "cf32_le"), (air, datatype)):
        theirs = sigmf.fromfile(path, autoscale=False)
        theirs.validate()
        assert theirs.get_global_field("core:datatype") == expected
        assert theirs.get_global_field("core:sample_rate") == 2e6
        assert np.array_equal(theirs.read_samples(), read_recording(path))


@pytest.mark.parametrize(
    ("offset", "starts"), [(2, (0, 30)), (30, (0, 30)), (20, (20, 50)), (500, (0, 530))]
)
def test_starts_count_from_the_offset_or_from_the_file(tmp_path, offset, starts):
    data = b"head" + RAMP[:30].tobytes() + b"head" + RAMP[30:].tobytes()
    captures = capture_list(*((start, None, 4) for start in starts))
    assert np.array_equal(
        read_recording(pair(tmp_path, data, "cf32_le", captures, offset=offset)), RAMP
    )


@pytest.mark.parametrize(
    ("offset", "rows", "gaps"),
    [
        (0, [(0, 0), (30, 35), (60, 72)], {30: 5, 60: 7}),
        (0, [(0,), (30, 35)], {30: 5}),
        (0, [(0, 0), (30, 35), (30, 35)], {30: 5}),
        (0, [(0, 0), (30, 32), (30, 35)], {30: 5}),
        (0, [(0, 900), (20,), (30, 935), (40,), (60, 965)], {30: 5}),
        (1000, [(1000,), (1030, 1035)], {30: 5}),
        (1000, [(0, 1000), (30, 1035)], {30: 5}),
        (1000, [(0,), (30, 1035)], {30: 5}),
        (1000, [(0,), (30, 35)], {30: 5}),
        (0, [(0, 0), (100, 10**12), (200, 10**13)], {}),
    ],
)
def test_gaps_are_filled_in_their_places(tmp_path, offset, rows, gaps):
    path = pair(tmp_path, RAMP.tobytes(), "cf32_le", capture_list(*rows), offset=offset)
    expected = np.insert(RAMP, np.repeat(list(gaps), list(gaps.values())).astype(int), 0)
    assert np.array_equal(read_recording(path), expected)


@pytest.mark.parametrize(
    "rows", [[(0, 0), (5, 6 + 2**24)], [(i, i * 2**24) for i in range(100)], [(0,), (1, 2**63)]]
)
def test_gaps_beyond_the_limit_are_refused(tmp_path, rows):
    with pytest.raises(ValueError, match=r"gap of \d+ samples .* not filled"):
        read_recording(pair(tmp_path, RAMP.tobytes(), "cf32_le", capture_list(*rows)))


def test_a_long_gap_between_bursts_is_named(link, sent, tmp_path):
    y = sent.air()
    captures = capture_list((0, 0), (len(y), 10**12))
    path = pair(tmp_path, encode(np.tile(y, 2), "ci16_le"), "ci16_le", captures)
    report, _ = received(link, path, tmp_path)
    assert report.ok and len(report.bursts) == 2 and "not filled" in report.notes[0]


@pytest.mark.parametrize(
    ("fields", "remark"),
    [
        ({"captures": capture_list((0, 500), (30, 0))}, "goes back at sample 30"),
        ({"captures": [{"frequency": 1e9}, {"sample_start": 9, "frequency": 2e9}]}, "retuned"),
        ({"extensions": [{"name": "x", "version": "1.0.0", "optional": False}]}, "extension 'x'"),
    ],
)
def test_oddities_get_a_warning(tmp_path, fields, remark):
    with pytest.warns(UserWarning, match=remark):
        assert np.array_equal(read_recording(pair(tmp_path, RAMP.tobytes(), **fields)), RAMP)


def test_a_sparse_member_is_refused(tmp_path):
    with tarfile.open(tmp_path / "r.sigmf", "w") as tar:
        for name, data in (("x.sigmf-meta", metadata().encode()), ("x.sigmf-data", bytes(8))):
            member = tarfile.TarInfo(name)
            member.size = len(data)
            if name.endswith("data"):
                member.pax_headers = {"GNU.sparse.map": "0,8", "GNU.sparse.size": str(2**20)}
            tar.addfile(member, io.BytesIO(data))
    with pytest.raises(ValueError, match="sparse"):
        read_recording(tmp_path / "r.sigmf")
