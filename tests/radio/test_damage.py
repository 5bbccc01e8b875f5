"""Damage costs only the frames that it hits, wherever it falls, in both versions of the signal."""

import functools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import plain_uplink
import pytest

import cfma
from cfma.radio import StreamReceiver
from cfma.radio.uplink.header import header_digits, read_header

FILLS = ["nan", "inf", "huge", "wild", "zeros", "constant", "noise", "loud noise", "tone"]


@pytest.fixture(scope="module")
def burst(link, send):
    """A clean burst of either version, as (samples, antennas), and where its frames lie."""

    @functools.cache
    def burst(version, users=2, n=1024):
        if version == 1:
            own = link if users == 2 else cfma.design([1], [1.5], snr_db=20, n=1024)
            sent = send(own, [2000, 1500][:users])
            y = sent.air(delay=1500, tail=900, gains=own.gains)
            y = (y * np.exp(2e-4j * np.arange(len(y))) + 3)[:, None]
            data, first, period, body, reach = sent.data, (2 + users) * 528 + 16, 528, 512, 0
        else:
            own = cfma.Link.load(Path(__file__).parent / "uplink/version2/link.json").at(snr_db=26)
            if (users, n) != (2, 1024):
                own = cfma.design(cfma.Rayleigh(users, users), [3] * users, snr_db=26, n=n)
            data = [np.random.default_rng(k).bytes(3000 - 900 * k) for k in range(users)]
            signals = [
                plain_uplink.shaped(plain_uplink.symbols(own, k, each), 2)
                for k, each in enumerate(data)
            ]
            gains = np.array([[1, 0.8j], [0.5, -1]])[:users, :users]
            y = plain_uplink.air(signals, gains, delay=1500, tail=900, ppm=20, carrier=0.01, dc=0.1)
            first = 2 * (plain_uplink.preamble_length(users) + 44)
            period, body, reach = 2136, 2048, 12
        places = np.arange(12 * 1024 // n)[:, None] * n + [0, n - 1]
        frames = 1500 + first + places // 1024 * period + places % 1024 * body // 1024
        frames += [-reach, 1 + reach]
        return SimpleNamespace(
            link=own, y=y.astype(np.complex64), data=data, frames=frames, sps=version
        )

    return burst


def damaged(y, fill, start, length, rng, antennas=slice(None)):
    y = y.copy()
    part = y[start : start + length, antennas]
    noise = rng.standard_normal((*part.shape, 2)) @ [1, 1j] * np.abs(y).std()
    tone = np.exp(0.3j * np.arange(len(part)))[:, None] * 10 * np.abs(y).std()
    fills = {"nan": np.nan, "inf": np.inf, "huge": 3e38, "wild": 1e9 * noise, "zeros": 0}
    fills |= {"constant": 1e4, "noise": part + 3 * noise, "loud noise": part + 100 * noise}
    part[:] = {**fills, "tone": part + tone, "dc": part + 1e4}[fill]
    return y


def received(link, y, rng, every_burst):
    stream = StreamReceiver(link, every_burst=every_burst)
    cuts = np.sort(rng.integers(len(y), size=rng.choice([0, 3, 30])))
    pieces = [piece for chunk in np.split(y, cuts) for piece in stream.feed(chunk)]
    return pieces + stream.finish(), stream.report


def check_cost(sent, y, start, length, rng):
    pieces, report = received(sent.link, y, rng, every_burst=bool(rng.integers(2)))
    assert len(report.bursts) == 1 and not report.lost_bursts
    assert [user.size for user in report.users] == list(map(len, sent.data))
    hit = {i for i, (low, high) in enumerate(sent.frames) if start < high and low < start + length}
    assert {f for user in report.users for run in user.failed_frames for f in run} <= hit
    for user, offset, data in pieces:
        assert data == sent.data[user][offset : offset + len(data)]
    assert "datatype" not in str(report.notes) and "out of step with" not in str(report.notes)


def try_random_damage(burst, version, users, seed, n=1024):
    """In the preamble it is as long as docs/radio.md allows, and elsewhere of any length."""
    sent, rng = burst(version, users, n), np.random.default_rng([version, users, seed])
    first_frame, count = sent.frames[0][0], len(sent.y)
    start = int(rng.integers(first_frame + 1000 if rng.random() < 0.7 else count))
    most = {(1, 1): 600, (1, 2): 600, (2, 1): 400, (2, 2): 3000}[version, users]
    most = most if start < first_frame else 5000
    length = int(rng.choice([1, 1 + rng.integers(most), most]))
    antennas = slice(None) if rng.integers(2) else slice(-1, None)
    fill = FILLS[seed % len(FILLS)]
    print(fill, start, length, antennas)
    check_cost(sent, damaged(sent.y, fill, start, length, rng, antennas), start, length, rng)


@pytest.mark.parametrize(
    ("version", "users", "n"), [(1, 1, 1024), (1, 2, 1024), (2, 1, 1024), (2, 2, 1024), (2, 2, 256)]
)
@pytest.mark.parametrize("seeds", [range(9), pytest.param(range(9, 150), marks=pytest.mark.slow)])
def test_random_damage_and_random_chunks(burst, version, users, n, seeds):
    for seed in seeds:
        try_random_damage(burst, version, users, seed, n)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("fill", [*FILLS, "dc"])
@pytest.mark.parametrize("users", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_long_damage_before_a_burst_or_from_its_first_frame_on(burst, version, users, fill):
    sent, rng = burst(version, users), np.random.default_rng(0)
    for start, length in (0, 1500), (sent.frames[0][0], 2500 * sent.sps**2):
        check_cost(sent, damaged(sent.y, fill, start, length, rng), start, length, rng)


@pytest.mark.parametrize("antennas", [slice(None), slice(1, 2)])
def test_a_dropout_that_begins_or_ends_inside_the_pilots(burst, antennas):
    sent, rng = burst(2, 2, 256), np.random.default_rng(0)
    body = sent.frames[16][0] + 12
    for start in (*range(body - 84, body - 64, 3), *range(body - 1792, body - 1772, 4)):
        check_cost(sent, damaged(sent.y, "zeros", start, 1784, rng, antennas), start, 1784, rng)


@pytest.mark.parametrize("fill", ["nan", "zeros", "loud noise"])
@pytest.mark.parametrize("user", [0, 1])
def test_one_users_whole_sync_word_may_be_lost(burst, fill, user):
    sent, rng = burst(2), np.random.default_rng(0)
    start = 1500 + 2 * (520 + 1568 * user)
    check_cost(sent, damaged(sent.y, fill, start, 1024, rng), start, 1024, rng)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("users", [1, 2])
def test_the_frames_give_a_length_that_is_lost(burst, version, users):
    sent, rng = burst(version, users), np.random.default_rng(0)
    start, length = (1500 + 2 * 528, 528 * users) if version == 1 else (1500 + 2 * 1032, 2048)
    _, report = received(sent.link, damaged(sent.y, "zeros", start, length, rng), rng, True)
    assert report.ok and [user.size for user in report.users] == list(map(len, sent.data))
    assert "user 0's part of the preamble is damaged" in report.notes[0]


def try_false_start(sent, cut, every_burst, rng):
    pieces, report = received(sent.link, np.vstack([sent.y[:cut], sent.y[1500:]]), rng, every_burst)
    assert len(report.bursts) == 1 and all(user.ok for user in report.users)
    assert report.start == cut and report.lost_bursts <= 1
    assert b"".join(piece.data for piece in pieces if piece.user == 0) == sent.data[0]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("users", [1, 2])
def test_a_burst_after_a_preamble_that_broke_off(burst, version, users):
    sent, rng = burst(version, users), np.random.default_rng(1)
    for i, cut in enumerate(np.linspace(1600, sent.frames[0][0] - 100, 8).astype(int)):
        try_false_start(sent, cut, bool(i % 2), rng)


def test_a_header_is_mended_only_to_what_was_sent():
    rng, mended = np.random.default_rng(2), 0
    for _ in range(300):
        size, first, lost = int(rng.integers(2**20)), rng.integers(16), rng.integers(1, 9)
        digits, clear = np.array(header_digits(1, b"link", size)), np.ones(16, bool)
        clear[first : first + lost] = False
        digits[~clear] ^= rng.integers(1, 64, (~clear).sum())
        header = read_header(1, digits, clear, b"link")
        assert header == (b"link", size) or (header is None and lost > 3)
        mended += header is not None
        assert first < 5 or read_header(1, digits, clear, b"else") is None
    assert mended > 200
