"""The rivals: Sionna's 5G LDPC code on QAM, behind Sionna's MIMO detectors.

A genie says which codewords are right, for cancelling and for stopping the decoder early. It
stands for a perfect CRC that costs no rate.
"""

import functools
import itertools

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import EPDetector, LinearDetector, MaximumLikelihoodDetector

MESSAGE_BITS, CODE_BITS = 3072, 4096  # In block fading.
ITERATIONS = 2, 2, 3, 4, 4, 5  # 20 in all, with a look at the result after each group.

torch.set_num_threads(1)
torch.set_grad_enabled(False)
torch.set_flush_denormal(True)


@functools.cache
def _modem(message_bits, code_bits, symbol_bits):
    encoder = LDPC5GEncoder(message_bits, code_bits, num_bits_per_symbol=symbol_bits)
    return encoder, Mapper("qam", symbol_bits), LDPC5GDecoder(encoder, return_state=True)


@functools.cache
def _detector(name, users, symbol_bits):
    if name == "LMMSE" or users == 1:  # For one user, that is maximum likelihood.
        return LinearDetector("lmmse", "bit", "app", "qam", symbol_bits)
    if name == "ML":
        return MaximumLikelihoodDetector("bit", "app", users, "qam", symbol_bits)
    return EPDetector("bit", symbol_bits)


def _decodes(decoder, llr, bits):
    """For each codeword, whether belief propagation finds its bits."""
    right = torch.zeros(len(bits), dtype=torch.bool)
    left, state = torch.arange(len(bits)), None
    for count in ITERATIONS:
        found, state = decoder(llr[left], num_iter=count, msg_v2c=state)
        wrong = (found != bits[left]).any(dim=-1)
        right[left[~wrong]] = True
        left, state = left[wrong], state[wrong]
        if not len(left):
            break
    return right


def _llrs(detector, y, h, symbol_bits):
    """``(users, code bits)``. Thousands of hypotheses go faster in small pieces."""
    _, antennas, users = h.shape
    detect = _detector(detector, users, symbol_bits)
    white = torch.eye(antennas, dtype=torch.complex64)[None]
    size = 64 if detector == "ML" and users * symbol_bits > 8 else len(y)
    gains = h.split(size) if len(h) > 1 else itertools.repeat(h)
    llrs = [detect(piece, own, white) for piece, own in zip(y.split(size), gains, strict=False)]
    return torch.cat(llrs).transpose(0, 1).flatten(1)


def block_fails(bits, h, noise, detector, cancels, symbol_bits):
    """Whether any user's codeword has a wrong bit.

    ``bits`` is ``(users, message bits)`` and ``noise`` is ``(samples, antennas)``. ``h`` includes
    √P, and is one matrix or one a sample.
    """
    encoder, mapper, decoder = _modem(bits.shape[1], len(noise) * symbol_bits, symbol_bits)
    h = torch.tensor(h, dtype=torch.complex64).reshape(-1, *h.shape[-2:])
    bits, noise = torch.tensor(bits, dtype=torch.float32), torch.from_numpy(noise)
    x = mapper(encoder(bits))
    while True:
        y = (h * x.T[:, None]).sum(dim=-1) + noise
        wrong = ~_decodes(decoder, _llrs(detector, y, h, symbol_bits), bits)
        if not cancels or wrong.all() or not wrong.any():
            return bool(wrong.any())
        h, x, bits = h[..., wrong], x[wrong], bits[wrong]


def frame_fails(h, rng, detector, cancels, symbol_bits=4):
    """Whether a frame at code rate 3/4 has a wrong bit, through one matrix that includes √P."""
    antennas, users = h.shape
    bits = rng.integers(0, 2, (users, MESSAGE_BITS))
    parts = rng.standard_normal((antennas, CODE_BITS // symbol_bits, 2), np.float32)
    noise = parts.view(np.complex64)[..., 0].T * 0.5**0.5
    return block_fails(bits, h, noise, detector, cancels, symbol_bits)


def frames_fail(receiver, h, snr_db, rng):
    """For each matrix of ``h``, whether a frame through it has a wrong bit."""
    h = h * 10 ** (snr_db / 20)
    if receiver == "turns":  # Each user alone, in 1/K of the samples, at K times the power.
        users = h.shape[-1]
        slots = h.transpose(0, 2, 1)[..., None] * users**0.5
        return [any(frame_fails(g, rng, "LMMSE", False, 4 * users) for g in own) for own in slots]
    detector, _, cancels = receiver.partition("-")
    return [frame_fails(gains, rng, detector, cancels) for gains in h]
