"""Every form of recording gives the same samples, and every bad one a message with its cause."""

import json
import os
import struct
import threading

import numpy as np
import pytest
import sigmf
from recording_files import RAMP, capture_list, encode, metadata, pair, received
from scipy.io import wavfile

from cfma.radio import read_recording, receive, transmit

WIDE = [
    f"c{kind}_{end}" for kind in ("f32", "f64", "i16", "i32", "u16", "u32") for end in ("le", "be")
]


DATATYPES = [*WIDE, "ci8", "cu8"]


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
