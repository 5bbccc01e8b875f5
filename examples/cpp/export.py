"""Writes what decode.cpp needs into the current folder, and the bits that it should find."""

import numpy as np

import cfma

link = cfma.design(gains=[1, 2**0.5], rates=[1.5, 1.5], fer=1e-6, n=256)
link.save("link.json")

rng = np.random.default_rng(0)
bits = [rng.integers(0, 2, (100, size)) for size in link.message_bits]
x = [link.transmitter(k).encode(bits[k]) for k in range(link.users)]
link.channel(x, rng).astype("<f4").tofile("samples.f32")
for k in range(link.users):
    np.packbits(bits[k], axis=-1).tofile(f"sent{k}.bin")
