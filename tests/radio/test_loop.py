import pickle

import numpy as np
import pytest
from links import send, small_link, wrong_frames

from cfma.radio import Loop


def frame_errors(link, loop, seed):
    traffic = send(link, 128, seed=seed)
    decoded = link.receiver(adc_step=link.input_step).decode(loop.apply(link, traffic.y, seed))
    return wrong_frames(decoded.bits, traffic.bits).sum()


@pytest.mark.parametrize("bits", [4, 8])
def test_the_adc_rounds_and_clips(link, bits):
    y = send(link, 20).y
    step = 2 * np.sqrt(3 * link.power + 1) / 2 ** (bits - 1)
    seen = Loop(bits, full_scale=2).apply(link, y, 0) * link.input_step
    assert len(np.unique(seen)) == 2**bits
    expected = y.clip(-(2 ** (bits - 1)) * step, (2 ** (bits - 1) - 1) * step)
    assert np.abs(seen - expected).max() < step / 2 + link.input_step


def test_the_front_end_adds_little_noise(link):
    y = send(link, 100).y
    errors = [Loop(front_end=True).apply(link, y, seed) * link.input_step - y for seed in range(10)]
    assert 0.002 < np.mean(np.square(errors)) < 0.012


def test_the_front_end_loses_under_half_a_decibel(link):
    """With a 10-bit ADC and 0.5 dB more power, it has fewer errors than the ideal receiver."""
    weak, strong = (link.at(snr_db=link.snr_db - drop) for drop in (4.2, 3.7))
    ideal = sum(frame_errors(weak, Loop(), seed) for seed in range(8))
    real = sum(frame_errors(strong, Loop(10, front_end=True), seed) for seed in range(8))
    assert ideal > 30 and real < ideal / 2


def test_it_is_seeded_and_picklable(link):
    loop = Loop(10, front_end=True)
    y = send(link, 3).y
    first = loop.apply(link, y, 1)
    assert np.array_equal(pickle.loads(pickle.dumps(loop)).apply(link, y, 1), first)
    assert not np.array_equal(loop.apply(link, y, 2), first)
    assert loop.apply(link, y[:0], 1).shape == (0, link.n)


def test_a_missed_preamble_gives_zeros(link):
    weak = link.at(snr_db=-20)
    assert not Loop(front_end=True).apply(weak, send(weak, 2).y, 0).any()


def test_bad_arguments(link):
    with pytest.raises(ValueError, match="adc_bits is 0"):
        Loop(0)
    with pytest.raises(ValueError, match=r"\(frames, 1024\)"):
        Loop(8).apply(link, np.zeros(1024), 0)
    dirty = small_link("dirty")
    Loop(8).check(dirty)
    with pytest.raises(ValueError, match="dirty"):
        Loop(front_end=True).check(dirty)
