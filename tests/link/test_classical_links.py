import functools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import cfma
from cfma.codes.classical import frame_bits
from cfma.link.files import digest
from cfma.planning.classical.search import reduced_matrices

NAMES = ["Z", "A2", "D4", "E8", "BW16", "Leech"]
STORED = Path(__file__).with_name("version1")
H = [1, 2**0.5]
CASES = {
    "clean": {"gains": H, "rates": [1.5, 1.5]},
    "dirty": {"gains": H, "rates": [1, 1], "interference": [10, 5]},
    "relay": {"gains": [1, 1], "rates": [1.5, 1.5], "coefficients": [[1, 1]]},
    "swamped": {"gains": [1, -1], "rates": [1.5, 1], "interference": [1e4, 1e9]},
    "helper": {"gains": [1, 1], "rates": [1.5, 0], "interference": [1e3, 1e3]},
    "dirty relay": {
        "gains": [1, 2.05],
        "rates": [2, 1],
        "coefficients": [[1, 2]],
        "interference": [100, 100],
    },
    "two sums": {"gains": [1, 1, 12], "rates": [1] * 3, "coefficients": [[0, 0, 1], [1, 1, 0]]},
    "given": {"gains": [1, -7.3], "rates": [1, 1.5], "coefficients": [[1, 1], [0, 1]]},
    # The first stage's errors change no message here, and the determinant is even.
    "harmless": {"gains": [1, 1], "rates": [1, 1], "coefficients": [[1, 1], [1, -1]]},
    "one user": {"gains": [0.5], "rates": [6]},
    "three users": {"gains": [1, 1.37, 2.1], "rates": [1, 1, 1]},
    "equal gains": {"gains": [1, 1, 1], "rates": [1, 1, 1]},
    "sic": {"gains": [1, 9], "rates": [1, 1], "scheme": "sic"},
    "two receivers": {"gains": [H, H[::-1]], "rates": [1, 1]},
}


@functools.cache
def designed(name, case, n=48):
    return cfma.design(**CASES[case], fer=0.03, lattice=name, n=n)


def send(link, frames, seed=0):
    rng = np.random.default_rng(seed)
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    dirt = [rng.normal(0, q**0.5, (frames, link.n)) for q in link.interference or ()]
    x = [
        link.transmitter(k).encode(bits[k], interference=dirt[k] if dirt else None)
        for k in range(link.users)
    ]
    return bits, dirt or None, x, [view.channel(x, rng, dirt or None) for view in link.receivers]


def wrong_frames(link, bits, y):
    pairs = zip(link.receiver().decode(y).bits, link.expected(bits), strict=True)
    return np.any([(got != wanted).any(axis=-1) for got, wanted in pairs], axis=0)


@pytest.mark.parametrize(
    ("name", "case"),
    [(name, case) for name in NAMES for case in ("clean", "relay", "swamped")]
    + [("E8", case) for case in list(CASES)[4:]]
    + [("Z", "harmless"), ("A2", "dirty"), ("A2", "helper"), ("E8", "dirty"), ("Leech", "dirty")],
)
def test_a_link_does_what_it_predicts(name, case):
    link = designed(name, case)
    assert (link.lattice, link.n) == (name, 48)
    assert (np.array(link.rates) >= CASES[case]["rates"]).all()
    assert link.fer == pytest.approx(0.03, rel=0.02) and link.fer <= 0.03
    bits, dirt, x, received = send(link, 5000)
    for samples in x:
        assert np.mean(samples.astype(float) ** 2) == pytest.approx(link.power, rel=0.01)
    wrong = [wrong_frames(view, bits, y) for view, y in zip(link.receivers, received, strict=True)]
    errors = np.any(wrong, axis=0).sum()
    assert 150 / 1.6 < errors < 150 * 1.6, f"{errors} errors in 5000 frames"
    stages = link.receiver().first_wrong_stage(received[0], bits, np.arange(5000), dirt)
    assert (stages[wrong[0]] >= 0).all()
    assert case == "harmless" or (stages[~wrong[0]] < 0).mean() > 0.99


@pytest.mark.parametrize("name", NAMES)
def test_a_frame_of_one_vector_is_the_same_on_every_back_end(name, monkeypatch):
    link = designed(name, "clean", cfma.lattice(name).dim)
    results = set()
    for backend in cfma.backends():
        monkeypatch.setenv("CFMA_BACKEND", backend)
        bits, _, x, (y,) = send(link, 203)
        assert wrong_frames(link, bits, y).sum() < 20
        decoded = link.receiver().decode(y).bits
        alone = link.receiver().decode(y[7], first_frame=7).bits
        np.testing.assert_array_equal(alone[1], decoded[1][7])
        results.add(b"".join(array.tobytes() for array in (*x, *decoded)))
    assert len(results) == 1


@functools.cache
def radix_link(name, n, radix, gains=(1,), **options):
    """A link that is far from any error, whose users have this radix."""
    rate = frame_bits(n, radix) / n
    return cfma.design(gains, [rate] * len(gains), snr_db=55, lattice=name, n=n, **options)


def digits_of(bits, n, radix):
    """The documented labeling, in Python's integers."""
    digits, bits = [], bits.tolist()
    for first in range(0, n, 64):
        count = min(64, n - first)
        size = (radix**count).bit_length() - 1
        number, bits = int("0" + "".join(map(str, bits[:size])), 2), bits[size:]
        digits += [number // radix**place % radix for place in reversed(range(count))]
    return np.array(digits)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("radix", [3, 12, 32, 63])
def test_bits_are_the_coordinates_of_the_point_sent(name, radix, backend):
    link = radix_link(name, 144, radix)
    assert link.shaping_lattice(0).name == f"{radix}·{name}"
    assert 144 * np.log2(radix) - 3 < link.message_bits[0] <= 144 * np.log2(radix)
    bits, _, x, (y,) = send(link, 9)
    assert not wrong_frames(link, bits, y).any()

    # Taking away the frame of the zero message leaves t mod the shaping lattice.
    zero = link.transmitter(0).encode(0 * bits[0])
    basis = cfma.lattice(name).generator
    points = ((x[0] - zero) * link.beta[0]).reshape(9, -1, len(basis))
    coordinates = (points @ np.linalg.inv(basis)).reshape(9, 144)
    np.testing.assert_allclose(coordinates, np.rint(coordinates), atol=0.05)
    for message, found in zip(bits[0], np.rint(coordinates) % radix, strict=True):
        np.testing.assert_array_equal(found, digits_of(message, 144, radix))


def test_every_message_of_a_short_frame_has_its_own_codeword():
    link = radix_link("E8", 8, 3)
    assert link.message_bits == (12,)
    bits = (np.arange(4096)[:, None] >> np.arange(12) & 1).astype(np.uint8)
    x = link.transmitter(0).encode(bits)
    np.testing.assert_array_equal(link.receiver().decode(x).bits[0], bits)


@pytest.mark.parametrize("radix", [4, 5])
def test_a_relay_adds_digits_and_a_user_takes_its_own_out(radix):
    link = radix_link("D4", 72, radix, gains=(1, -3), coefficients=((1, -3),))
    bits, _, _, (y,) = send(link, 20)
    (total,) = link.receiver().decode(y).bits
    np.testing.assert_array_equal(total, link.expected(bits)[0])
    digits = (digits_of(bits[0][0], 72, radix) - 3 * digits_of(bits[1][0], 72, radix)) % radix
    text = "".join(
        format(int("".join(map(str, group)), radix), f"0{(radix ** len(group) - 1).bit_length()}b")
        for group in (digits[:64], digits[64:])
    )
    assert "".join(map(str, total[0])) == text
    for user in range(2):
        np.testing.assert_array_equal(link.recover(user, total, bits), bits[user])


def test_each_two_arguments_find_the_third():
    link = designed("E8", "clean")
    options = {"gains": H, "lattice": "E8", "n": 48}
    assert cfma.design(rates=[1.5, 1.5], snr_db=link.snr_db, **options).fer <= link.fer
    assert cfma.design(rates=[1.5, 1.5], snr_db=link.snr_db - 0.1, **options).fer > 0.03
    assert min(cfma.design(snr_db=link.snr_db, fer=0.03, **options).rates) == min(link.rates)
    assert min(cfma.design(snr_db=link.snr_db - 1, fer=0.03, **options).rates) < min(link.rates)


def test_denser_lattices_need_less_power():
    gaps = [designed(name, "clean").gap_db for name in NAMES]
    assert gaps == sorted(gaps, reverse=True)


def test_reduction_is_unimodular_and_meets_the_lovasz_condition():
    errors = np.random.default_rng(0).normal(size=(50, 5, 5)) * [1, 1, 1, 1, 1e-3]
    matrices = reduced_matrices(errors)
    np.testing.assert_allclose(abs(np.linalg.det(matrices)), 1, rtol=1e-6)
    noise = np.linalg.qr((matrices @ errors).swapaxes(1, 2), mode="r").diagonal(0, 1, 2) ** 2
    assert (noise[:, 1:] >= 0.74 * noise[:, :-1]).all()


def test_counts_threads_and_silent_users():
    link = designed("A2", "clean").at(snr_db=36)
    bits, _, x, (y,) = send(link, 300)
    step = 4 * link.input_step
    counts = np.rint(y / step).astype(np.int16)
    decoded = link.receiver(threads=2, adc_step=step).decode(counts, packed=True).bits
    np.testing.assert_array_equal(decoded[0], np.packbits(bits[0], axis=-1))
    alone = link.receiver(silent=[0]).decode(link.channel([0 * x[0], x[1]], 0)).bits
    np.testing.assert_array_equal(alone[1], bits[1])
    assert not alone[0].any()


def test_a_sweep_follows_the_prediction():
    link = designed("D4", "relay")
    for point in cfma.simulate(link, [link.snr_db - 2, link.snr_db], errors=150, workers=1).points:
        predicted = link.at(point.snr_db).fer * point.frames
        assert predicted / 1.5 < point.frame_errors < predicted * 1.5


@pytest.mark.parametrize("case", ["clean", "dirty", "relay", "swamped", "given"])
def test_a_link_survives_a_file_and_a_pickle(case):
    link = designed("E8", case)
    for copy in (cfma.Link.from_json(link.to_json()), pickle.loads(pickle.dumps(link))):
        assert copy == link
        np.testing.assert_array_equal(send(copy, 3)[3], send(link, 3)[3])


@pytest.mark.parametrize("name", ["A2", "Leech"])
def test_version_1_links_still_send_and_read_the_same(name, backend):
    link = cfma.Link.load(STORED / f"{name}.json")
    stored = np.loadtxt(STORED / f"{name}.txt")
    bits = [np.arange(size) % (3 + k) % 2 for k, size in enumerate(link.message_bits)]
    for k in range(2):
        np.testing.assert_allclose(link.transmitter(k).encode(bits[k], 5), stored[k], atol=1e-4)
        np.testing.assert_array_equal(
            link.receiver().decode(link.gains @ stored, 5).bits[k], bits[k]
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 20}, "n is 20.*multiple of 24"),
        ({"frac_bits": 12}, "frac_bits is 12"),
        ({"lattice": "E7"}, "code.lattice is 'E7'"),
        ({"users": [{"fine": 1, "radix": 2, "shaping": 3}] * 2}, "multiple of its fine"),
        ({"users": [{"fine": 0, "radix": 3, "shaping": 3}] * 2}, r"users\[0\].fine is 0"),
    ],
)
def test_a_damaged_code_is_refused(change, message):
    document = json.loads((STORED / "Leech.json").read_text())
    del document["checksum"]
    document["code"] |= change
    with pytest.raises(ValueError, match=message):
        cfma.Link.from_json(json.dumps(document | {"checksum": digest(document)}))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lattice": "Leech", "n": 1024}, ValueError, "n is 1024.*multiple of 24.*1008 or 1032"),
        ({"n": 4}, ValueError, "n is 4.*multiple of 8.*such as 8$"),
        ({"lattice": "E7"}, ValueError, "'E7'.*polar, Z, A2, D4, E8, BW16, Leech"),
        ({"list_size": 8}, ValueError, "list_size is 8"),
        ({"rates": [6, 6]}, cfma.InfeasibleError, r"\(6, 6\) at any power; rates .* are reachable"),
        ({"fer": None, "snr_db": 10}, cfma.InfeasibleError, r"at snr_db 10; .* at snr_db 2\d"),
        ({"rates": None, "snr_db": 3}, cfma.InfeasibleError, r"lowest rate.*\(1, 1\) are reach"),
        ({"scheme": "sic"}, cfma.InfeasibleError, "cancellation.*no positive rates"),
    ],
)
def test_bad_requests(options, error, message):
    with pytest.raises(error, match=message):
        cfma.design(**CASES["clean"] | {"fer": 1e-3, "lattice": "E8", "n": 48} | options)


def test_the_default_length_suits_the_lattice():
    assert cfma.design([1], [1], fer=0.1, lattice="leech").n == 1008
