"""The rivals: Sionna's 5G LDPC code at rate 3/4 on QAM, behind Sionna's MIMO detectors.

A genie says which codewords are right, for cancelling and for stopping the decoder early. It
stands for a perfect CRC that costs no rate.
"""

import functools

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import EPDetector, LinearDetector, MaximumLikelihoodDetector

MESSAGE_BITS, CODE_BITS = 3072, 4096
ITERATIONS = 2, 2, 3, 4, 4, 5  # 20 in all, with a look at the result after each group.

torch.set_num_threads(1)
torch.set_grad_enabled(False)
torch.set_flush_denormal(True)


@functools.cache
def _modem(symbol_bits):
    encoder = LDPC5GEncoder(MESSAGE_BITS, CODE_BITS, num_bits_per_symbol=symbol_bits)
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
    """``(users, CODE_BITS)``. Three users' 4096 hypotheses go faster in small pieces."""
    _, antennas, users = h.shape
    detect = _detector(detector, users, symbol_bits)
    white = torch.eye(antennas, dtype=torch.complex64)[None]
    pieces = y.split(64) if detector == "ML" and users > 2 else [y]
    return torch.cat([detect(piece, h, white) for piece in pieces]).transpose(0, 1).flatten(1)


def frame_fails(h, rng, detector, cancels, symbol_bits=4):
    """Whether a frame has a wrong bit. ``h`` includes √P, and is one matrix or one a sample."""
    encoder, mapper, decoder = _modem(symbol_bits)
    antennas, users = h.shape[-2:]
    h = torch.tensor(h, dtype=torch.complex64).reshape(-1, antennas, users)
    bits = torch.tensor(rng.integers(0, 2, (users, MESSAGE_BITS)), dtype=torch.float32)
    x = mapper(encoder(bits))
    noise = rng.standard_normal((antennas, x.shape[1], 2), np.float32).view(np.complex64)[..., 0]
    noise = torch.from_numpy(noise).T * 0.5**0.5
    while True:
        y = (h * x.T[:, None]).sum(dim=-1) + noise
        wrong = ~_decodes(decoder, _llrs(detector, y, h, symbol_bits), bits)
        if not cancels or wrong.all() or not wrong.any():
            return bool(wrong.any())
        h, x, bits = h[..., wrong], x[wrong], bits[wrong]


def frames_fail(receiver, h, snr_db, rng):
    """For each matrix of ``h``, whether a frame through it has a wrong bit."""
    h = h * 10 ** (snr_db / 20)
    if receiver == "turns":  # Each user alone, in 1/K of the samples, at K times the power.
        users = h.shape[-1]
        slots = h.transpose(0, 2, 1)[..., None] * users**0.5
        return [any(frame_fails(g, rng, "LMMSE", False, 4 * users) for g in own) for own in slots]
    detector, _, cancels = receiver.partition("-")
    return [frame_fails(gains, rng, detector, cancels) for gains in h]
