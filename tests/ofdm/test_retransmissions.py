import pickle

import numpy as np
import pytest
from ofdm import plain_air as air
from ofdm.cells import arrived, heard, payloads, sent, slot_link

import cfma
from cfma.ofdm import SlotReceiver

CELLS = 20
ZEROS = np.zeros((CELLS, 2), int)


def through(gains, link, bits, numbers, rng):
    """Grids through flat gains (antennas, users)."""
    h = np.broadcast_to(np.array(gains, np.complex64)[..., None, None], (CELLS, 2, 2, 14, 24))
    return air.received(rng, h, sent(link, bits, numbers))


def test_slots_that_fail_alone_decode_together_at_any_scales():
    link, rng = slot_link(), np.random.default_rng(0)
    receiver, bits, out = SlotReceiver(link), payloads(link, CELLS, rng), None
    for scale in (1, 1e-20, 1e20, 1, 5, 1):
        Y = through(0.16 * np.eye(2), link, bits, ZEROS, rng) * scale
        out = receiver.decode(Y, frame_numbers=[[0]], earlier=out)
        assert not receiver.decode(Y, frame_numbers=ZEROS).ok.any()
    assert arrived(out, bits).all()


def test_a_user_that_is_decoded_later_is_cancelled_from_the_old_slot():
    """Both users come from one direction, and only user 0 retransmits while user 1 waits."""
    link, rng = slot_link().at(rates=[4, 4]), np.random.default_rng(0)
    receiver, bits = SlotReceiver(link), payloads(link, CELLS, rng)
    first = receiver.decode(through([[0.6, 0.6]] * 2, link, bits, ZEROS, rng), frame_numbers=ZEROS)
    assert not first.ok.any()
    Y = through([[0.6, 0]] * 2, link, bits, ZEROS, rng)
    second = receiver.decode(Y, frame_numbers=ZEROS, earlier=first)
    assert arrived(second, bits).all() and second.present[1].mean() < 0.1


@pytest.mark.parametrize("old_gain", [3, 0.1], ids=["decoded", "given up"])
def test_one_user_retransmits_while_the_other_moves_on_at_another_rate(old_gain):
    link, rng = slot_link(), np.random.default_rng(0)
    # A decoded user shares the antenna, so the other gains from the old slot only once it is gone.
    gains = [[0.21, 3], [0, 0]] if old_gain > 1 else [[0.21, 0.01], [0, old_gain]]
    bits = payloads(link, CELLS, rng)
    out = SlotReceiver(link).decode(through(gains, link, bits, ZEROS, rng), frame_numbers=ZEROS)
    assert not out.ok[0].any() and (out.ok[1] == (old_gain > 1)).all()
    faster = link.at(rates=[2, 4])
    bits[1], numbers = payloads(faster, CELLS, rng)[1], ZEROS + np.array([0, 1])
    Y = through([[0.24, 0], [0, 2]], faster, bits, numbers, rng)
    alone = SlotReceiver(faster).decode(Y, frame_numbers=numbers)
    out = SlotReceiver(faster).decode(Y, frame_numbers=numbers, earlier=out)
    assert arrived(out, bits)[1].all()
    assert out.ok[0].mean() > alone.ok[0].mean() + 0.5


def test_a_decoded_frame_stays_decoded_unless_other_bits_pass():
    link, rng = slot_link(), np.random.default_rng(0)
    receiver, bits, other = SlotReceiver(link), *(payloads(link, CELLS, rng) for _ in range(2))
    first = receiver.decode(through(np.eye(2), link, bits, None, rng))
    first.bits[0][...], first.ok[...] = 0, False  # These are the caller's to change.
    faint = through(0.1 * np.eye(2), link, bits, None, rng)
    assert arrived(receiver.decode(faint, earlier=first), bits).all()
    assert not receiver.decode(0 * faint, CELLS, earlier=first).ok.any()
    Y = through(np.eye(2), link, other, None, rng)
    assert arrived(receiver.decode(Y, earlier=first), other).all()


def test_memory_stays_bounded_and_cells_stay_apart():
    link, rng = slot_link(3, 2), np.random.default_rng(0)
    receiver, cells = SlotReceiver(link), 70
    bits, numbers, tries = payloads(link, cells, rng), np.zeros((cells, 3), int), 0
    out, last, sizes, late = None, None, [], 0
    for _ in range(12):
        Y = heard(link, bits, rng, numbers, gains_db=-13)
        out = receiver.decode(Y, frame_numbers=numbers, earlier=out)
        last = receiver.decode(Y[-1], frame_numbers=numbers[-1], earlier=last)
        assert np.array_equal(last.bits, np.array(out.bits)[:, -1])
        sizes.append(len(pickle.dumps(out)))
        tries = tries + np.ones((3, cells), int)
        late += (arrived(out, bits) & (tries > 1)).sum()
        ends = out.ok | (tries == 3)
        tries[ends], numbers = 0, numbers + ends.T
        for own, new, moves in zip(bits, payloads(link, cells, rng), ends, strict=True):
            own[moves] = new[moves]
    assert late > 500 and max(sizes) < 1.1 * sizes[0]


def test_a_refused_slot_loses_nothing():
    link, rng = slot_link(), np.random.default_rng(0)
    receiver, bits = SlotReceiver(link), payloads(link, CELLS, rng)
    Y, again = (through(0.23 * np.eye(2), link, bits, None, rng) for _ in range(2))
    first = receiver.decode(Y)
    stored, spoilt = pickle.dumps(first), again.copy()
    spoilt[-1, 0, 0, 0] = np.nan
    other_pilots = slot_link(grid=cfma.Grid(24, pilot_symbols=[3, 10]))
    for own, grids, message in [
        (link, again.mT, "swapped"),
        (link, spoilt, "Y holds NaN"),
        (link, again[1:], r"earlier holds cells of shape \(20,\)"),
        (slot_link(seed=6), again, "another cell, whose link has seed = 5"),
        (other_pilots, again, "another cell, whose link has grid"),
        (link.at(rates=[2, 3]), again, "user 1 retransmits frame 0 at the rate 3.*at 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            SlotReceiver(own).decode(grids, earlier=first)
    out = receiver.decode(again, earlier=first)
    assert first.ok.mean() < 0.3 and arrived(out, bits).mean() > 0.9
    assert pickle.dumps(first) == stored
    assert np.array_equal(receiver.decode(again, earlier=pickle.loads(stored)).ok, out.ok)
