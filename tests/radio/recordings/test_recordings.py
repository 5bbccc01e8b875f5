"""Every form of recording gives the same samples, and every bad one a message with its cause."""

import io
import json
import os
import struct
import tarfile
import threading
import zipfile

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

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
        (np.array(["a", None]), "object"),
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


def capture_list(*rows):
    """Rows of sample_start, global_index and header_bytes, where None is left out."""
    keys = ("sample_start", "global_index", "header_bytes")
    return [{k: v for k, v in zip(keys, row, strict=False) if v is not None} for row in rows]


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


THREE = np.array([RAMP, 2 * RAMP[::-1], 1j * RAMP])
THREE_IQ = np.stack([THREE.real, THREE.imag], -1)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "array", [THREE, THREE.T, THREE_IQ, THREE_IQ.swapaxes(0, 1).astype(">i2"), THREE_IQ[0]]
)
def test_npy_in_any_layout(tmp_path, array, order):
    np.save(tmp_path / "x.npy", np.array(array, order=order))
    expected = THREE[:1] if array.shape == (100, 2) else THREE
    assert np.array_equal(read_recording(tmp_path / "x.npy", channels=len(expected)), expected)


def test_several_channels_in_every_form(tmp_path):
    for a, channel_ in enumerate(THREE):
        datatype = "ci16_be" if a else "cf32_le"
        THREE_IQ[a].astype(">i2" if a else "<f4").tofile(tmp_path / f"{a}.sigmf-data")
        (tmp_path / f"{a}.sigmf-meta").write_text(metadata(datatype))
        channel_.tofile(tmp_path / f"{a}.iq")
    streams = [{"name": "0", "hash": ""}, ["1", ""], {"name": "2", "hash": ""}]
    collection = tmp_path / "all.sigmf-collection"
    collection.write_text(json.dumps({"collection": {"core:streams": streams}}))
    THREE.T.tofile(tmp_path / "all.iq")
    wavfile.write(tmp_path / "all.wav", 48000, np.hstack(THREE_IQ))
    gap = capture_list((0, 0, 3), (50, 50))
    for name, datatype in (
        (pair(tmp_path, b"abc" + THREE.T.tobytes(), "cf32_le", gap, num_channels=3), None),
        (collection, None),
        ([tmp_path / str(a) for a in range(3)], None),
        ([tmp_path / f"{a}.iq" for a in range(3)], "cf32_le"),
        (tmp_path / "all.iq", "cf32_le"),
        (tmp_path / "all.wav", None),
    ):
        assert np.array_equal(read_recording(name, datatype, channels=3), THREE)
    os.truncate(tmp_path / "1.iq", 80)
    with pytest.raises(ValueError, match="differ in length"):
        read_recording([tmp_path / "0.iq", tmp_path / "1.iq"], "cf32_le", channels=2)
    with pytest.raises(ValueError, match="given twice"):
        read_recording([tmp_path / "0", tmp_path / "0.sigmf-data"], channels=2)


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_from_scipy(tmp_path, kind):
    wavfile.write(tmp_path / "x.dat", 48000, (THREE_IQ[0] + 128 * (kind == "u1")).astype(kind))
    assert np.array_equal(read_recording(tmp_path / "x.dat"), RAMP)


@pytest.mark.parametrize("size", [600, 0, 0xFFFFFFFF, "RF64"])
def test_wav_as_sdr_programs_write_it(tmp_path, size):
    """24 bits in the extensible format, with a chunk of odd length, and sizes left unfinished."""
    data = THREE_IQ[0].astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    form = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 48000, 288000, 6, 24, 22, 24, 3, 1)
    head = b"RIFF\0\0\0\0WAVE"
    if size in (600, "RF64"):
        data += b"LIST\4\0\0\0tail"
    if size == "RF64":
        head, size = b"RF64\0\0\0\0WAVEds64" + struct.pack("<IQQQI", 28, 0, 600, 100, 0), 2**32 - 1
    head += b"fmt \x28\0\0\0" + form + b"auxi\3\0\0\0abc\0data" + struct.pack("<I", size)
    (tmp_path / "x.wav").write_bytes(head + data)
    assert np.array_equal(read_recording(tmp_path / "x.wav"), RAMP)
    assert np.array_equal(read_recording(through_a_pipe(tmp_path / "p", head + data)), RAMP)


def test_bad_wav(tmp_path):
    path = tmp_path / "x.wav"
    wavfile.write(path, 48000, RAMP.real)
    with pytest.raises(ValueError, match="1 real-valued channel"):
        read_recording(path)
    wavfile.write(path, 48000, THREE_IQ[0])
    with pytest.raises(ValueError, match=r"WAV.*states another"):
        read_recording(path, "ci16_le")
    for length in (500, 30):
        os.truncate(path, length)
        with pytest.raises(ValueError, match="truncated"):
            read_recording(path)


@pytest.mark.parametrize(
    "true", ["cu8", "ci8", "ci16_le", "ci16_be", "cf32_le", "cf64_le", "ci32_le"]
)
def test_the_true_datatype_is_named(link, sent, tmp_path, true):
    y = sent.air(delay=500, tail=4)[:8000] * np.exp(1j)
    y[0] = 4 * abs(y).std() + abs(y).max()  # Leave some headroom.
    (tmp_path / "x").write_bytes(bytes(4096) + encode(y, true))
    for stated in {"cu8", "ci8", "ci16_le", "cu16_le", "cf32_le", "cf32_be", "cf64_le", true}:
        try:
            said = str(receive(link, tmp_path / "x", tmp_path / "out", datatype=stated).notes)
        except ValueError as error:
            said = str(error)
        assert stated == true or f"look like the datatype {true}" in said, stated
        assert stated != true or "look like" not in said
