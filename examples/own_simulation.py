"""cfma inside your own link simulation: here, with impulsive noise and an 8-bit ADC."""

import numpy as np

import cfma

FRAMES, BATCH = 1024, 256


def my_channel(link, x, impulse_rate, rng):
    """The users' sum, Gaussian noise of variance 1, and rare impulses three times as strong."""
    noise = rng.standard_normal(x[0].shape)
    noise[rng.random(noise.shape) < impulse_rate] *= 3
    return sum(gain * samples for gain, samples in zip(link.gains, x, strict=True)) + noise


def main():
    link = cfma.design(gains=[1, 2**0.5], rates=[1.5, 1.5], fer=1e-3)
    print(link)
    # Full scale at five deviations of the received signal: clipping hurts a mod-Λ receiver.
    adc_step = 5 * np.sqrt(1 + link.power * np.square(link.gains).sum()) / 128
    transmitters = [link.transmitter(k) for k in range(link.users)]
    receiver = link.receiver(adc_step=adc_step)
    rng = np.random.default_rng(0)

    for impulse_rate in (0, 0.01, 0.03):
        errors = 0
        for first in range(0, FRAMES, BATCH):
            bits = [rng.integers(0, 2, (BATCH, size), np.uint8) for size in link.message_bits]
            x = [tx.encode(b, first_frame=first) for tx, b in zip(transmitters, bits, strict=True)]
            y = my_channel(link, x, impulse_rate, rng)
            samples = np.clip(np.rint(y / adc_step), -128, 127).astype(np.int16)
            decoded = receiver.decode(samples, first_frame=first).bits
            errors += (np.hstack(decoded) != np.hstack(bits)).any(axis=1).sum()
        print(f"impulses in {impulse_rate:.0%} of the samples: {errors} of {FRAMES} frames wrong")


if __name__ == "__main__":
    main()
