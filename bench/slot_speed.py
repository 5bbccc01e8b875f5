"""The time from a slot's grid to checked bits, beside that of the bare wideband receiver.

    python bench/slot_speed.py [--subcarriers 84] [--slots 256] [--snr-db 13.6]

Four users send 3 bits each to four antennas, with a list of 8, through the channel of
bench/slot_error_rates.py. The bare receiver is told the true gains of each sample. Both take
complex64 and give packed bits on one thread. They take turns, and the median of their CPU times
counts.
"""

import argparse
import time

import numpy as np
from slot_error_rates import air, designed, send

import cfma


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--subcarriers", type=int, default=84)
    parser.add_argument("--slots", type=int, default=256, help="in one call")
    parser.add_argument("--snr-db", type=float, default=13.6)
    parser.add_argument("--turns", type=int, default=31)
    args = parser.parse_args()
    link, rng = designed(4, 4, args.subcarriers, 3, args.snr_db), np.random.default_rng(1)
    whole, bare, grid = cfma.ofdm.SlotReceiver(link), link.receiver(), link.channel_model.grid
    bits = rng.integers(0, 2, (4, args.slots, whole.payload_bits[0]), np.uint8)
    h, Y = send(link, bits, np.arange(args.slots)[:, None].repeat(4, axis=1), rng)
    y, h = air.on_samples(Y, grid), air.on_samples(h, grid)
    calls = [lambda: whole.decode(Y, packed=True), lambda: bare.decode(y, packed=True, h=h)]
    seconds = np.empty((args.turns, 2))
    for turn, side in np.ndindex(seconds.shape):
        start = time.process_time()
        calls[side]()
        seconds[turn, side] = time.process_time() - start
    own, other = np.median(seconds, axis=0) / args.slots * 1e6
    failed = (~calls[0]().ok.all(axis=0)).sum()
    print(f"{cfma.backend()}, {args.slots} slots a call, of which {failed} fail")
    print(f"{own:.1f} µs a slot; bare receiver {other:.1f} µs; ratio of speeds {other / own:.2f}")


if __name__ == "__main__":
    main()
