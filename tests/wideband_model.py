"""Wideband and shortened links as docs/arithmetic.md states them, slow and plain, with their lists.

It reads a link file and nothing of cfma. Complex integers have a last axis for I and Q.
"""

from types import SimpleNamespace

import list_model
import numpy as np
from complex_model import (
    PlainComplexLink,
    as_complex,
    codewords,
    combination,
    paired,
    product,
)
from plain_model import cancel, mod_lattice, split_mix, tap, times_g, wrap

WEIGHTS = np.array([73, 63, 51, 41, 33, 29, 23, 17, 15, 11, 9, 7, 5, 3, 3, 1])
FIRST_CLASS = 490


def interleaved_order(n):
    """The sample that each position of the lattice is sent as."""
    order = list(range(n))
    for i in range(1, n):
        j = split_mix(i) % (i + 1)
        order[i], order[j] = order[j], order[i]
    return np.array(order)


def noise_class(variance):
    return np.clip((np.float32(variance).view(np.int32) >> 21) - FIRST_CLASS, 0, 127)


def class_variance(classes):
    """Where a class starts. A fraction lies within it."""
    return np.int32(np.floor((classes + FIRST_CLASS) * 2.0**21)).view(np.float32).astype(float)


def weighted_llr(r, level, frac_bits, classes=None, llr_bits=6):
    phase = wrap(r << 7 >> level + frac_bits, 8)
    lost = 0 if llr_bits == 6 else 7 - llr_bits
    triangle = 128 - (np.maximum(phase, ~phase) >> lost << lost + 1 | 1 << lost)
    if classes is None:
        return triangle * (63 if lost else 64) >> 8
    return triangle * WEIGHTS[np.clip(classes - 8 * level, 0, 15)] >> 8


def pad(values, axis=-1, fill=0):
    """Up to the next power of two."""
    size = values.shape[axis]
    widths = [(0, 0)] * values.ndim
    widths[axis] = 0, (1 << (size - 1).bit_length()) - size
    return np.pad(values, widths, constant_values=fill)


def run_product(values, factors, shift):
    """(frames, n, 2) values times their runs' factors, summed over the first axis and rounded."""
    length = values.shape[-2] // factors.shape[-2]
    total = (as_complex(values) * as_complex(factors).repeat(length, -1)).sum(axis=0)
    total = np.stack([total.real, total.imag], axis=-1).astype(np.int64)
    return wrap((total + (1 << shift >> 1)) >> shift)


class PlainLattice:
    """A profile of any length, with any check and the lists that follow the plain decoder."""

    def __init__(self, profile, frac_bits, rungs=(), columns=None, least_top=0):
        self.n, self.frac_bits, self.rungs = len(profile), frac_bits, rungs
        self.profile = pad(profile, fill=profile.max())
        self.columns = None if columns is None else pad(columns)
        self.top = max(least_top, int((profile + (0 if columns is None else columns > 0)).max()))
        self.digit = pad(8 - self.top + profile, fill=8)

    def plain(self, r, classes=None, llr_bits=6):
        if classes is None and self.n == len(self.profile):
            return mod_lattice(r, self.profile, self.frac_bits, llr_bits)
        for level in range(self.profile.min(), self.profile.max()):
            llr = weighted_llr(r, level, self.frac_bits, classes, llr_bits)
            llr[:, self.n :] = list_model.KNOWN
            r = r - (cancel(llr, self.profile <= level) << level + self.frac_bits)
        return wrap(r, int(self.profile.max()) + self.frac_bits)

    def listed(self, r, size, classes=None, halved=False):
        """One codeword's residual, and whether its point passes."""
        lost = self.top + self.frac_bits - 8 + halved
        window, digit = wrap(r << 8 >> lost + 8, 8 - halved), self.digit.copy()
        digit[: self.n] -= halved

        def restored(residuals):
            return r + ((residuals - window) << 8 + lost >> 8)

        def weighted(residuals, bit):
            return weighted_llr(restored(residuals), bit - 8 + self.top, self.frac_bits, classes)

        residual, passed = list_model.quantize(
            window, digit, size, self.columns, self.n, None if classes is None else weighted
        )
        return wrap(restored(residual), self.top + self.frac_bits), passed

    def adaptive(self, r, classes, hopeless, llr_bits):
        """Each codeword's residual, and whether its point passes."""
        residual = self.plain(r, classes, llr_bits)
        if self.columns is None:
            return residual, np.ones(len(r), bool)
        point = (r - residual) >> self.frac_bits
        passed = list_model.syndrome(point, self.profile, self.columns) == 0
        rungs = [(size, False) for size in self.rungs]
        if self.n >= 4096 and len(rungs) > 1 and classes is None and self.digit.min() >= 2:
            rungs.insert(-1, (min(self.rungs[-1], 16), True))
        for size, halved in rungs:
            for i in np.flatnonzero(~passed & ~hopeless):
                own = None if classes is None else classes[i]
                residual[i], passed[i] = self.listed(r[i], size, own, halved)
        return residual, passed


class PlainWidebandLink(PlainComplexLink):
    """Any complex link. A flat one has no interleaver, no weights and one run."""

    def __init__(self, text, takes_estimates=False):
        """Floats with a run for each sample meet no taps, so a plan must hold their estimates."""
        super().__init__(text)
        self.takes_estimates = takes_estimates
        self.code, channel = self.file["code"], self.file["channel"]
        self.n, self.frac_bits = self.code["n"], self.code["frac_bits"]
        self.is_wideband = channel["model"] == "tdl" or "runs" in channel
        self.order = interleaved_order(self.n) if self.is_wideband else np.arange(self.n)
        check = self.code.get("checks", [{"parity": []}])[0]
        self.parity, self.columns = check["parity"], None
        if "columns" in check:
            self.columns = np.frombuffer(bytes.fromhex(check["columns"]), ">u2").astype(np.int64)
        self.fine = self.real.profile(0, "fine")

    def digits(self, user):
        checked = [(i, self.fine[i]) for i in self.parity]
        return [place for place in self.real.message_digits(user) if place not in checked]

    def encode(self, user, bits, first_frame):
        bits = bits.reshape(2 * len(bits), -1).astype(np.int64)
        u = np.zeros((len(bits), self.n), np.int64)
        for column, (i, digit) in enumerate(self.digits(user)):
            u[:, i] += bits[:, column] << digit
        for bit, i in enumerate(self.parity):
            terms = (u >> self.fine) & (self.columns >> bit) & 1
            u[:, i] += terms.sum(axis=1) % 2 << self.fine[i]
        dither = self.real.dither(user, 2 * first_frame, len(bits))
        r = (times_g(pad(u)) << self.frac_bits) + pad(dither)
        shaping = PlainLattice(self.real.profile(user, "shaping"), self.frac_bits)
        size = self.code.get("shaping_list_size", min(self.code.get("list_size", 1), 32))
        rows = shaping.plain(r) if size == 1 else np.array([shaping.listed(v, size)[0] for v in r])
        x = as_complex(paired(rows)) / (self.beta[user] * 2**self.frac_bits)
        return x[:, np.argsort(self.order)]

    def lattice(self, cap=None):
        cap, cascade = cap or self.code.get("list_size", 1), self.code.get("cascade", [])
        rungs = [size for size in cascade if size < cap] + [cap] * (cap > 1)
        top = min(int(self.fine.mean()) + 3, 16 - self.frac_bits) if cascade else 0
        return PlainLattice(self.fine, self.frac_bits, rungs, self.columns, top)

    def estimate(self, y, plan, stage):
        if self.takes_estimates:
            return plan.estimates[stage].astype(np.int64)
        taps, shift = plan.taps[:, stage], plan.shifts[:, stage].astype(np.int64)
        if self.is_wideband:
            y = np.maximum(y, -32767)
        else:
            taps, shift = taps[:, :, None], shift[:, None]
        shift = shift.repeat(self.n // shift.shape[1], 1)[..., None]
        return run_product(y.swapaxes(0, 1), taps.swapaxes(0, 1), shift)

    def fed_back(self, residual, feedback):
        if not self.is_wideband:
            return product(residual, feedback, tap)
        return run_product(residual[None], self.by_position(feedback)[None], 8)

    def by_position(self, table):
        """From (frames, runs, ...) to (frames, n, ...)."""
        return table[:, self.order // (self.n // table.shape[1])]

    def receive(self, y, plan, first_frame, llr_bits=6, cap=None, noise=None):
        """All that follows from int16 samples and integer plans.

        ``noise`` is each stage's on I or Q, where a flat link has a ``hopeless_noise``.
        """
        dithers = [self.dither(k, first_frame, len(y)) for k in self.users]
        lattice, stages, passed = self.lattice(cap), [], []
        if self.is_wideband:
            noise = class_variance(plan.noise_classes.mean(axis=-1))
        hopeless = np.zeros((len(y), len(dithers)), bool)
        if "hopeless_noise" in self.code:
            hopeless = noise > self.code["hopeless_noise"]
        for stage in self.users:
            estimate, classes = self.estimate(y, plan, stage), None
            r = estimate[:, self.order] - combination(dithers, plan.dither_weights[:, stage])
            for earlier, (_, _, residual, _) in enumerate(stages):
                r = r - self.fed_back(residual, plan.feedback[:, stage, earlier])
            r = wrap(r)
            if self.is_wideband:
                classes = self.by_position(plan.noise_classes[:, stage].astype(np.int64))
                classes = pad(classes).repeat(2, 0)
            rows, good = lattice.adaptive(
                pad(codewords(r)), classes, hopeless[:, stage].repeat(2), llr_bits
            )
            residual = paired(rows)[:, : self.n]
            stages.append((estimate, r, residual, wrap(r - residual)))
            passed.append(good.reshape(-1, 2).all(axis=1))
        bits = self.messages([total for *_, total in stages], plan)
        return SimpleNamespace(
            stages=stages, bits=bits, user_passed=self.flags(passed, plan), hopeless=hopeless
        )

    def messages(self, sums, plan):
        points = [wrap(combination(sums, plan.inverse[:, k])) for k in self.users]
        return [
            self.real.read(pad(codewords(point)), self.digits(k)).reshape(len(point), -1)
            for k, point in enumerate(points)
        ]

    def flags(self, passed, plan):
        """A user passes if its stages do, and all those that feed them."""
        frames, users = plan.inverse.shape[:2]
        fed = plan.feedback.reshape(frames, users, users, -1).any(axis=-1)
        sound = np.transpose(passed)
        for stage in self.users:
            sound[:, stage] &= (sound | ~fed[:, stage]).all(axis=-1)
        return (sound[:, None] | ~plan.inverse.any(axis=-1)).all(axis=-1).T
