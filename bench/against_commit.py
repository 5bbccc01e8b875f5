"""Receivers and transmitters beside those of any commit, in one run.

    python bench/against_commit.py 8a12cd7            installs that commit under build/, once
    python bench/against_commit.py --python PYTHON    takes the cfma of an existing interpreter
    python bench/against_commit.py --path FOLDER      takes the built cfma that lies in a folder

Each side runs in a process of its own, on the same link file and samples, and must return the same
bits. They take turns on one core, and each ratio is the median over neighbouring turns, since each
core of a shared machine changes its speed by the second.

The real-valued link is the default one. A complex link has 3 bits a user and new Rayleigh gains
in each frame, at its power for a frame error rate of 1e-2, and its planning counts.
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

    ``packed`` is float32 or complex64 in and packed bits out. ``set-up`` is a new receiver and its
    first call, and ``encode`` is the first user's transmitter. ``link`` is "real", or as in "4x4".
    """

    n: int = 1024
    frames: int = 4096
    kind: str = "counts"
    threads: int = 1
    backend: str = ""
    link: str = "real"
    list_size: int = 1


GROUPS = {
    "targets": [
        Case(frames=2048, kind="packed", link="2x2"),
        Case(frames=1024, kind="packed", link="4x4"),
        Case(),
        Case(kind="floats"),
        Case(frames=128, kind="encode", link="4x4", list_size=8),
    ],
    "receivers": [
        Case(frames=frames, kind=kind, link=link, list_size=size)
        for link, kind in (("real", "counts"), ("4x4", "packed"))
        for size, frames in ((1, 1), (8, 1), (8, 512))
    ],
    "transmitters": [
        Case(frames=frames, kind="encode", link=link, list_size=size)
        for link in ("real", "4x4")
        for size, frames in ((1, 1), (1, 2048), (8, 1), (8, 256))
    ],
    "batches": [Case(frames=frames) for frames in (2, 4, 8, 16, 33, 64, 65, 256, 1024)],
    "lengths": [Case(n, frames) for n in (64, 256, 4096, 16384) for frames in (1, 2**22 // n)],
    "set-up": [Case(frames=frames, kind="set-up") for frames in (1, 64)],
    "threads": [Case(frames=1024, threads=threads) for threads in (1, 2)],
}
USUAL_GROUPS = ["targets", "receivers", "transmitters"]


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


def link_of(case, links):
    """The first side to ask designs the link."""
    import cfma

    path = Path(links, f"{case.link}-{case.n}-{case.list_size}.json")
    if not path.exists():
        options = {"n": case.n} | ({"list_size": case.list_size} if case.list_size > 1 else {})
        if case.link == "real":
            cfma.design([1, 2**0.5], [1.5, 1.5], fer=1e-3, **options).save(path)
        else:
            users, antennas = map(int, case.link.split("x"))
            channel = cfma.Rayleigh(users, antennas)
            cfma.design(channel, rates=[3] * users, fer=1e-2, **options).save(path)
    return cfma.Link.load(path)


def received(case, link, x, rng):
    """The samples, and what else ``decode`` needs. NumPy draws them, alike for every commit."""
    import numpy as np

    if case.link == "real":
        y = rng.standard_normal(x[0].shape, np.float32) + x[0] + np.float32(2**0.5) * x[1]
        if case.kind in ("counts", "set-up"):
            y = np.rint(y / link.input_step).clip(-32768, 32767).astype(np.int16)
        return y, {}

    def normal(columns):
        shape = (case.frames, link.channel_model.antennas, 2 * columns)
        return (rng.standard_normal(shape, np.float32) * np.float32(0.5**0.5)).view(np.complex64)

    h, y = normal(link.users), normal(case.n)
    for k, own in enumerate(x):
        y += h[:, :, k, None] * own[:, None]
    return y, {"h": h}


@functools.lru_cache(maxsize=1)
def prepared(case, links):
    """The call to time, and a checksum of its result."""
    import numpy as np

    link, rng = link_of(case, links), np.random.default_rng(0)
    bits = [rng.integers(0, 2, (case.frames, size), np.uint8) for size in link.message_bits]
    if case.kind == "encode":
        call = functools.partial(link.transmitter(0, case.threads, case.backend).encode, bits[0])
        return call, zlib.crc32(call())
    x = [link.transmitter(k).encode(own) for k, own in enumerate(bits)]
    y, options = received(case, link, x, rng)
    step = link.input_step if y.dtype == np.int16 else None
    make = functools.partial(link.receiver, case.threads, step, backend=case.backend)
    wrong = np.hstack(make().decode(y, **options).bits) != np.hstack(bits)
    if wrong.any(axis=1).mean() > 0.05:
        sys.exit(f"Too many frames are wrong on {case}")

    def set_up():
        return make().decode(y, packed=True)

    decode = functools.partial(make().decode, y, packed=case.kind != "floats", **options)
    call = set_up if case.kind == "set-up" else decode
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
def side(python, links, environment, busy, script=__file__):
    """A function that times a case in another process, and gives its checksum."""
    command = [python, script, "--serve", links]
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
    """The medians of both times, and of their ratio."""
    rows = []
    for _ in range(turns):
        (old, old_bits), (new, new_bits) = theirs(case, seconds), ours(case, seconds)
        if old_bits != new_bits:
            sys.exit(f"The two sides give different results on {case}")
        rows.append([old, new, old / new])
    return [statistics.median(column) for column in zip(*rows, strict=True)]


def add_other_options(parser):
    """The ways to name the other cfma."""
    other = parser.add_mutually_exclusive_group(required=True)
    other.add_argument("commit", nargs="?", help="any name that git knows")
    other.add_argument("--python", help="an interpreter that has another cfma")
    other.add_argument("--path", help="a folder that holds another cfma, built for this Python")
    return other


def other_side(options, script=__file__):
    """The `side` of the other cfma, and the folder of the links that it designs."""
    python = sys.executable if options.path else options.python or install(options.commit)
    environment = alone() | ({"PYTHONPATH": options.path} if options.path else {})
    links = WORK / f"links-{zlib.crc32(os.fsencode(options.path or python)):08x}"
    links.mkdir(parents=True, exist_ok=True)
    return side(python, links, environment, options.busy, script), links


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_other_options(parser).add_argument("--serve", help=argparse.SUPPRESS)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=USUAL_GROUPS)
    add_timing_options(parser)
    options = parser.parse_args()
    if options.serve:
        return serve(options.serve)
    other, links = other_side(options)
    print(
        "| Back end | Link | List | Kind | n | Frames | Threads | Other, µs | This, µs "
        "| M samples/s | Gain |\n" + "|---" * 11 + "|"
    )
    cases = [case for group in options.groups for case in GROUPS[group]]
    with other as theirs, side(sys.executable, links, None, options.busy) as ours:
        for backend in options.backends:
            for case in cases:
                old, new, gain = compare(
                    replace(case, backend=backend), theirs, ours, options.turns, options.seconds
                )
                print(
                    f"| {backend} | {case.link} | {case.list_size} | {case.kind} | {case.n} "
                    f"| {case.frames} | {case.threads} | {old * 1e6:.1f} | {new * 1e6:.1f} "
                    f"| {case.n * case.frames / new / 1e6:.0f} | {gain:.2f} |",
                    flush=True,
                )
    return None


if __name__ == "__main__":
    main()
