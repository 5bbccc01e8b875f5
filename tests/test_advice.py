"""Whoever does what a message says gets the right result. Code in a message is run as it stands."""

import re

import numpy as np
import pytest
from command_line import run_cfma
from small_links import small_link

import cfma
from cfma import theory
from cfma._util import as_array


def message_of(function, *arguments, **keywords):
    with pytest.raises((TypeError, ValueError)) as caught:
        function(*arguments, **keywords)
    return str(caught.value)


def number_in(message, pattern):
    return float(re.search(pattern.format(r"(-?\d[\d.]*(?:e[+-]\d+)?)"), message)[1])


def records(first, second, names, kind):
    array = np.empty(np.shape(first), [(name, kind) for name in names])
    array[names[0]], array[names[1]] = first, second
    return array


def frames_of(link):
    """Messages, what arrives of them, and the keywords that decode it."""
    rng = np.random.default_rng(0)
    bits = [rng.integers(0, 2, (20, size)) for size in link.message_bits]
    x = [link.transmitter(k).encode(bits[k]) for k in range(link.users)]
    state = {"h": link.channel_model.sample(20, rng)} if link.is_complex else {}
    return np.hstack(bits), link.channel(x, rng, **state), state


@pytest.fixture(scope="module")
def faded():
    return cfma.design(cfma.Rayleigh(2, 2), [2, 2], snr_db=35, n=64)


@pytest.fixture(scope="module")
def plain():
    return small_link().at(snr_db=small_link().snr_db + 5)


def decoded(link, y, step=None, **state):
    return np.hstack(link.receiver(adc_step=step).decode(y, **state).bits)


@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", "f2"])
@pytest.mark.parametrize("names", ["real imag", "r i", "Re Im", "I Q"])
@pytest.mark.parametrize("swapped", [False, True])
def test_records_of_two_parts_are_complex_numbers(names, kind, swapped):
    real, imag = np.arange(24.0).reshape(2, 3, 4), [0.5, -1, 2, 3]
    order = slice(None, None, -1 if swapped else 1)
    stored = records(*np.broadcast_arrays(real, imag)[order], names.split()[order], kind)
    expected = real + 1j * np.array(imag)
    assert np.array_equal(as_array("h", stored.T[::2]), expected.T[::2])
    assert np.array_equal(as_array("h", list(stored[0, 0])), expected[0, 0])


def test_gains_and_samples_of_a_matlab_file_work_everywhere(faded):
    bits, y, state = frames_of(faded)
    h = state["h"]
    y_stored, h_stored = (records(a.real, a.imag, ["real", "imag"], "f8") for a in (y, h))
    assert np.array_equal(decoded(faded, y_stored, h=h_stored), bits)
    assert np.array_equal(cfma.SampledGains(h_stored).h, h)
    assert cfma.design(h_stored[0], [1, 1], snr_db=20, n=64) == cfma.design(
        h[0], [1, 1], snr_db=20, n=64
    )
    with pytest.raises(ValueError, match="masked"):
        as_array("h", np.ma.array(h_stored[0, 0], mask=[(False, True), (False, False)]))


@pytest.mark.parametrize(("names", "kind"), [("a b", "f4"), ("imag real", "i2")])
def test_the_advice_on_other_records_keeps_both_parts(faded, names, kind):
    bits, y, state = frames_of(faded)
    h = 1000 * state["h"]
    parts = (h.imag, h.real) if kind == "i2" else (h.real, h.imag)
    h = records(*parts, names.split(), kind)
    advice = re.search(r"h\['\w+'\] \+ .*", message_of(decoded, faded, y, h=h))[0]
    assert np.array_equal(decoded(faded, 1000 * y, h=eval(advice), noise_var=1e6), bits)


@pytest.mark.parametrize(("kind", "zero"), [("i2", 0), ("u2", 32768)])
def test_the_advice_on_records_of_counts(faded, kind, zero):
    bits, y, state = frames_of(faded)
    y = records(np.rint(y.real / 0.1) + zero, np.rint(y.imag / 0.1) + zero, "iq", kind)
    message = message_of(decoded, faded, y, 0.1, **state)
    advice = re.search(r"np\.stack.*?(?=, and other|$)", message)[0]
    assert np.array_equal(decoded(faded, eval(advice), 0.1, **state), bits)


@pytest.mark.parametrize("width", [8, 16, 32])
def test_the_advice_on_unsigned_counts(plain, width):
    bits, y, _ = frames_of(plain)
    step = np.abs(y).max() / (2 ** (min(width, 16) - 1) - 1)
    y = (np.rint(y / step).astype(np.int64) + 2 ** (width - 1)).astype(f"uint{width}")
    advice = re.search(r"y\.astype.* - \d+", message_of(decoded, plain, y, step))[0]
    assert np.array_equal(decoded(plain, eval(advice), step), bits)


def test_the_advice_on_masked_samples_and_on_one_field(plain):
    bits, samples, _ = frames_of(plain)
    y = np.ma.masked_inside(samples, -0.1, 0.1)
    advice = re.search(r"filled\(.*\)", message_of(decoded, plain, y))[0]
    assert np.array_equal(decoded(plain, eval(f"y.{advice}")), bits)
    y = samples.astype([("volts", "f4")])
    assert np.array_equal(decoded(plain, eval(message_of(decoded, plain, y).split()[-1])), bits)


def test_the_advice_on_complex_samples_of_a_real_link(plain):
    bits, samples, _ = frames_of(plain)
    for y in (samples[:, ::2] + 1j * samples[:, 1::2], samples + 0j):
        advice = re.search(r"y\.real$|np\.stack.*", message_of(decoded, plain, y))[0]
        assert np.array_equal(decoded(plain, eval(advice)), bits)


@pytest.mark.parametrize(
    "asked",
    [
        {"gains": [1, 1.4], "rates": [2, 3], "snr_db": 12.345678, "n": 64},
        {"gains": [3, 2, 1], "rates": [1, 0.3, 1], "snr_db": 2, "n": 128, "list_size": 8},
        {"gains": [1, 1], "rates": [6, 6], "fer": 1e-3, "n": 64},
        {"gains": [1, 1], "rates": [0.001, 6], "snr_db": 15, "n": 2048},
        {"gains": [1, 1.4], "rates": [3, 3], "snr_db": 21, "lattice": "E8", "n": 64},
        {"gains": [1, 1j], "rates": [5, 4], "snr_db": 12, "n": 64},
    ],
)
def test_what_is_called_reachable_is_reached(asked):
    offers = re.findall(
        r"rates \(([^)]*)\) are reachable at snr_db (\S+) and fer ([\d.e-]+)",
        message_of(cfma.design, **asked),
    )
    assert offers
    for rates, snr_db, fer in offers:
        again = asked | {"rates": eval(f"[{rates}]"), "snr_db": float(snr_db), "fer": None}
        assert cfma.design(**again).fer <= float(fer)


@pytest.mark.parametrize("seed", range(10))
def test_the_theory_s_offers_hold(seed):
    rng = np.random.default_rng(seed)
    gains, power = rng.uniform(0.5, 2, 2 + seed % 3), 10 ** rng.uniform(-2, 2)
    message = message_of(theory.solve_beta, gains, power, rng.uniform(4, 6, len(gains)))
    assert theory.reachable(gains, power, eval(re.search(r"proportion, (\(.*\))", message)[1]))


def test_a_limit_that_a_message_gives_is_allowed(plain):
    asked = {"gains": [3, 7], "rates": [1, 1], "n": 64}
    most = number_in(message_of(cfma.design, **asked, snr_db=60), "at most {}")
    assert cfma.design(**asked, snr_db=most).snr_db == most

    asked = {"gains": [1], "rates": [1], "fer": 0.1, "lattice": "Leech"}
    n = number_in(message_of(cfma.design, **asked, n=100), "such as {}")
    assert cfma.design(**asked, n=int(n)).n == n

    for users in (3, 7):
        least = number_in(message_of(theory.solve_symmetric, users, 1), "from power {}")
        assert theory.solve_symmetric(users, least).rates == pytest.approx(1 / 2)

    asked = {"channel": [[[1e3, 1e3j]]], "rates": [1, 1], "scheme": "sic"}
    most = number_in(message_of(theory.outage_probability, **asked, snr_db=150), "at most {}")
    assert theory.outage_probability(**asked, snr_db=most) == 1

    for fer in (0.1, 0.3, 5 / 77):
        search = {"link": plain, "fer": fer, "errors": 10, "workers": 1}
        least = number_in(message_of(cfma.sim.find_snr, **search, max_frames=2), "at least {}")
        assert cfma.sim.find_snr(**search, max_frames=int(least)).curve.points


def test_the_advice_on_a_channel_function(faded):
    def sweep(channel):
        return cfma.simulate(faded, 15, max_frames=200, workers=1, channel=channel).points

    def own_gains(x, rng):
        h = faded.channel_model.sample(len(x[0]), rng)
        return faded.channel(x, rng, h=h), h

    assert "channel(x, rng, h), or let it return (y, h)" in message_of(
        sweep, lambda x, rng: own_gains(x, rng)[0]
    )
    assert sweep(lambda x, rng, h: faded.channel(x, rng, h=h)) == sweep(None)
    assert sweep(own_gains)[0].fer < 0.2


def test_the_commands_advice(tmp_path):
    sweep = "simulate", "--n", 64, "--max-frames", 1, "--workers", 1, "--json", "--snr-db"
    advice = re.search(r"write (\S+)", run_cfma(*sweep, "10:2:16").err)[1]
    assert [p["snr_db"] for p in run_cfma(*sweep, advice).json()["points"]] == [10, 12, 14, 16]

    design = "design", "--n", 64, "--antennas", 2, "--json", "--gains"
    gain = re.search(r"write a gain as (\S+)", run_cfma(*design, "1,2;2,1").err)[1]
    assert run_cfma(*design, f"{gain},2;2,1").json()["antennas"] == 2

    for command, flag in [("design", "--snr-db"), ("simulate", "--design-snr-db")]:
        words = command, "--n", 64, "--json", *["--max-frames", 1] * (command == "simulate")
        error = run_cfma(*words, "--rates", 4, flag, 15).err
        rates, power = re.search(r"rates (\([^)]*\)) are reachable at (\S+ \S+)", error).groups()
        printed = run_cfma(*words, "--rates", rates, *power.split()).json()
        assert printed.get("link", printed)["fer"] <= 1e-3
