"""What the radio of a complex link loses against the bare receiver that is given the true gains.

    python bench/uplink_loss.py [CASE...]

Two users send 3 bits each to two antennas. Each burst has its own Rayleigh gains. The signal and
the channel are those of tests/plain_uplink.py, and not the product's.

Few gains ever lose a frame. So all the hard ones among the draws are simulated, and a random part
of the others, which counts for the rest. Both receivers meet the same gains.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

import cfma

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import plain_uplink

DRAWS, EASY, FRAMES = 20_000, 300, 8
TARGET = 1e-2
# Each user's delay is plus or minus the first, in symbols. Their phases turn against each other by
# the second, in degrees a frame.
CASES = {
    "aligned": (0, 0),
    "0.05": (0.05, 0),
    "0.05+turn": (0.05, 10),
    "0.1+turn": (0.1, 10),
}


def draws(link):
    """The gains to simulate, and the share of all draws that each stands for."""
    h = link.channel_model.sample(DRAWS, rng=0)
    hard = link.at(snr_db=link.snr_db - 3).receiver().plan(h).fer > 1e-3
    hard |= link.power * np.linalg.svd(h, compute_uv=False)[:, -1] ** 2 < 4
    chosen = np.r_[np.flatnonzero(hard), np.flatnonzero(~hard)[:EASY]]
    return h[chosen], np.where(hard[chosen], 1, (~hard).sum() / EASY) / DRAWS


def bare_errors(link, h, snr_db):
    link, rng = link.at(snr_db=snr_db), np.random.default_rng(1)
    bits = rng.integers(0, 2, (2, len(h), FRAMES, link.message_bits[0]), np.uint8)
    x = [link.transmitter(k).encode(bits[k]) for k in range(2)]
    decoded = link.receiver().decode(link.channel(x, rng, h=h[:, None]), h=h[:, None]).bits
    return (np.array(decoded) != bits).any(axis=(0, 3)).sum(axis=1)


def waveforms(link, delay, turn):
    """Files, and their signals with the clock and the carrier at each of their limits."""
    rng = np.random.default_rng(2)
    for ppm, carrier, side in itertools.product((-50, 50), (-0.05, 0.05), (-1, 1)):
        files = [rng.bytes(FRAMES * (bits // 8 - 4)) for bits in link.message_bits]
        symbols = [plain_uplink.symbols(link, *each) for each in enumerate(files)]
        _, x = plain_uplink.arrivals(
            [plain_uplink.shaped(own, 2) for own in symbols],
            delay=rng.uniform(0, 300),
            ppm=ppm,
            carrier=carrier,
            delays=[-side * delay, side * delay],
            carriers=[0, turn / 360 / link.n],
        )
        yield files, x


def radio_errors(link, h, snr_db, case):
    errors, noise = [], 10 ** ((link.snr_db - snr_db) / 20)
    pool = itertools.cycle(waveforms(link, *case))
    for seed, (gains, (files, x)) in enumerate(zip(h, pool, strict=False)):
        y = plain_uplink.recorded(x @ gains.T, noise=noise, dc=0.1, adc_bits=12, seed=seed)
        stream = cfma.radio.StreamReceiver(link, "ci16_le")
        good = np.zeros((2, len(files[0])), bool)
        try:
            pieces = stream.feed(y.view(float).astype("<i2").tobytes()) + stream.finish()
        except cfma.radio.SyncError:
            pieces = []
        for user, offset, data in pieces:
            assert data == files[user][offset : offset + len(data)]
            good[user, offset : offset + len(data)] = True
        errors.append(FRAMES - good.reshape(2, FRAMES, -1).all(axis=(0, 2)).sum())
    return np.array(errors)


def needed_snr_db(name, errors, snrs_db, shares):
    """Print the counts at two SNRs, and return where the line through them meets the target."""
    rates = []
    for snr_db in snrs_db:
        wrong = errors(snr_db)
        rates.append(wrong @ shares / FRAMES)
        print(
            f"{name:10} {snr_db:5.2f} dB: {wrong[:-EASY].sum()} of {FRAMES * (len(wrong) - EASY)} "
            f"hard frames and {wrong[-EASY:].sum()} of {FRAMES * EASY} others, FER {rates[-1]:.2e}",
            flush=True,
        )
    return np.polyval(np.polyfit(np.log(rates), snrs_db, 1), np.log(TARGET))


def main(names):
    link = cfma.design(cfma.Rayleigh(2, 2), rates=[3, 3], fer=TARGET)
    h, shares = draws(link)
    bare = needed_snr_db("bare", lambda snr: bare_errors(link, h, snr), (20.5, 21.5), shares)
    print(f"bare       needs {bare:.2f} dB")
    for name in names:
        snrs_db = np.array([21.0, 22.0]) + (CASES[name][0] > 0.05)
        own = needed_snr_db(
            name, lambda snr, name=name: radio_errors(link, h, snr, CASES[name]), snrs_db, shares
        )
        print(f"{name:10} needs {own:.2f} dB: a loss of {own - bare:.2f} dB")


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
