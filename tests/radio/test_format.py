"""The signal is what aligned/layout.py says, for every kind of link that can carry files."""

import hashlib
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from links import KINDS, small_link

import cfma
from cfma.radio import StreamReceiver, receive, transmit
from cfma.radio.aligned import layout

STORED = Path(__file__).parent / "version1"


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


def signs(data):
    return 1.0 - 2 * np.unpackbits(np.frombuffer(data, np.uint8))


def plain_signal(link, user, data):
    def word(field, context=b""):
        bits = signs(field + struct.pack("<I", zlib.crc32(context + field))[:3])
        return np.tile(bits, 16) * signs(hashlib.shake_128(b"cfma word").digest(128))

    identity = b"\x01" + bytes.fromhex(link.fingerprint)[:4]
    length = word(struct.pack("<Q", len(data))[:5], identity + bytes([user]))
    turns = np.zeros((16 * link.users, 64))
    turns[user :: link.users] = np.sqrt(link.users) * length.reshape(16, 64)
    sync = signs(2 * hashlib.shake_128(b"cfma sync").digest(64))
    amplitude = np.sign(link.gains[user]) * np.sqrt(link.power)
    values = list(amplitude * np.concatenate([sync, word(identity), turns.ravel()]))

    payload = link.message_bits[user] // 8 - 4
    for frame, start in enumerate(range(0, len(data), payload)):
        part = data[start : start + payload].ljust(payload, b"\0")
        part += struct.pack("<I", crc32c(struct.pack("<QQ", 256 * len(data) + user, frame) + part))
        bits = np.unpackbits(np.frombuffer(part, np.uint8), count=link.message_bits[user])
        values += list(link.transmitter(user).encode(bits, first_frame=frame))
    bodies = np.array(values + [0.0] * (-len(values) % 1024)).view(complex).reshape(-1, 512)
    pilots = amplitude * (1 + 1j) * 1j ** np.outer(range(4), range(4)).ravel()
    return np.concatenate([np.append(pilots, body) for body in bodies])


@pytest.fixture(scope="module")
def awkward():
    """A link with a negative gain, and frames that fill neither bytes nor bodies."""
    return cfma.design(gains=[1, -1.5], rates=[1.3, 1.7], snr_db=22, n=256)


def test_the_signal_follows_the_specification(awkward, send, backend):
    assert crc32c(b"123456789") == 0xE3069283
    sent = send(awkward, [333, 100])
    for user in range(2):
        expected = plain_signal(awkward, user, sent.data[user])
        np.testing.assert_allclose(sent.signals[user], expected, atol=1e-5)


def test_a_stored_version_1_recording(tmp_path):
    link = cfma.Link.load(STORED / "link.json")
    assert receive(link, STORED / "air.sigmf-meta", tmp_path).ok
    assert (tmp_path / "user0.bin").read_bytes() == bytes(range(256))
    assert (tmp_path / "user1.bin").read_bytes() == b"Compute, then forward."


def test_power_and_overhead(link, send):
    frames = 600
    signal = send(link, [188 * frames, 0]).signals[0]
    assert np.mean(np.abs(signal) ** 2) / 2 == pytest.approx(link.power, rel=0.01)
    assert 1 - frames * link.n / (2 * len(signal)) < 0.06


@pytest.mark.parametrize("sizes", [(0, 0), (0, 1), (188, 189), (13_000, 0), (500, 100_000)])
def test_files_of_any_lengths(link, send, decode, sizes):
    sent = send(link, sizes)
    files, report = decode(link, [sent.air(delay=3)])
    assert report.ok and files == sent.data


@pytest.mark.parametrize(
    "options",
    [
        {"gains": [1], "rates": [0.25]},
        {"gains": [1, -1], "rates": [1, 1], "n": 64},
        {"gains": [1, 1, 1], "rates": [1, 1.1, 1.2], "n": 256},
        {"gains": 2.0 ** np.arange(8), "rates": [0.35] * 8, "n": 128, "scheme": "sic"},
        {"gains": [1, 30], "rates": [1, 3], "n": 256, "scheme": "sic"},
        {"gains": [1], "rates": [6], "n": 2048},
        {"gains": [1, 1], "rates": [2, 2], "n": 33, "lattice": "Z"},
        {"gains": [1, 2], "rates": [1, 2], "n": 64, "lattice": "E8"},
        {"gains": [1, 1], "rates": [1, 1], "n": 128, "list_size": 4},
    ],
)
def test_other_links(send, decode, options):
    link = cfma.design(**options, fer=1e-3)
    sent = send(link, [700 * (user + 1) + 1 for user in range(link.users)])
    y = sent.air(delay=100, noise=0.7)
    files, report = decode(link, [y * np.exp(1j * (1 + 1e-4 * np.arange(len(y))))])
    assert report.ok and files == sent.data


def test_the_same_code_at_another_power_decodes(link, sent, decode):
    assert decode(link.at(snr_db=link.snr_db - 2), [sent.air()])[0] == sent.data


def test_another_link_is_named(link, send, decode):
    other = small_link("one user")
    with pytest.raises(ValueError, match=f"another link.*{other.fingerprint[:8]}"):
        decode(link, [send(other, [0]).air()])


def test_a_newer_format_is_named(link, send, decode, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(layout, "VERSION", 2)
        sent = send(link, [10, 10])
    with pytest.raises(ValueError, match="format version 2"):
        decode(link, [sent.air()])


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("relay", "relay"),
        ("dirty", "dirty"),
        ("two receivers", "2 receivers"),
        (0.125, "at least 0.25"),
    ],
)
def test_links_that_cannot_carry_files(tmp_path, kind, cause):
    link = small_link(kind) if kind in KINDS else cfma.design([1], [kind], snr_db=9, n=256)
    with pytest.raises(ValueError, match=cause):
        transmit(link, __file__, tmp_path / "x", user=0)
    with pytest.raises(ValueError, match=cause):
        StreamReceiver(link)
