"""The slow, plain statement of docs/arithmetic.md. It reads a link file and nothing of cfma."""

import json
from fractions import Fraction

import numpy as np

MASK64 = 2**64 - 1


def wrap(values, bits=16):
    half = 1 << (bits - 1)
    return (values + half) % (2 * half) - half


def split_mix(z):
    z = (z + 0x9E3779B97F4A7C15) & MASK64
    z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & MASK64
    z = ((z ^ z >> 27) * 0x94D049BB133111EB) & MASK64
    return z ^ z >> 31


def dither(seed, user, frames, n):
    stream = split_mix((split_mix(seed) + user) & MASK64)
    keys = [split_mix((stream + frame) & MASK64) for frame in frames]
    a, b, c, counter = (np.array([key >> 16 * i & 0xFFFF for key in keys]) for i in range(4))
    out = np.empty((len(keys), n), np.int64)
    for j in range(n):
        out[:, j] = (a + b + counter + j) & 0xFFFF
        a, b, c = b ^ b >> 5, 9 * c & 0xFFFF, ((c << 6 | c >> 10) + out[:, j]) & 0xFFFF
    return wrap(out)


def times_g(u, sign=1):
    """u·G, or with sign −1 u·G⁻¹."""
    if u.shape[-1] == 1:
        return u
    first, second = (times_g(half, sign) for half in np.split(u, 2, axis=-1))
    return np.concatenate([first + sign * second, second], axis=-1)


def int8_check_node(a, b):
    return np.maximum(np.minimum(a, b), ~np.maximum(a, b))


def int8_bit_node(a, b, odd):
    return np.clip(np.where(odd, ~a, a) + b + (b < 0), -128, 127)


def cancel(llr, free, check_node=int8_check_node, bit_node=int8_bit_node):
    """Successive cancellation down to every position. Returns b·G over the integers."""
    if not free.any():
        return np.zeros(llr.shape, np.int64)
    if len(free) == 1:
        return (llr < 0).astype(np.int64)
    half = len(free) // 2
    a, b = llr[:, :half], llr[:, half:]
    first = cancel(check_node(a, b), free[:half], check_node, bit_node)
    second = cancel(bit_node(a, b, first % 2 == 1), free[half:], check_node, bit_node)
    return np.hstack([first + second, second])


def mod_lattice(r, profile, frac_bits, llr_bits=6):
    r, top = r.astype(np.int64), int(profile.max())
    for level in range(int(profile.min()), top):
        window = (r << (16 - frac_bits - top) >> 8) & 255
        step_bit = 8 - top + level
        lost = max(6 - step_bit, 6 - llr_bits)
        phase = ((window << 6 >> step_bit) & 127) >> lost << lost | (1 << lost >> 1)
        llr = np.maximum(phase - 96, 31 - phase)
        r = r - (cancel(llr, profile <= level) << (level + frac_bits))
    return wrap(r, top + frac_bits)


def tap(values, q15):
    return wrap((values * q15 + 2**14) >> 15)


def determinant(matrix):
    if not matrix:
        return 1
    return sum(
        (-1) ** j * a * determinant([row[:j] + row[j + 1 :] for row in matrix[1:]])
        for j, a in enumerate(matrix[0])
        if a
    )


def inverse_row(matrix, k):
    """Row k of the inverse, by Cramer's rule."""
    minors = (
        [row[:k] + row[k + 1 :] for i, row in enumerate(matrix) if i != j]
        for j in range(len(matrix))
    )
    total = determinant(matrix)
    return [Fraction((-1) ** (j + k) * determinant(m), total) for j, m in enumerate(minors)]


class PlainLink:
    def __init__(self, text, receiver=0):
        self.file = json.loads(text)
        self.receiver = self.file["receivers"][receiver]
        self.n, self.frac_bits = self.file["code"]["n"], self.file["code"]["frac_bits"]
        self.users = self.file["code"]["users"]

    def profile(self, user, name):
        stands_for = {"message_low": "fine", "message_high": "shaping"}
        text = self.users[user].get(name) or self.users[user][stands_for[name]]
        return np.array([int(digit, 16) for digit in text])

    def finest(self, row, name):
        return np.min([self.profile(k, name) for k, a in enumerate(row) if a], axis=0)

    def message_digits(self, user):
        return self.digits(self.profile(user, "message_low"), self.profile(user, "message_high"))

    def digits(self, low, high):
        return [(i, digit) for i in range(self.n) for digit in range(low[i], high[i])]

    def dither(self, user, first_frame, count):
        return dither(self.file["seed"], user, range(first_frame, first_frame + count), self.n)

    def encode(self, user, bits, first_frame, interference=None):
        u = np.zeros((len(bits), self.n), np.int64)
        for column, (i, digit) in enumerate(self.message_digits(user)):
            u[:, i] += bits[:, column].astype(np.int64) << digit
        r = (times_g(u) << self.frac_bits) + self.dither(user, first_frame, len(bits))
        beta = self.file["scales"][user] / 10 ** (self.file["snr_db"] / 20)
        unit = 2.0**self.frac_bits
        if interference is not None:
            gamma = beta * self.file["cancellation"][user]
            r -= np.rint(interference * (gamma * unit)).astype(np.int64)
        return mod_lattice(r, self.profile(user, "shaping"), self.frac_bits) / (beta * unit)

    def stages(self, y, first_frame, llr_bits=6):
        """For int16 samples: each stage's quantizer input, residual and sum."""
        dithers = [self.dither(k, first_frame, len(y)) for k in range(len(self.users))]
        estimates, errors, stages = [], [], []
        for row, taps in zip(self.receiver["coefficients"], self.receiver["taps"], strict=True):
            inputs = [y.astype(np.int64), *estimates]
            estimates.append(wrap(sum(tap(v, t) for v, t in zip(inputs, taps, strict=True))))
            predicted = sum(tap(e, t) for e, t in zip(errors, taps[1:], strict=True))
            shift = sum(a * d for a, d in zip(row, dithers, strict=True))
            r = wrap(estimates[-1] - predicted - shift)
            residual = mod_lattice(r, self.finest(row, "fine"), self.frac_bits, llr_bits)
            errors.append(wrap(residual + predicted))
            stages.append((r, residual, wrap(r - residual)))
        return stages

    def read(self, point, digits, shift=0):
        u = times_g(point >> self.frac_bits, -1)
        columns = [u[:, i] >> (digit + shift) & 1 for i, digit in digits]
        return np.array(columns, np.uint8).reshape(len(digits), len(u)).T

    def decode(self, y, first_frame, llr_bits=6):
        sums = [total for _, _, total in self.stages(y, first_frame, llr_bits)]
        matrix = self.receiver["coefficients"]
        if self.file["output"] == "sums":
            return [
                self.read(total, self.digits(self.finest(row, "fine"), self.finest(row, "shaping")))
                for row, total in zip(matrix, sums, strict=True)
            ]
        messages = []
        for k in range(len(self.users)):
            weights = inverse_row(matrix, k) if len(matrix) == len(self.users) else [Fraction(1)]
            shift = 0
            while any((w * 2**shift).denominator % 2 == 0 for w in weights):
                shift += 1
            scaled = [w * 2**shift for w in weights]
            mix = [w.numerator * pow(w.denominator, -1, 2**16) for w in scaled]
            point = wrap(sum(m * total for m, total in zip(mix, sums, strict=True)))
            messages.append(self.read(point, self.message_digits(k), shift))
        return messages
