"""The radio of a complex link against its bare receiver, and its memory on a long recording.

    python bench/uplink_speed.py [speed] [memory]

Two users send 3 bits each to two antennas, at 2 samples a symbol. `memory` needs Linux, and 2.3 GiB
in the directory for temporary files.
"""

import dataclasses
import io
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cfma
from cfma.radio import Impairments, StreamReceiver
from cfma.radio.impairments import impair
from cfma.radio.uplink import UplinkAir, UplinkFormat

FRAMES = 16384
GAINS = [[1, 0.6j], [0.4 - 0.3j, -0.9]]
STEADY = Impairments(
    delay=777.7,
    frequency_offset=0.025,
    dc_offset=0.1,
    adc_bits=12,
    clock_offset_ppm=50,
    user_delays=[-0.05, 0.05],
)
CASES = {"steady": STEADY, "fading": dataclasses.replace(STEADY, doppler=1e-5)}

# VmHWM starts afresh in a new program; ru_maxrss would carry over this one's peak.
RECEIVE = """
import sys, cfma.cli
try:
    cfma.cli.main(["receive", *sys.argv[1:], "--datatype", "ci16_le"])
finally:
    print(open("/proc/self/status").read())
"""


def random_files(link, frames):
    rng = np.random.default_rng(0)
    return [rng.bytes(frames * (bits // 8 - 4)) for bits in link.message_bits]


def recording(link, files, faults):
    """The samples of `cfma transmit` and `cfma channel`, without their files."""
    layout, chunk = UplinkFormat(link, 2), 1 << 16
    air = UplinkAir(link, 2, faults, GAINS, 1, np.random.default_rng(0))
    signals = [layout.modulate(k, io.BytesIO(data), len(data)) for k, data in enumerate(files)]
    count = air.sample_count([layout.sample_count(k, len(data)) for k, data in enumerate(files)])
    for number, piece in enumerate(air.received(signals, [1, 1], count, chunk)):
        yield impair(faults, piece, number * chunk, air.rms).tobytes()


def chain(link, data, backend):
    stream = StreamReceiver(link, "ci16_le", backend=backend)
    step = 8 * stream.chunk_size
    for start in range(0, len(data), step):
        stream.feed(data[start : start + step])
    stream.finish()
    return stream.report


def seconds(call, *args, **options):
    start = time.process_time()
    call(*args, **options)
    return time.process_time() - start


def speed(link):
    """The bare receiver takes int16 at one sample a symbol, and plans each frame from its gains."""
    files, rng = random_files(link, FRAMES), np.random.default_rng(0)
    h = link.channel_model.sample(FRAMES, rng)
    bits = rng.integers(0, 256, (2, FRAMES, link.message_bits[0] // 8), np.uint8)
    y = link.channel([link.transmitter(k).encode(bits[k], packed=True) for k in range(2)], rng, h=h)
    y = np.rint(y.view(np.float32) / link.input_step).astype(np.int16).reshape(FRAMES, 2, -1, 2)
    for name, faults in CASES.items():
        data = memoryview(b"".join(recording(link, files, faults)))
        for backend in [b for b in cfma.backends() if b != "portable"] or ["portable"]:
            decode = link.receiver(adc_step=link.input_step, backend=backend).decode
            failed = sum(map(len, chain(link, data, backend).users[0].failed_frames))
            turns = [
                (seconds(chain, link, data, backend), seconds(decode, y, packed=True, h=h))
                for _ in range(9)
            ]
            whole, bare = FRAMES * link.n / np.min(turns, axis=0) / 1e6
            print(
                f"{name} {backend:8} chain {whole:.0f}, bare {bare:.0f} M symbols/s: "
                f"{whole / bare:.2f}; user 0 lost {failed} of {FRAMES} frames",
                flush=True,
            )


def memory(link):
    for size in (2**28, 2**31):
        files = random_files(link, size // (16 * 1068) + 1)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            link.save(folder / "link.json")
            with (folder / "air.iq").open("wb") as file:
                file.writelines(recording(link, files, STEADY))
            line = [sys.executable, "-c", RECEIVE, "link.json", "air.iq", "-o", "."]
            start = time.perf_counter()
            out = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=True)
            elapsed = time.perf_counter() - start
            assert [(folder / f"user{k}.bin").read_bytes() for k in range(2)] == files
        peak = int(re.search(r"VmHWM:\s*(\d+)", out.stdout)[1]) * 1024
        print(f"{size / 2**30:g} GiB: {elapsed:.1f} s, peak {peak / 1e6:.0f} MB, every byte right")


if __name__ == "__main__":
    designed = cfma.design(cfma.Rayleigh(2, 2), rates=[3, 3], fer=1e-2)
    for part in sys.argv[1:] or ("speed", "memory"):
        {"speed": speed, "memory": memory}[part](designed)
