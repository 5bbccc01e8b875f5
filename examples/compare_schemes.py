"""The power that each access scheme needs for two users' rates, simulated on polar lattices.

python examples/compare_schemes.py [--quick] [--gains 1 2 --rates 2.5 1.5] [--fer 1e-3]

A scheme is a list of slots. Each slot is a `cfma.Link` that is used for a share of the frames, and
each of the link's signals is a layer that belongs to one of the two users. All schemes meet the
same terms, as averages over the frames: the users' rates, a power of at most P for each user, and
the frame error rate.
"""

import argparse
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize

import cfma
from cfma import sim, theory

POINTS = [
    ((1, 1), (0.5, 0.5)),
    ((1, 2**0.5), (1.5, 1.5)),
    ((1, 1), (3, 1)),
    ((1, 2), (2.5, 1.5)),
    ((1, 3), (2, 2)),
    ((1, 4), (2, 1.25)),
]

# Each rival's arrangements: for each slot, the owners of its layers in decoding order.
RIVALS = {
    "successive cancellation": [[(0, 1)], [(1, 0)]],
    "time sharing": [[(0, 1), (1, 0)]],
    "rate splitting": [[(0, 1, 0)], [(1, 0, 1)]],
    "orthogonal access": [[(0,), (1,)]],
    "cancellation and a slot": [[both, (one,)] for both in [(0, 1), (1, 0)] for one in (0, 1)],
}
# These floors keep a scheme from shrinking into one of the others.
LEAST_RATE, LEAST_SHARE = 1 / 16, 1 / 64
MOST_RATE = 6
# Where the optimiser starts: the first slot's share, and each layer's rate over the one before.
STARTS = list(itertools.product([0.5, 0.15, 0.85], [1.0, 0.2]))


@dataclass(frozen=True)
class Slot:
    share: float
    link: cfma.Link
    owners: tuple[int, ...]


@dataclass(frozen=True)
class Result:
    slots: list[Slot]
    power: float
    errors: int
    frames: int


class SingleUser:
    """The SINR that one layer needs, interpolated between real single-user designs.

    Its excess over capacity is a shaping loss, which depends on the rate, and a coding loss, which
    depends on the error rate.
    """

    def __init__(self, n, fer):
        def loss(rate, error):
            return math.log1p(cfma.design([1], [rate], fer=error, n=n).power) - rate * math.log(4)

        self.n = n
        rates = [LEAST_RATE, 0.25, 0.5, 1, 2, MOST_RATE]
        errors = np.minimum(fer * np.array([1e-3, 0.1, 1, 30]), 0.9)
        self.log_errors = math.log(errors[0]), math.log(errors[-1])
        self.by_rate = PchipInterpolator(rates, [loss(rate, fer) for rate in rates])
        extra = [loss(1, error) - self.by_rate(1) for error in errors]
        self.by_error = PchipInterpolator(np.log(errors), extra)

    def received(self, arrangement, rates, log_errors):
        """Each layer's received power, when the layers after it in its slot are noise."""
        sinr = np.expm1(rates * math.log(4) + self.by_rate(rates) + self.by_error(log_errors))
        powers = []
        for slot in by_slot(arrangement, sinr):
            noise = np.cumprod([1, *(1 + slot[:0:-1])])[::-1]
            powers += list(slot * noise)
        return np.array(powers)


def by_slot(arrangement, values):
    return np.split(values, np.cumsum([len(slot) for slot in arrangement])[:-1])


def optimise(model, arrangement, gains, rates, fer, starts):
    """Choose the slots' shares, and each layer's rate, power and error rate, for the least P.

    Returns P and a function that builds the slots for a multiple of the error rate.
    """
    owners = np.concatenate(arrangement)
    sizes, layers = [len(slot) for slot in arrangement], len(owners)

    def unpack(x):
        shares = np.array([x[1], 1 - x[1]] if len(sizes) == 2 else [1.0])
        return shares, np.repeat(shares, sizes), x[2 : 2 + layers], x[2 + layers :]

    def slack(x):
        _, weights, layer_rates, log_errors = unpack(x)
        received = model.received(arrangement, layer_rates, log_errors)
        power = np.bincount(owners, weights * received) / np.square(gains)
        carried = np.bincount(owners, weights * layer_rates)
        error = weights @ np.exp(log_errors)
        return np.r_[x[0] - np.log(power), carried - rates, math.log(fer / error)]

    bounds = [(None, None), (LEAST_SHARE, 1 - LEAST_SHARE)]
    bounds += [(LEAST_RATE, MOST_RATE)] * layers + [model.log_errors] * layers
    best = None
    for share, tilt in starts:
        x = np.r_[0, share, np.zeros(layers), np.full(layers, math.log(fer / max(sizes)))]
        split = tilt ** np.arange(layers)
        split *= (rates / np.bincount(owners, unpack(x)[1] * split))[owners]
        x[2 : 2 + layers] = np.clip(split, LEAST_RATE, MOST_RATE)
        x[0] -= slack(x)[:2].min()
        limits = {"type": "ineq", "fun": slack}
        x = minimize(lambda x: x[0], x, method="SLSQP", bounds=bounds, constraints=limits).x
        if slack(x).min() > -1e-5 and (best is None or x[0] < best[0]):
            best = x
    if best is None:
        return math.inf, None
    shares, weights, layer_rates, log_errors = unpack(best)
    # Whole bits a frame, rounded up so that the rates are met.
    layer_rates = layer_rates * (rates / np.bincount(owners, weights * layer_rates))[owners]
    layer_rates = np.minimum(np.ceil(layer_rates * model.n - 1e-6) / model.n, MOST_RATE)

    def build(factor):
        # A layer's own power is folded into its gain, so every link runs at 0 dB.
        amplitudes = model.received(arrangement, layer_rates, log_errors + math.log(factor)) ** 0.5
        links = [
            cfma.design(h, r, snr_db=0, scheme="sic", n=model.n)
            for h, r in zip(
                *(by_slot(arrangement, x) for x in (amplitudes, layer_rates)), strict=True
            )
        ]
        return [Slot(*fields) for fields in zip(shares, links, arrangement, strict=True)]

    return math.exp(best[0]), build


def average(slots, per_layer):
    """Each user's total of ``per_layer(link)``, averaged over the frames."""
    return sum(slot.share * np.bincount(slot.owners, per_layer(slot.link), 2) for slot in slots)


def run(slots, gains, frames, seed):
    """Send ``frames`` frames through the encoders, the channel and the receivers."""
    errors = sent = 0
    for i, slot in enumerate(slots):
        count = max(round(slot.share * frames), 1)
        link, own_seed = slot.link, 2 * seed + i
        curve = sim.simulate(link, link.snr_db, errors=None, max_frames=count, seed=own_seed)
        errors, sent = errors + curve.points[0].frame_errors, sent + curve.points[0].frames
    received = average(slots, lambda link: np.square(link.gains) * link.power)
    return Result(slots, float((received / np.square(gains)).max()), errors, sent)


def measure(build, gains, fer, frames):
    """Tune the design's error rate until a fresh run is within a quarter of the target."""
    factor = fer / sum(slot.share * slot.link.fer for slot in build(1))
    for attempt in range(5):
        result = run(build(factor), gains, frames, seed=attempt)
        miss = max(result.errors, 1) / (fer * result.frames)
        if attempt and abs(miss - 1) <= 0.25:
            break
        factor /= miss
    return result


def compare(model, gains, rates, fer, frames, starts):
    """Yield each scheme's name and `Result`."""

    def with_sums(factor):
        # Both matrices are named, because the planner by itself might choose cancellation.
        links = [
            cfma.design(
                gains, rates, fer=min(factor * fer, 0.9), n=model.n, coefficients=[(1, 1), b]
            )
            for b in [(0, 1), (1, 0)]
        ]
        return [Slot(1, min(links, key=lambda link: link.power), (0, 1))]

    yield "CFMA", measure(with_sums, gains, fer, frames)
    for name, arrangements in RIVALS.items():
        options = [
            optimise(model, each, gains, np.array(rates), fer, starts) for each in arrangements
        ]
        _, build = min(options, key=lambda option: option[0])
        if build:
            yield name, measure(build, gains, fer, frames)


def describe(slots):
    return "; ".join(
        f"{slot.share:.0%} "
        + " ".join(f"{k}:{rate:.2f}" for k, rate in zip(slot.owners, slot.link.rates, strict=True))
        for slot in slots
    )


def main(args=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gains", nargs=2, type=float, help="one operating point, with --rates")
    parser.add_argument("--rates", nargs=2, type=float, help="bits per real sample")
    parser.add_argument("--fer", type=float, default=1e-3, help="the frame error rate")
    parser.add_argument("--errors", type=int, default=200, help="expected in each run")
    parser.add_argument("--n", type=int, default=1024, help="the samples in a frame")
    parser.add_argument("--quick", action="store_true", help="one point, on short frames")
    options = parser.parse_args(args)
    if (options.gains is None) != (options.rates is None):
        parser.error("--gains and --rates go together")
    if not 1e-8 <= options.fer <= 0.1 or options.errors < 1:
        parser.error("--fer must be from 1e-8 to 0.1, and --errors at least 1")
    points = [(options.gains, options.rates)] if options.gains else POINTS
    starts = STARTS
    if options.quick:
        options.n, options.fer, options.errors = 64, 0.03, 200
        points, starts = points[-1:], STARTS[:1]

    results = {}
    try:
        model = SingleUser(options.n, options.fer)
        for gains, rates in points:
            floor = 10 * math.log10(theory.min_power(gains, rates))
            print(
                f"\ngains {gains[0]:.4g}, {gains[1]:.4g}; rates {rates[0]:g}, {rates[1]:g}; ",
                end="",
            )
            print(f"capacity needs {floor:.2f} dB")
            print(f"{'':24}{'P, dB':>7}{'errors':>8}{'frames':>9}  share of frames, user:rate")
            frames = round(options.errors / options.fer)
            for name, result in compare(model, gains, rates, options.fer, frames, starts):
                level = 10 * math.log10(result.power)
                counts = f"{result.errors:8}{result.frames:9}"
                print(f"{name:24}{level:7.2f}{counts}  {describe(result.slots)}", flush=True)
                results[tuple(gains), tuple(rates), name] = result
    except ValueError as error:
        parser.error(str(error))
    return results


if __name__ == "__main__":
    main()
