"""A program may end while other threads are inside the core."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import signal, sys, threading, time, numpy as np, cfma
link = cfma.Link.load(sys.argv[1])
rng = np.random.default_rng(0)
h = link.channel_model.sample(200, rng)
bits = [np.zeros((200, size), np.uint8) for size in link.message_bits]
x = [link.transmitter(k).encode(own) for k, own in enumerate(bits)]
y, points = link.channel(x, rng, h=h), rng.normal(size=(2000, 24))
receiver, transmitter = link.receiver(threads=2), link.transmitter(0)
calls = [
    lambda: receiver.decode(y, h=h),
    lambda: receiver.decode(y[0].tolist(), h=h[0]),
    lambda: receiver.plan(h),
    lambda: transmitter.encode(bits[0]),
    lambda: link.channel(x, 0, h=h),
    lambda: cfma.lattice("Leech").quantize(points),
    lambda: link.fine_lattice(0).quantize(y.real[:, 0]),
]
def repeat(call, going):
    while True:
        call()
        going.set()
for call in calls:
    going = threading.Event()
    threading.Thread(target=repeat, args=(call, going), daemon=True).start()
    going.wait()
if sys.argv[2] == "interrupt":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.raise_signal(signal.SIGINT)
sys.exit(7)
"""


@pytest.mark.parametrize(("ending", "status"), [("exit", 7), ("interrupt", -signal.SIGINT)])
def test_a_program_ends_with_its_own_status(ending, status, request):
    link = request.config.rootpath / "tests/data/link-v2-fading.json"
    command = [sys.executable, "-c", PROGRAM, link, ending]
    done = subprocess.run(command, capture_output=True, timeout=120, check=False)
    assert done.returncode == status, done.stderr
