"""The chain from ci16_le samples to checked bytes: its speed, and its memory on a long file."""

import io
import json
import subprocess
import sys
import time

import numpy as np
import pytest

import cfma
from cfma.radio import Impairments, StreamReceiver, SyncError
from cfma.radio.aligned.layout import SEGMENT, AlignedFormat
from cfma.radio.impairments import impair
from cfma.radio.payload import payload_sizes

FRAMES = 32768
# At the usual full scale of 5, clipping would break about one frame in 100,000.
FAULTS = Impairments(
    delay=777, phase=1, frequency_offset=2e-5, dc_offset=0.1, adc_bits=10, full_scale=8
)

# VmHWM starts afresh in a new program; ru_maxrss would carry over the benchmark's own peak.
RECEIVE = """
import json, re, sys, time, cfma, cfma.cli, cfma.radio
start = time.perf_counter()
try:
    cfma.cli.main(["receive", *sys.argv[1:], "--datatype", "ci16_le"])
except SystemExit as stop:
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
    print(json.dumps([stop.code, time.perf_counter() - start, peak]))
"""


@pytest.fixture(scope="module")
def link():
    """The default link, with enough power that a million frames all pass."""
    designed = cfma.design(gains=[1, 2**0.5], rates=[1.5, 1.5], fer=1e-3)
    return designed.at(snr_db=designed.snr_db + 7)


def recording(link, files):
    """Make the samples of files of one length, a chunk at a time and with one chunk of noise."""
    layout = AlignedFormat.for_files(link)
    noise = np.random.default_rng(0).standard_normal(1 << 20, np.float32).view(np.complex64)
    rms = np.sqrt(np.sum(np.square(link.gains)) * link.power + 1)
    yield impair(FAULTS, noise[: FAULTS.delay], 0, rms)
    first = FAULTS.delay
    users = [layout.modulate(k, io.BytesIO(data), len(data)) for k, data in enumerate(files)]
    for signals in zip(*users, strict=True):
        air = sum(np.float32(h) * x for h, x in zip(link.gains, signals, strict=True))
        yield impair(FAULTS, air + noise[: len(air)], first, rms)
        first += len(air)


def random_files(link, frames):
    return [
        np.random.default_rng(k).bytes(frames * size)
        for k, size in enumerate(payload_sizes(link, 1))
    ]


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


@pytest.mark.parametrize("backend", cfma.backends())
def test_chain_against_the_bare_receiver(benchmark, report, link, backend):
    files = random_files(link, FRAMES)
    data = memoryview(np.concatenate(list(recording(link, files))).tobytes())
    bits = [np.zeros((FRAMES, count // 8), np.uint8) for count in link.message_bits]
    y = link.channel([link.transmitter(k).encode(b, packed=True) for k, b in enumerate(bits)], 0)
    y = np.rint(y / link.input_step).astype(np.int16)
    receiver = link.receiver(adc_step=link.input_step, backend=backend)

    def chain(take=len):
        stream = StreamReceiver(link, "ci16_le", backend=backend)
        step = 4 * stream.chunk_size
        for start in range(0, len(data), step):
            take(stream.feed(data[start : start + step]))
        take(stream.finish())

    pieces = []
    chain(pieces.extend)
    benchmark.pedantic(chain, rounds=3)
    assert [b"".join(p.data for p in pieces if p.user == k) for k in range(2)] == files
    turns = [(seconds(chain), seconds(lambda: receiver.decode(y, packed=True))) for _ in range(9)]
    whole, bare = np.min(turns, axis=0)
    report(f"radio chain, {backend}", y.size / whole / 1e6, "M samples/s")
    report(f"radio chain over the bare receiver, {backend}", bare / whole, "×")
    assert bare / whole >= 0.5


def test_search_through_noise(benchmark, report, link):
    noise = np.random.default_rng(0).normal(0, 100, (1 << 23, 2)).astype(np.int16)

    def search():
        stream = StreamReceiver(link)
        stream.feed(noise)
        with pytest.raises(SyncError):
            stream.finish()

    benchmark.pedantic(search, rounds=3)
    report("radio search", noise.size / min(seconds(search) for _ in range(3)) / 1e6, "M samples/s")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_2_gb_recording(benchmark, report, link, tmp_path):
    link.save(tmp_path / "link.json")
    path = tmp_path / "air.iq"

    def receive(size):
        files = random_files(link, size // (4 * SEGMENT))
        try:
            with path.open("wb") as file:
                file.writelines(chunk.data for chunk in recording(link, files))
            line = [sys.executable, "-c", RECEIVE, tmp_path / "link.json", path, "-o", tmp_path]
            out = subprocess.run(line, capture_output=True, text=True, check=True).stdout
            status, elapsed, peak = json.loads(out.splitlines()[-1])
            assert status == 0
            assert all((tmp_path / f"user{k}.bin").read_bytes() == f for k, f in enumerate(files))
        finally:
            for name in (path, *tmp_path.glob("*.bin")):
                name.unlink(missing_ok=True)
        report(f"cfma receive, {size / 2**30:g} GiB: time", elapsed, "s")
        report(f"cfma receive, {size / 2**30:g} GiB: peak memory", peak / 1e6, "MB")
        return elapsed, peak

    short, _ = receive(2**28)
    long, peak = benchmark.pedantic(receive, (2**31,), rounds=1)
    assert peak < 300e6
    assert long < 1.5 * 8 * short
