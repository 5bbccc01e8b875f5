"""Each user's rate follows its channel, as a base station's scheduler would set it.

python examples/rate_adaptation.py [--cells 200] [--snr-db 0 10 20] [--output throughput.png]

Two users send to two antennas, on TDL-A30. The receiver estimates the gains from one slot, and asks
`plan` which pair of rates would then deliver the most bits. The users send the next slot at those
rates, by when the gains have moved a little. The picture compares this with fixed rates.
"""

import argparse
import itertools

import numpy as np

import cfma
from cfma.ofdm import SlotReceiver, SlotTransmitter

RATES = 1, 2, 3, 4, 5, 6, 7
FIXED = 2, 4, 6
SNRS_DB = 0, 4, 8, 12, 16, 20, 24
CORRELATION = 0.995  # Of the gains from one slot to the next: a Doppler shift of 45 Hz.


def one_slot(link, h, noise_var, rng):
    """Send a slot in each cell through the gains ``(cells, antennas, users, subcarriers)``."""
    transmitters = [SlotTransmitter(link, user) for user in range(link.users)]
    X = [tx.encode(rng.integers(0, 2, (len(h), tx.payload_bits))) for tx in transmitters]
    Y = np.einsum("caks,kcts->cats", h, X)
    Y += np.sqrt(noise_var / 2) * (rng.normal(size=Y.shape) + 1j * rng.normal(size=Y.shape))
    return SlotReceiver(link).decode(Y)


def delivered_bits(out):
    return sum(ok.sum() * bits.shape[-1] for ok, bits in zip(out.ok, out.bits, strict=True))


def best_links(links, out):
    """For each cell, the index of the link that promises the most bits on the estimated gains."""
    promised = [
        (1 - link.receiver().plan(out.h, out.noise_var).user_fer) @ link.message_bits
        for link in links
    ]
    return np.argmax(promised, axis=0)


def throughputs(links, snr_db, cells):
    """Mbit/s in a cell, with adapted rates and then with each fixed one."""
    rng, channel = np.random.default_rng(0), links[0].channel_model
    noise_var = links[0].power / 10 ** (snr_db / 10)
    before = channel.sample(cells, rng)
    h = CORRELATION * before + (1 - CORRELATION**2) ** 0.5 * channel.sample(cells, rng)

    chosen = best_links(links, one_slot(links[0], before, noise_var, rng))
    slots = [one_slot(links[i], h[chosen == i], noise_var, rng) for i in np.unique(chosen)]
    bits = [sum(map(delivered_bits, slots))]
    for rate in FIXED:
        bits.append(delivered_bits(one_slot(links[0].at(rates=[rate, rate]), h, noise_var, rng)))
    return np.array(bits) / cells / channel.grid.duration_s / 1e6


def plot(snrs_db, curves, path):
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.plot(snrs_db, curve, "o-" if name == "adapted" else ".--", label=name)
    axes.set(xlabel="SNR of each user (dB)", ylabel="Throughput of the cell (Mbit/s)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=200, help="draws of the channel for each SNR")
    parser.add_argument("--snr-db", type=float, nargs="+", default=SNRS_DB)
    parser.add_argument("--output", default="throughput.png", help="the picture's file")
    args = parser.parse_args(arguments)

    channel = cfma.TDL("A30", users=2, antennas=2, grid=cfma.Grid(subcarriers=84))
    link = cfma.design(channel, rates=4, user_fer=0.1, list_size=8)
    links = [link.at(rates=rates) for rates in itertools.product(RATES, repeat=2)]

    names, rows = ["adapted", *(f"{rate} bits" for rate in FIXED)], []
    print("Mbit/s at", *(f"{name:>8}" for name in names))
    for snr_db in args.snr_db:
        rows.append(throughputs(links, snr_db, args.cells))
        print(f"{snr_db:6g} dB", *(f"{value:8.2f}" for value in rows[-1]))
    curves = dict(zip(names, np.transpose(rows), strict=True))
    plot(args.snr_db, curves, args.output)
    print("The picture is in", args.output)
    return curves


if __name__ == "__main__":
    main()
