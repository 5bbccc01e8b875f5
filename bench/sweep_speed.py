"""Whole sweeps at 4 × 4 beside those of any commit, and a wideband one beside its own receiver.

    python bench/sweep_speed.py 8a12cd7            installs that commit under build/, once
    python bench/sweep_speed.py --python PYTHON    takes the cfma of an existing interpreter

Each link has 3 bits a user, and runs on one worker at its power for an error rate of 1e-2. The
other side designs the flat links. The sides take turns, and each figure is the median CPU time.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from against_commit import alone, install, on_cores

FLAT = [(1, 1), (1, 8), (8, 1), (8, 8)]  # The list size, and this side's reuse.


def cpu_seconds(call):
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def sweep(link, frames, **options):
    """Seconds for a frame, and the counts. The point's prediction is left out."""
    import cfma

    def run(count):
        return cfma.simulate(link, link.snr_db, errors=None, max_frames=count, workers=1, **options)

    run(1)
    fixed, _ = cpu_seconds(lambda: run(1024))
    seconds, curve = cpu_seconds(lambda: run(1024 + frames))
    (point,) = curve.points
    return (seconds - fixed) / frames, [
        point.frame_errors,
        point.user_bit_errors,
        point.stage_errors,
    ]


def serve(path, list_size, reuse, frames):
    import cfma

    if not Path(path).exists():
        cfma.design(cfma.Rayleigh(4, 4), [3] * 4, fer=1e-2, list_size=list_size).save(path)
    options = {"reuse": reuse} if reuse > 1 else {}
    with on_cores(1):
        print(json.dumps(sweep(cfma.Link.load(path), frames, **options)))


def flat(python, frames, turns):
    print("| List | Reuse | Other, µs a frame | This, µs a frame | Gain |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:

        def ask(interpreter, environment, list_size, reuse):
            job = json.dumps([f"{folder}/{list_size}.json", list_size, reuse, frames])
            command = [interpreter, __file__, "--serve", job]
            return json.loads(subprocess.check_output(command, env=environment))

        for list_size, reuse in FLAT:
            rows = []
            for _ in range(turns):
                old, old_counts = ask(python, alone(), list_size, 1)
                new, new_counts = ask(sys.executable, None, list_size, reuse)
                if reuse == 1 and old_counts != new_counts:
                    sys.exit(f"The counts differ: {old_counts} and {new_counts}")
                rows.append([old * 1e6, new * 1e6, old / new])
            old, new, gain = map(statistics.median, zip(*rows, strict=True))
            print(f"| {list_size} | {reuse} | {old:.1f} | {new:.1f} | {gain:.2f} |", flush=True)


def wideband(frames, turns):
    import numpy as np

    import cfma

    print("\n| List | Doppler, Hz | Receiver, µs | Sweep with reuse 8, µs | Ratio |")
    print("|---" * 5 + "|")
    for list_size, doppler_hz in [(1, 0), (8, 0), (8, 100)]:
        channel = cfma.TDL("C300", 4, 4, cfma.Grid(84), doppler_hz=doppler_hz)
        link = cfma.design(channel, [3] * 4, fer=1e-2, list_size=list_size)
        rng, receiver = np.random.default_rng(0), link.receiver()
        bits = [rng.integers(0, 2, (512, size), np.uint8) for size in link.message_bits]
        h = channel.sample(512, rng)
        y = link.channel([link.transmitter(k).encode(own) for k, own in enumerate(bits)], rng, h=h)
        rows = []
        for _ in range(turns):
            receiver.decode(y, packed=True, h=h)
            own = cpu_seconds(lambda: receiver.decode(y, packed=True, h=h))[0] / len(y)  # noqa: B023
            whole = sweep(link, frames, reuse=8)[0]
            rows.append([own * 1e6, whole * 1e6, whole / own])
        own, whole, ratio = map(statistics.median, zip(*rows, strict=True))
        print(f"| {list_size} | {doppler_hz} | {own:.1f} | {whole:.1f} | {ratio:.2f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("commit", nargs="?", help="any name that git knows")
    parser.add_argument("--python", help="an interpreter that has another cfma")
    parser.add_argument("--serve", type=json.loads, help=argparse.SUPPRESS)
    parser.add_argument("--frames", type=int, default=1 << 15)
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    if options.serve:
        serve(*options.serve)
        return
    if options.python or options.commit:
        flat(options.python or install(options.commit), options.frames, options.turns)
    wideband(options.frames, options.turns)


if __name__ == "__main__":
    main()
