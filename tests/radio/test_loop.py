import pickle

import numpy as np
import pytest

import cfma
from cfma.radio import Loop


def batch(link, frames, seed=0):
    rng = np.random.default_rng(seed)
    bits = [rng.integers(2, size=(frames, count), dtype=np.uint8) for count in link.message_bits]
    return bits, link.channel([link.transmitter(k).encode(b) for k, b in enumerate(bits)], rng)


def frame_errors(link, bits, samples):
    decoded = link.receiver(adc_step=link.input_step).decode(samples).bits
    return np.any([(a != b).any(axis=1) for a, b in zip(bits, decoded, strict=True)], axis=0).sum()


@pytest.mark.parametrize("bits", [4, 8])
def test_the_adc_rounds_and_clips(link, bits):
    _, y = batch(link, 20)
    step = 2 * np.sqrt(3 * link.power + 1) / 2 ** (bits - 1)
    seen = Loop(bits, full_scale=2).apply(link, y, 0) * link.input_step
    assert len(np.unique(seen)) == 2**bits
    expected = y.clip(-(2 ** (bits - 1)) * step, (2 ** (bits - 1) - 1) * step)
    assert np.abs(seen - expected).max() < step / 2 + link.input_step


def test_the_front_end_adds_little_noise(link):
    _, y = batch(link, 100)
    errors = [Loop(front_end=True).apply(link, y, seed) * link.input_step - y for seed in range(10)]
    assert 0.002 < np.mean(np.square(errors)) < 0.012


def test_the_front_end_loses_under_half_a_decibel(link):
    """With a 10-bit ADC and 0.5 dB more power, it has fewer errors than the ideal receiver."""
    weak, strong = (link.at(snr_db=link.snr_db - drop) for drop in (4.2, 3.7))
    ideal = real = 0
    for seed in range(8):
        bits, y = batch(weak, 128, seed)
        ideal += frame_errors(weak, bits, Loop().apply(weak, y, seed))
        bits, y = batch(strong, 128, seed)
        real += frame_errors(strong, bits, Loop(10, front_end=True).apply(strong, y, seed))
    assert ideal > 30 and real < ideal / 2


def test_it_is_seeded_and_picklable(link):
    loop = Loop(10, front_end=True)
    _, y = batch(link, 3)
    first = loop.apply(link, y, 1)
    assert np.array_equal(pickle.loads(pickle.dumps(loop)).apply(link, y, 1), first)
    assert not np.array_equal(loop.apply(link, y, 2), first)
    assert loop.apply(link, y[:0], 1).shape == (0, link.n)


def test_a_missed_preamble_gives_zeros(link):
    weak = link.at(snr_db=-20)
    assert not Loop(front_end=True).apply(weak, batch(weak, 2)[1], 0).any()


def test_bad_arguments(link):
    with pytest.raises(ValueError, match="adc_bits is 0"):
        Loop(0)
    with pytest.raises(ValueError, match=r"\(frames, 1024\)"):
        Loop(8).apply(link, np.zeros(1024), 0)
    dirty = cfma.design(gains=[1, 1], rates=[1, 1], snr_db=25, interference=[2, 2], n=64)
    Loop(8).check(dirty)
    with pytest.raises(ValueError, match="dirty"):
        Loop(front_end=True).check(dirty)
