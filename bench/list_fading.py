"""Lists in fading: what skipping the hopeless frames costs and saves. It takes two minutes.

The same frames are decoded with and without the skip. The extra errors, over the slope of the
predicted curve, give the loss in dB.
"""

import dataclasses
import math
import time

import numpy as np

import cfma
from cfma.codes import PolarCode

NOISES_A_FRAME = 32
# The channel, n and the list size. Each user sends 3 bits a sample, and one frame in 30 fails.
CASES = [
    (cfma.Rayleigh(2, 2), 1024, 8),
    (cfma.Rayleigh(2, 2), 1024, 256),
    (cfma.Rayleigh(2, 1), 1024, 32),
    (cfma.Rayleigh(4, 4), 1024, 32),
    (cfma.Rayleigh(2, 2), 64, 32),
    (cfma.Rayleigh(2, 1), 256, 256),
    (cfma.Rayleigh(2, 2), 4096, 32),
]


def without_skip(link):
    sent = link._kind.sent
    lists = dataclasses.replace(sent.code.lists, hopeless_noise=math.inf)
    sent = dataclasses.replace(sent, code=PolarCode(sent.code.books, sent.code.frac_bits, lists))
    return cfma.Link(dataclasses.replace(link._kind, sent=sent))


def compare(link, most_errors=2000):
    rng, batch = np.random.default_rng(0), max(64, (1 << 18) // link.n)
    receivers = link.receiver(), without_skip(link).receiver()
    frames, errors, seconds = 0, np.zeros(2, int), np.zeros(2)
    while errors[1] < most_errors:
        if frames % (NOISES_A_FRAME * batch) == 0:
            bits = [rng.integers(0, 2, (batch, size), np.uint8) for size in link.message_bits]
            x = [link.transmitter(k).encode(own) for k, own in enumerate(bits)]
        h = link.channel_model.sample(batch, rng)
        y = link.channel(x, rng, h=h)
        for i, receiver in enumerate(receivers):
            start = time.process_time()
            out = receiver.decode(y, h=h)
            seconds[i] += time.process_time() - start
            errors[i] += (np.hstack(out.bits) != np.hstack(bits)).any(axis=1).sum()
        frames += batch
    slope = math.log(link.at(link.snr_db - 0.5).fer / link.at(link.snr_db + 0.5).fer)
    print(
        f"{link.channel_model}, n {link.n}, list {link.list_size}, {link.snr_db:.1f} dB: "
        f"predicted {link.fer:.3f}, measured {errors[0] / frames:.3f}; {errors[0]} errors in "
        f"{frames} with the skip and {errors[1]} without, "
        f"{math.log(errors[0] / errors[1]) / slope:.3f} dB; {seconds[1] / seconds[0]:.1f} times as "
        f"fast, at {frames * link.n / seconds[0] / 1e6:.1f} M samples/s",
        flush=True,
    )


if __name__ == "__main__":
    for channel, n, list_size in CASES:
        compare(cfma.design(channel, [3] * channel.users, fer=1 / 30, n=n, list_size=list_size))
