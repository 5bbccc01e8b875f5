"""Every form of recording gives the same samples, and every bad one a message with its cause."""

import io
import json
import os
import tarfile
import threading
import zipfile

import numpy as np
import pytest
import sigmf

from cfma.radio import Impairments, channel, read_recording, receive, transmit

WIDE = [
    f"c{kind}_{end}" for kind in ("f32", "f64", "i16", "i32", "u16", "u32") for end in ("le", "be")
]
DATATYPES = [*WIDE, "ci8", "cu8"]
RAMP = (np.arange(100) - 50 + 1j * np.arange(100)[::-1]).astype("<c8")


def encode(y, datatype):
    """Lay out samples by the specification. Integers use their whole range."""
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    values = np.column_stack([y.real, y.imag]).astype(float)
    if kind != "f":
        values = np.rint(values / np.abs(values).max() * (2 ** (bits - 1) - 1))
        values += 2 ** (bits - 1) * (kind == "u")
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def metadata(datatype="cf32_le", captures=({"sample_start": 0},), **fields):
    def core(items):
        return {f"core:{key}": value for key, value in items.items()}

    top = core({"datatype": datatype, "version": "1.2.0", **fields})
    return json.dumps({"global": top, "captures": list(map(core, captures)), "annotations": []})


def pair(folder, data, *args, **fields):
    (folder / fields.get("dataset", "x.sigmf-data")).write_bytes(data)
    (folder / "x.sigmf-meta").write_text(metadata(*args, **fields))
    return folder / "x.sigmf-meta"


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


def received(link, path, folder, **options):
    report = receive(link, path, folder / "out", **options)
    return report, [(folder / "out" / f"user{k}.bin").read_bytes() for k in range(link.users)]


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_decodes_as_sigmf_and_raw(link, sent, tmp_path, datatype):
    data = encode(sent.air(delay=77) * 1j, datatype)
    (tmp_path / "x.iq").write_bytes(data)
    report, files = received(link, pair(tmp_path, data, datatype), tmp_path)
    assert report.ok and report.start == 77 and files == sent.data
    assert received(link, tmp_path / "x.iq", tmp_path, datatype=datatype) == (report, files)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_samples_agree_with_the_sigmf_package(tmp_path, datatype):
    path = pair(tmp_path, encode(RAMP, datatype), datatype)
    scale = 1 if datatype[1] == "f" else 2 ** (int(datatype[2:].split("_")[0]) - 1)
    theirs = sigmf.fromfile(path).read_samples()
    np.testing.assert_allclose(read_recording(path) / scale, theirs, atol=1e-6)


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
    "array",
    [RAMP, RAMP.astype(">c16"), RAMP[:, None], RAMP.view("<f4").reshape(-1, 2).astype("i2")],
)
def test_npy(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    assert np.array_equal(read_recording(tmp_path / "x.npy"), RAMP)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (RAMP.real, "real-valued"),
        (RAMP.reshape(2, 50), "multi-channel"),
        (RAMP[:0], "is empty"),
        (np.array([RAMP.real, RAMP.imag]).T, "Fortran"),
        (np.array(["a", None]), "holds object"),
    ],
)
def test_bad_npy(tmp_path, array, cause):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises((ValueError, TypeError), match=cause):
        read_recording(tmp_path / "x.npy")


@pytest.mark.parametrize("length", [3, 40, 500])
def test_a_cut_npy(tmp_path, length):
    np.save(tmp_path / "x.npy", RAMP)
    os.truncate(tmp_path / "x.npy", length)
    with pytest.raises(ValueError, match="truncated"):
        read_recording(tmp_path / "x.npy")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "cf16_le"}, "core:datatype is 'cf16_le'"),
        ({"datatype": None}, "core:datatype is None"),
        ({"num_channels": 2}, "multi-channel"),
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


def test_only_raw_files_take_a_datatype(tmp_path):
    RAMP.tofile(tmp_path / "x.iq")
    with pytest.raises(ValueError, match="needs a datatype"):
        read_recording(tmp_path / "x.iq")
    with pytest.raises(ValueError, match="states another"):
        read_recording(pair(tmp_path, RAMP.tobytes()), "ci16_le")


def test_a_partial_last_sample_is_noted(link, sent, tmp_path):
    report, _ = received(link, pair(tmp_path, encode(sent.air(), "cf32_le") + b"abc"), tmp_path)
    assert report.ok and "3 bytes" in report.notes[0]


def through_a_pipe(path, data):
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=(data,), daemon=True).start()
    return path


def test_pipes(link, sent, tmp_path):
    transmit(link, through_a_pipe(tmp_path / "in", sent.data[0]), tmp_path / "x", user=0)
    assert np.array_equal(read_recording(tmp_path / "x"), sent.signals[0])
    pipe = through_a_pipe(tmp_path / "iq", encode(sent.air(), "cu8"))
    assert received(link, pipe, tmp_path, datatype="cu8")[1] == sent.data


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
