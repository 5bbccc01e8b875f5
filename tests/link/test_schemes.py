"""The dirty channel, the relay, and several receivers."""

import numpy as np
import pytest
from links import assert_same, count_errors, send, small_link, wrong_frames

import cfma


def test_two_sums_on_the_dirty_channel():
    link = cfma.design([1, 1], snr_db=20, fer=1e-3, interference=[10, 10])
    assert min(link.rates) >= 1.47
    assert count_errors(link, 2048)[0] <= 8
    ideal = cfma.theory.message_rates(
        link.gains, link.power, link.coefficients, link.beta, link.interference, link.gamma
    )
    assert ideal.min() == pytest.approx(1.87887, abs=0.01)


@pytest.mark.parametrize("strength", [1e6, 1e13])
@pytest.mark.parametrize("rates", [[2, 0], [0, 2], [1.2, 0.8]])
def test_one_sum_works_however_strong_the_interference(strength, rates):
    link = cfma.design([1, 2], rates, fer=0.03, interference=[strength, strength], n=256)
    assert link.coefficients.tolist() == [[1, 1]]
    assert not link.is_relay
    # Theorem 6 gives ½·log₂(1 + P) here, so the need is that of one user alone.
    assert link.snr_db == pytest.approx(cfma.design([1], [2], fer=0.03, n=256).snr_db, abs=0.15)
    errors, powers = count_errors(link, 1024)
    assert errors < 2 * 0.03 * 1024
    np.testing.assert_allclose(powers, 1, atol=0.01)


def test_one_user_loses_nothing_to_known_interference():
    dirty = cfma.design([1], [2], fer=0.01, interference=[500], n=128)
    assert dirty.snr_db == pytest.approx(cfma.design([1], [2], fer=0.01, n=128).snr_db, abs=0.02)


@pytest.mark.parametrize(
    ("interference", "error", "words"),
    [
        (None, ValueError, "interference is missing"),
        (np.zeros((3, 127)), ValueError, "interference has shape"),
        (np.zeros((2, 128)), ValueError, "same frames"),
        (np.full((3, 128), np.inf), ValueError, "interference holds an infinite"),
        (np.full((3, 128), np.nan), ValueError, "interference holds NaN"),
        (np.zeros((3, 128), complex), TypeError, "real"),
    ],
)
def test_bad_interference(interference, error, words):
    link = small_link("dirty")
    with pytest.raises(error, match=words):
        link.transmitter(0).encode(np.zeros((3, link.message_bits[0])), 0, interference)
    with pytest.raises(error, match=words.replace("interference h", r"interference\[0\] h")):
        link.channel(np.zeros((2, 3, 128)), 0, [interference, np.zeros((3, 128))])


def test_a_clean_link_refuses_interference():
    with pytest.raises(ValueError, match="clean channel"):
        small_link().transmitter(0).encode(np.zeros(192), interference=np.zeros(128))


def test_a_relay_carries_more_than_a_receiver_of_both_messages():
    link = cfma.design([1, 1], snr_db=20, fer=1e-3, coefficients=[[1, 1]])
    assert min(link.rates) >= 2.9
    assert count_errors(link, 2048)[0] <= 8


@pytest.mark.parametrize("kind", ["relay", "relay of three"])
def test_each_user_is_recovered_from_a_decoded_sum(kind):
    link = small_link(kind)
    traffic = send(link, (2, 5), noise=0.3)
    sums = link.receiver().decode(traffic.y).bits
    assert_same(sums, link.expected(traffic.bits))
    packed = link.expected([np.packbits(b, axis=-1) for b in traffic.bits], packed=True)
    assert_same(packed, [np.packbits(s, axis=-1) for s in sums])
    for stage, user in zip(*np.nonzero(link.coefficients), strict=True):
        others = [None if k == user else bits for k, bits in enumerate(traffic.bits)]
        found = link.recover(user, sums[stage], others, stage)
        np.testing.assert_array_equal(found, traffic.bits[user])


def test_recovery_says_when_it_cannot_work():
    link = cfma.design([1, 2], [1, 1], fer=0.01, coefficients=[[1, 2]], n=64)
    bits = np.zeros(64)
    with pytest.raises(ValueError, match="odd coefficient"):
        link.recover(1, bits, [bits, None])
    with pytest.raises(ValueError, match="not a relay"):
        small_link().recover(1, bits, [bits, None])


def test_two_receivers_decode_rates_that_cancellation_cannot_carry():
    ask = {"gains": [[1, 2], [2, 1]], "rates": [1.5, 1.5], "n": 256}
    link = cfma.design(**ask, fer=0.01)
    assert link.coefficients.shape == (2, 2, 2)
    traffic = send(link, 1024)
    for index in range(2):
        y = link.channel(traffic.x, rng=index, index=index)
        decoded = link.receiver(index=index).decode(y).bits
        assert wrong_frames(decoded, traffic.bits).sum() < 15
    with pytest.raises(cfma.InfeasibleError):
        cfma.design(**ask, snr_db=link.snr_db, scheme="sic")


def test_expected_clears_the_padding_of_packed_messages():
    link = small_link("signs")
    assert [size % 8 for size in link.message_bits] == [0, 3]
    sent = [np.full((size + 7) // 8, 255, np.uint8) for size in link.message_bits]
    assert [bits[-1] for bits in link.expected(sent, packed=True)] == [255, 0b11100000]
    assert sent[1][-1] == 255
