import pickle

import numpy as np
import pytest
from ofdm import plain_air as air
from ofdm.cells import GRID, arrived, heard, payloads, sent, slot_link

import cfma
from cfma.ofdm import SlotReceiver, SlotTransmitter


def traffic(link, cells=40, gains_db=0):
    rng = np.random.default_rng(0)
    bits = payloads(link, cells, rng)
    return bits, heard(link, bits, rng, gains_db=gains_db)


def same(a, b):
    return np.array_equal(a.ok, b.ok) and all(map(np.array_equal, a.bits, b.bits))


@pytest.mark.parametrize(
    ("users", "antennas", "list_size"),
    [(1, 2, 1), (2, 2, 1), (2, 2, 8), (5, 2, 1), pytest.param(8, 8, 1, marks=pytest.mark.slow)],
)
def test_payloads_arrive_or_fail_their_crc(users, antennas, list_size):
    link = slot_link(users, antennas, list_size=list_size)
    receiver = SlotReceiver(link)
    bits, Y = traffic(link, gains_db=[8] * min(users, antennas) + [-np.inf] * (users - antennas))
    assert arrived(receiver.decode(Y), bits)[:antennas].mean() > 0.95
    bits, Y = traffic(link, gains_db=-22)
    assert arrived(receiver.decode(Y), bits).mean() < 0.5


def test_the_estimates_are_on_the_scale_of_the_grid():
    link, rng = slot_link(), np.random.default_rng(0)
    h = air.gains(rng, 20, 2, 2, GRID)
    Y = air.received(rng, h, sent(link, payloads(link, 20, rng)))
    h, receiver = air.on_samples(h, GRID), SlotReceiver(link)
    for scale in (1.0, 3e-25, 1e25, np.float64(1e-140), np.float64(1e140)):
        out = receiver.decode(Y * scale)
        assert out.ok.mean() > 0.9 and out.h.dtype == (Y * scale).dtype
        assert np.mean(abs(out.h / scale - h) ** 2) < 0.003
        assert 1 < np.mean(out.noise_var / scale**2) < 1.6
    out = receiver.decode(Y)
    assert link.receiver().plan(out.h, out.noise_var).user_fer.shape == (20, 2)


def test_silence_never_passes():
    link = slot_link(list_size=8)
    noise = air.gaussian(np.random.default_rng(0), 50, 2, 14, 24)
    bits, Y = traffic(link, gains_db=20)
    Y[:, :, list(GRID.data_symbols)] = 0
    for grids in (noise, 0 * noise, Y):
        assert not SlotReceiver(link).decode(grids).ok.any()
    zeros = [0 * own for own in bits]
    out = SlotReceiver(link).decode(
        heard(link, zeros, np.random.default_rng(1), None, [9, -np.inf])
    )
    assert arrived(out, zeros)[0].all() and not out.ok[1].any() and not out.present[1].any()


@pytest.mark.slow
def test_cancelling_decoded_users_saves_others():
    link = slot_link(3, 3).at(rates=[1, 3, 3])
    bits, Y = traffic(link, 300, gains_db=-9)
    out = SlotReceiver(link).decode(Y)
    once = link.receiver().decode(air.on_samples(Y, GRID), h=out.h, noise_var=out.noise_var).bits
    right = np.array([(a[:, :-24] == b).all(axis=1) for a, b in zip(once, bits, strict=True)])
    assert arrived(out, bits).sum() > right.sum()


def test_back_ends_threads_and_batches_give_the_same_result(backend):
    link = slot_link()
    Y = traffic(link, 70, gains_db=-8)[1]
    expected = SlotReceiver(link, backend="portable").decode(Y)
    assert 0.2 < expected.ok.mean() < 0.9
    assert same(SlotReceiver(link, threads=2).decode(Y), expected)
    for cell in (0, 33, 69):
        alone = SlotReceiver(link).decode(Y[cell], cell)
        assert np.array_equal(alone.bits, np.array(expected.bits)[:, cell])
        assert np.array_equal(alone.h, expected.h[cell])


def test_any_layout_of_the_grids_works():
    link = slot_link().at(rates=[2.007, 1])
    bits, Y = traffic(link, 6, gains_db=10)
    receiver = pickle.loads(pickle.dumps(SlotReceiver(link)))
    expected = receiver.decode(Y)
    assert arrived(expected, bits).all()
    frozen = Y.copy()
    frozen.flags.writeable = False
    wide = np.asfortranarray(Y.astype(">c16"))
    for grids in (frozen, np.asfortranarray(Y), Y.astype(">c8"), wide, Y.astype("G"), Y.tolist()):
        assert same(receiver.decode(grids), expected)
    nested = receiver.decode(Y.reshape(2, 3, 2, 14, 24), packed=True)
    assert nested.ok.shape == (2, 2, 3) and nested.noise_var.shape == (2, 3, 2, link.n)
    assert np.array_equal(nested.bits[0].reshape(6, -1), np.packbits(bits[0], axis=1))
    empty = receiver.decode(Y[:0])
    assert empty.bits[0].shape == (0, bits[0].shape[1]) and empty.h.shape == (0, 2, 2, link.n)
    tx = pickle.loads(pickle.dumps(SlotTransmitter(link, 0)))
    assert tx.encode(bits[0][:0]).shape == (0, 14, 24)


def test_a_nan_is_found_in_any_part_of_a_long_call():
    link = slot_link()
    receiver, Y = SlotReceiver(link, threads=2), traffic(link, 150)[1]
    expected, faint = receiver.decode(Y), receiver.decode(traffic(link, 150, -18)[1])
    for place in [(0, 0, 2, 0), (77, 1, 5, 23), (149, 1, 13, 23)]:
        spoilt = Y.copy()
        spoilt[place] = np.nan
        for grids, earlier in [(spoilt, None), (np.asfortranarray(spoilt), None), (spoilt, faint)]:
            with pytest.raises(ValueError, match="Y holds NaN"):
                receiver.decode(grids, earlier=earlier)
    assert same(receiver.decode(Y), expected)


def test_slots_with_unlike_doppler_shifts_decode_together_as_alone():
    link, rng = slot_link(), np.random.default_rng(0)
    bits = payloads(link, 40, rng)
    h = [air.gains(rng, 1, 2, 2, GRID, doppler_hz=hz) for hz in rng.uniform(0, 400, 40)]
    Y, receiver = air.received(rng, np.concatenate(h) / 2, sent(link, bits)), SlotReceiver(link)
    out = receiver.decode(Y)
    assert 0.5 < arrived(out, bits).mean() < 1
    for cell in range(40):
        assert np.array_equal(receiver.decode(Y[cell], cell).bits, np.array(out.bits)[:, cell])


def test_bad_grids_and_numbers_are_named():
    link = slot_link()
    receiver, Y = SlotReceiver(link), traffic(link, 3)[1]
    spoilt = Y.copy()
    spoilt[2, 1, 13, 23] = np.inf
    for grids, options, message in [
        (Y.mT, {}, r"\(\.\.\., 2, 14, 24\).*symbols and subcarriers seem to be swapped"),
        (np.moveaxis(Y, 1, 2), {}, "antennas and symbols seem to be swapped"),
        (np.moveaxis(Y, 1, 3), {}, "antennas, symbols and subcarriers seem to be swapped"),
        (Y[:, :, 1:], {}, "antennas, symbols, subcarriers"),
        (Y[0, 0], {}, r"Y has shape \(14, 24\)"),
        (Y.real, {}, "must be complex"),
        (spoilt, {}, "Y holds an infinite value"),
        (Y.astype(complex) * np.nan, {}, "Y holds NaN"),
        (Y, {"frame_numbers": [1, 2, 3]}, r"frame_numbers has shape \(3,\).*\(3, 2\)"),
        (Y, {"frame_numbers": [[1, -2]]}, "frame_numbers holds -2"),
        (Y, {"frame_numbers": [[1, 2]], "first_frame": 4}, "give one"),
        (Y, {"first_frame": Y}, "takes no gains"),
        (Y, {"first_frame": np.arange(3)}, "as frame_numbers="),
        (Y, {"first_frame": receiver.decode(Y)}, "as earlier="),
        (Y, {"earlier": True}, "come from SlotReceiver.decode"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            receiver.decode(grids, **options)


@pytest.mark.slow
def test_links_and_bits_that_do_not_fit_are_refused():
    flat = cfma.design(cfma.Rayleigh(2, 2), rates=[2, 2], snr_db=20, n=64)
    tx = SlotTransmitter(slot_link(), 0)
    for call, message in [
        (lambda: SlotReceiver(flat), "has no grid"),
        (lambda: SlotReceiver("link.json"), "must be a Link"),
        (lambda: SlotReceiver(slot_link(grid=cfma.Grid(6, pilot_symbols=[]))), "no pilot symbols"),
        (lambda: SlotReceiver(slot_link(8, 2, cfma.Grid(6))), "at least 8 subcarriers"),
        (lambda: SlotReceiver(slot_link().at(rates=[2, 0.08])), "user 1 has 2. bits"),
        (lambda: SlotTransmitter(slot_link(), 2), "user is 2"),
        (lambda: tx.encode(np.zeros(576, int)), "length 552, the payload bits"),
        (lambda: tx.encode(np.full(552, 2)), "bits holds 2"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
