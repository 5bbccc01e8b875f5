"""A floating-point receiver for polar links, with textbook MMSE filters and noise prediction."""

import numpy as np
from plain_model import cancel, dither


def check_node(a, b):
    return np.sign(a) * np.sign(b) * np.minimum(np.abs(a), np.abs(b))


def bit_node(a, b, odd):
    return np.where(odd, -a, a) + b


def mod_lattice(r, profile):
    for level in range(int(profile.min()), int(profile.max())):
        llr = 0.5 - np.abs((r / 2**level + 1) % 2 - 1)
        r = r - 2**level * cancel(llr.astype(np.float32), profile <= level, check_node, bit_node)
    period = 2 ** int(profile.max())
    return (r + period / 2) % period - period / 2


def wrong_frames(link, x, y, frac_bits, first_frame=0):
    """Which frames have a stage whose residual is not its true noise, on a clean channel."""
    h, power, a = np.array(link.gains), link.power, link.coefficients
    scaled = a * link.beta
    feedforward = power * scaled @ h / (1 + power * h @ h)
    covariance = power * scaled @ np.linalg.inv(np.eye(len(h)) + power * np.outer(h, h)) @ scaled.T
    root = np.linalg.cholesky(covariance)
    feedback = root / np.diag(root)
    frames = range(first_frame, first_frame + len(y))
    dithers = np.array([dither(link.seed, k, frames, link.n) for k in range(len(h))]) / 2**frac_bits
    residuals, wrong = [], np.zeros(len(y), bool)
    for stage, row in enumerate(a):
        estimate = feedforward[stage] * y.astype(np.float64)
        estimate -= sum(feedback[stage, m] * e for m, e in enumerate(residuals))
        profile = np.min([link.fine_lattice(k).profile for k in np.flatnonzero(row)], axis=0)
        residuals.append(mod_lattice(estimate - np.tensordot(row, dithers, 1), profile))
        noise = estimate - np.tensordot(scaled[stage], x, 1)
        wrong |= np.abs(residuals[-1] - noise).max(axis=1) > 0.25
    return wrong
