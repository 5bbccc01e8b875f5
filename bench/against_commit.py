"""The plain receiver beside that of any commit, in one run.

    python bench/against_commit.py dd8839b            installs that commit under build/, once
    python bench/against_commit.py --python PYTHON    takes the cfma of an existing interpreter

Each side runs in a process of its own, on the same link file and samples, and must return the same
bits. They take turns on one core, and each ratio is the median over neighbouring turns, since each
core of a shared machine changes its speed by the second. The yardstick is the other side on 4096
frames of the default link.
"""

import argparse
import contextlib
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import venv
import zipfile
import zlib
from dataclasses import asdict, dataclass, replace
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "build" / "against"


@dataclass(frozen=True)
class Case:
    """``counts`` is int16 in and packed bits out, and ``floats`` is float32 in and bits out.

    ``set-up`` is a new receiver and its first call, and ``encode`` is the first user's transmitter.
    """

    n: int = 1024
    frames: int = 4096
    kind: str = "counts"
    threads: int = 1
    backend: str = ""


GROUPS = {
    "targets": [Case(), Case(frames=1), Case(n=16384, frames=256), Case(kind="floats")],
    "batches": [Case(frames=frames) for frames in (2, 4, 8, 16, 33, 64, 65, 256, 1024)],
    "lengths": [Case(n, frames) for n in (64, 256, 4096) for frames in (1, 2**22 // n)],
    "transmitter": [Case(frames=frames, kind="encode") for frames in (1, 4096)],
    "set-up": [Case(frames=frames, kind="set-up") for frames in (1, 64)],
    "threads": [Case(frames=1024, threads=threads) for threads in (1, 2)],
}


def install(commit):
    """An interpreter that has this commit's cfma."""
    git = ["git", "-C", str(ROOT)]
    name = subprocess.check_output([*git, "rev-parse", f"{commit}^{{commit}}"], text=True).strip()
    home = WORK / name[:12]
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (home / "installed").exists():
        print(f"Installing {name[:12]} in {home}", file=sys.stderr)
        venv.create(home, clear=True, with_pip=True)
        with tempfile.TemporaryDirectory() as folder:
            archive, source = Path(folder, "source.zip"), Path(folder, "source")
            subprocess.run([*git, "archive", "-o", archive, name], check=True)
            with zipfile.ZipFile(archive) as files:
                files.extractall(source)
            subprocess.run([python, "-m", "pip", "install", "-q", source], check=True, env=alone())
        (home / "installed").touch()
    return python


def alone():
    """An environment in which an interpreter sees only its own packages."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


@contextlib.contextmanager
def on_cores(count):
    """Keep to the first cores of those allowed, where the system has a way."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


@functools.lru_cache(maxsize=2)
def prepared(case, links):
    """The call to time, and a checksum of its result. The first side to ask designs the link."""
    import numpy as np

    import cfma

    path = Path(links, f"{case.n}.json")
    if not path.exists():
        cfma.design([1, 2**0.5], [1.5, 1.5], fer=1e-3, n=case.n).save(path)
    link, rng = cfma.Link.load(path), np.random.default_rng(0)
    bits = [rng.integers(0, 2, (case.frames, size), np.uint8) for size in link.message_bits]
    senders = [link.transmitter(k, case.threads, case.backend) for k in range(2)]
    x = [sender.encode(own) for sender, own in zip(senders, bits, strict=True)]
    if case.kind == "encode":
        return functools.partial(senders[0].encode, bits[0]), zlib.crc32(x[0])
    y = rng.standard_normal(x[0].shape, np.float32) + x[0] + np.float32(2**0.5) * x[1]
    if packed := case.kind != "floats":
        y = np.rint(y / link.input_step).clip(-32768, 32767).astype(np.int16)
    make = functools.partial(link.receiver, case.threads, link.input_step, backend=case.backend)

    def set_up():
        return make().decode(y, packed=True)

    call = set_up if case.kind == "set-up" else functools.partial(make().decode, y, packed=packed)
    return call, zlib.crc32(np.concatenate(call().bits, axis=-1))


def call_time(call, seconds, busy):
    """The median time of a call, or on a ``busy`` machine its least time on the CPU."""
    clock = time.thread_time if busy else time.perf_counter
    call()
    times, end = [], time.perf_counter() + seconds
    while time.perf_counter() < end or len(times) < 3:
        start = clock()
        call()
        times.append(clock() - start)
    return min(times) if busy else statistics.median(times)


def add_timing_options(parser):
    import cfma

    parser.add_argument("--backends", nargs="+", choices=cfma.backends(), default=[cfma.backend()])
    parser.add_argument("--turns", type=int, default=9)
    parser.add_argument("--seconds", type=float, default=0.04, help="for each turn of each side")
    parser.add_argument(
        "--busy", action="store_true", help="take a turn's least CPU time, on a busy machine"
    )


def serve(links):
    """Answer each line of input, a case and a duration, with the time of a call."""
    for line in sys.stdin:
        fields, seconds, busy = json.loads(line)
        case = Case(**fields)
        call, checksum = prepared(case, links)
        with on_cores(case.threads):
            elapsed = call_time(call, seconds, busy and case.threads == 1)
        print(json.dumps([elapsed, checksum]), flush=True)


@contextlib.contextmanager
def side(python, links, environment, busy):
    """A function that times a case in another process, and gives its checksum."""
    command = [python, __file__, "--serve", links]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def ask(case, seconds):
            print(json.dumps([asdict(case), seconds, busy]), file=process.stdin, flush=True)
            answer = process.stdout.readline()
            if not answer:
                sys.exit(f"{python} failed on {case}")
            return json.loads(answer)

        yield ask


def compare(case, theirs, ours, turns, seconds):
    """The medians of both times, of their ratio, and of both speeds over the yardstick's."""
    yardstick, rows = Case(backend=case.backend), []
    for _ in range(turns):
        unit = theirs(yardstick, seconds)[0] / (yardstick.n * yardstick.frames)
        (old, old_bits), (new, new_bits) = theirs(case, seconds), ours(case, seconds)
        if old_bits != new_bits:
            sys.exit(f"The two sides give different results on {case}")
        even = unit * case.n * case.frames
        rows.append([old, new, old / new, even / old, even / new])
    return [statistics.median(column) for column in zip(*rows, strict=True)]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    other = parser.add_mutually_exclusive_group(required=True)
    other.add_argument("commit", nargs="?", help="any name that git knows")
    other.add_argument("--python", help="an interpreter that has another cfma")
    other.add_argument("--serve", help=argparse.SUPPRESS)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    add_timing_options(parser)
    options = parser.parse_args()
    if options.serve:
        return serve(options.serve)
    python = options.python or install(options.commit)
    links = WORK / f"links-{zlib.crc32(os.fsencode(python)):08x}"
    links.mkdir(parents=True, exist_ok=True)
    print(
        "| Back end | Kind | n | Frames | Threads | Other, µs | This, µs | M samples/s | Gain "
        "| Other / yardstick | This / yardstick |\n" + "|---" * 11 + "|"
    )
    with (
        side(python, links, alone(), options.busy) as theirs,
        side(sys.executable, links, None, options.busy) as ours,
    ):
        for backend in options.backends:
            for case in (case for group in options.groups for case in GROUPS[group]):
                old, new, gain, before, after = compare(
                    replace(case, backend=backend), theirs, ours, options.turns, options.seconds
                )
                print(
                    f"| {backend} | {case.kind} | {case.n} | {case.frames} | {case.threads} "
                    f"| {old * 1e6:.1f} | {new * 1e6:.1f} | {case.n * case.frames / new / 1e6:.0f} "
                    f"| {gain:.2f} | {before:.3f} | {after:.3f} |",
                    flush=True,
                )
    return None


if __name__ == "__main__":
    main()
