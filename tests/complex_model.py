"""The complex links of docs/arithmetic.md, slow and plain, from a link file and nothing of cfma.

Complex integers have a last axis for I and Q.
"""

import json

import numpy as np
from plain_model import PlainLink, mod_lattice, tap, wrap


def as_complex(pairs):
    return pairs[..., 0] + 1j * pairs[..., 1].astype(float)


def product(values, factors, multiply=np.multiply):
    """(frames, n, 2) values times each frame's factor, with four real products."""
    (i, q), (re, im) = np.moveaxis(values, -1, 0), factors.T[..., None].astype(np.int64)
    parts = multiply(i, re) - multiply(q, im), multiply(i, im) + multiply(q, re)
    return np.stack(parts, axis=-1)


def combination(values, factors):
    return sum(product(v.astype(np.int64), factors[:, k]) for k, v in enumerate(values))


def codewords(pairs):
    """(frames, n, 2) as (2·frames, n), with each frame's I before its Q."""
    return pairs.swapaxes(1, 2).reshape(2 * len(pairs), -1)


def paired(rows):
    return rows.reshape(len(rows) // 2, 2, -1).swapaxes(1, 2)


class PlainComplexLink:
    def __init__(self, text):
        self.file = json.loads(text)
        users = len(self.file["scales"])
        # I and Q are each a real-valued link of half the power.
        half = {"snr_db": self.file["snr_db"] - 10 * np.log10(2), "receivers": [None]}
        self.real = PlainLink(json.dumps(self.file | half))
        self.users, self.phases = range(users), as_complex(np.array(self.file["phases"]))
        self.beta = np.array(self.file["scales"]) / 10 ** (half["snr_db"] / 20) / self.phases

    def dither(self, user, first_frame, count):
        return paired(self.real.dither(user, 2 * first_frame, 2 * count))

    def encode(self, user, bits, first_frame):
        rows = self.real.encode(user, bits.reshape(2 * len(bits), -1), 2 * first_frame)
        return as_complex(paired(rows)) * self.phases[user]

    def stages(self, y, plan, first_frame, llr_bits=6):
        """For int16 samples and integer plans: each stage's estimate, input, residual and sum."""
        dithers = [self.dither(k, first_frame, len(y)) for k in self.users]
        fine, stages = self.real.profile(0, "fine"), []
        for stage in self.users:
            shift = plan.shifts[:, stage, None, None].astype(np.int64)
            total = combination(y.swapaxes(0, 1), plan.taps[:, stage])
            estimate = wrap((total + (1 << shift >> 1)) >> shift)
            r = estimate - combination(dithers, plan.dither_weights[:, stage])
            for earlier, (_, _, residual, _) in enumerate(stages):
                r = r - product(residual, plan.feedback[:, stage, earlier], tap)
            r = wrap(r)
            residual = paired(mod_lattice(codewords(r), fine, self.real.frac_bits, llr_bits))
            stages.append((estimate, r, residual, wrap(r - residual)))
        return stages

    def messages(self, sums, plan):
        points = [wrap(combination(sums, plan.inverse[:, k])) for k in self.users]
        return [
            self.real.read(codewords(point), self.real.message_digits(k)).reshape(len(point), -1)
            for k, point in enumerate(points)
        ]

    def covariance(self, h, noise_var=1):
        """Of the error of the MMSE estimate of β·x, in exact floating point."""
        power, b = 10 ** (self.file["snr_db"] / 10), np.diag(self.beta)
        gram = h.conj().swapaxes(-1, -2) @ h / noise_var
        return power * b @ np.linalg.inv(np.eye(len(b)) + power * gram) @ b.conj()

    def mmse_filter(self, h):
        """From y to the estimate of β·x."""
        inverse_beta = np.diag(1 / self.beta.conj())
        return self.covariance(h) @ inverse_beta @ h.conj().swapaxes(-1, -2)


def successive(coefficients, covariance):
    """U and N, where A·C·Aᴴ = U·diag(N)·Uᴴ and U has a unit diagonal."""
    root = np.linalg.cholesky(coefficients @ covariance @ coefficients.conj().swapaxes(-1, -2))
    diagonal = np.diagonal(root, axis1=-2, axis2=-1).real
    return root / diagonal[..., None, :], diagonal**2
