"""Writes a link, its samples and gains, and the bits that decode.c should find in them."""

import numpy as np

import cfma

link = cfma.design(cfma.Rayleigh(users=2, antennas=4), rates=[3, 3], snr_db=25, n=256)
link.save("link.json")

rng = np.random.default_rng(0)
bits = [rng.integers(0, 2, (100, size)) for size in link.message_bits]
x = [link.transmitter(k).encode(bits[k]) for k in range(link.users)]
h = link.channel_model.sample(100, rng)
link.channel(x, rng, h=h).astype(np.complex64).tofile("samples.bin")
h.astype(np.complex64).tofile("gains.bin")
for k in range(link.users):
    np.packbits(bits[k], axis=-1).tofile(f"sent{k}.bin")
