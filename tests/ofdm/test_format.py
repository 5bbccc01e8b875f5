"""Version 1 of a slot, held to its description in the manual and to a stored slot."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from ofdm.cells import slot_link

import cfma
from cfma.ofdm import SlotReceiver, SlotTransmitter

STORED = Path(__file__).parent / "version1"


def plain_crc(bits):
    register = 0xB704CE
    for bit in bits:
        register = register << 1 ^ int(bit) << 24
        register ^= 0x1864CFB * (register >> 24)
    return [int(digit) for digit in f"{register:024b}"]


def test_the_plain_crc_gives_the_published_check_value():
    digits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    assert bytes(np.packbits(plain_crc(digits))).hex() == "21cf02"


@pytest.mark.parametrize("rate", [2, 2.007, 2.014, 2.021])
def test_the_data_symbols_hold_the_payload_and_its_crc(rate):
    link = slot_link().at(rates=[1, rate])
    tx = SlotTransmitter(link, 1)
    bits = np.random.default_rng(0).integers(0, 2, tx.payload_bits)
    x, X = link.transmitter(1).encode([*bits, *plain_crc(bits)], 9), tx.encode(bits, 9)
    assert np.array_equal(np.delete(X, [2, 11], axis=0).T.ravel(), x)
    packed = np.packbits(np.r_[bits, np.ones(-len(bits) % 8, int)])  # Spare bits do not count.
    assert np.array_equal(tx.encode(packed, frame_numbers=9, packed=True), X)


def test_the_pilots_are_combs_at_the_power_of_the_data():
    link = slot_link(5, 2)
    stream = hashlib.shake_128(b"cfma slot pilots 1\5\0\0\0\0\0\0\0").digest(12)
    signs = [1 - 2 * int(bit) for byte in stream for bit in f"{byte:08b}"]
    points = np.reshape(signs, (2, 24, 2)) @ [1, 1j]
    for user in range(5):
        tx = SlotTransmitter(link, user)
        X = tx.encode(np.zeros((50, tx.payload_bits), int))
        expected = points * (np.arange(24) % 5 == user)
        expected *= np.sqrt(link.power / np.mean(abs(expected) ** 2))
        assert np.allclose(X[:, [2, 11]], expected)
        assert np.mean(abs(X) ** 2) == pytest.approx(link.power, rel=0.03)


def test_a_users_slot_does_not_depend_on_the_others_rates():
    link = slot_link(list_size=8)
    first, second = (SlotTransmitter(link.at(rates=[3, rate]), 0) for rate in (2, 5))
    bits = np.random.default_rng(0).integers(0, 2, (3, first.payload_bits))
    assert np.array_equal(first.encode(bits), second.encode(bits))


def test_a_stored_slot_is_sent_and_decoded_as_before():
    link, X = cfma.Link.load(STORED / "link.json"), np.load(STORED / "sent.npy")
    bits = [np.arange(size - 24) ** 2 % 7 % 2 for size in link.message_bits]
    for user in range(2):
        assert np.allclose(SlotTransmitter(link, user).encode(bits[user], 3), X[user], atol=1e-5)
    out = SlotReceiver(link).decode(np.tensordot([[1, 0.5j], [-0.3, 1]], X, 1), 3)
    assert out.ok.all() and all(map(np.array_equal, out.bits, bits))
