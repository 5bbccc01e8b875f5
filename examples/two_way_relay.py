"""Two users swap messages through a relay that decodes only the sum of their codewords."""

import numpy as np

import cfma

FRAMES, SNR_DB = 1024, 20


def main():
    uplink = cfma.design(gains=[1, 1], snr_db=SNR_DB, fer=1e-3, coefficients=[[1, 1]])
    downlink = cfma.design(gains=[1], rates=uplink.rates[:1], snr_db=SNR_DB, seed=1)
    both = cfma.theory.sum_capacity(uplink.gains, uplink.power) / 2
    print(f"uplink: {uplink.rates[0]:.3f} bits a user; decoding both would allow {both:.3f}")

    rng = np.random.default_rng(0)
    bits = [rng.integers(0, 2, (FRAMES, size), np.uint8) for size in uplink.message_bits]

    # Both users send at once, and the relay decodes their sum.
    y = uplink.channel([uplink.transmitter(k).encode(bits[k]) for k in range(2)], rng)
    (total,) = uplink.receiver().decode(y).bits
    wrong = (total != uplink.expected(bits)[0]).any(axis=1).sum()
    print(f"relay: {wrong} of {FRAMES} sums wrong")

    # The relay broadcasts the sum, and each user takes its own message out of it.
    broadcast = downlink.transmitter(0).encode(total)
    for me, other in ((0, 1), (1, 0)):
        (heard,) = downlink.receiver().decode(downlink.channel([broadcast], rng)).bits
        known = [bits[k] if k == me else None for k in range(2)]
        wrong = (uplink.recover(other, heard, known) != bits[other]).any(axis=1).sum()
        print(f"user {me}: {wrong} of user {other}'s {FRAMES} frames wrong")


if __name__ == "__main__":
    main()
