"""Every two options work together, or are refused with the reason.

Each pair is laid over one plain link, so that no third option's refusal can hide it. Complex links
have a receiver and a radio of their own, so the pairs that they allow are laid over one as well.
"""

import contextlib
import functools
import itertools
import json
import zlib

import numpy as np
import pytest
from links import wrong_frames

import cfma
from cfma import radio
from cfma._util import BadInputError

REAL_DESIGNS = "E8", "dirty", "very dirty", "relay", "receivers"
DESIGNS = *REAL_DESIGNS, "list", "sic", "mmse", "complex", "fading"
USES = "silent", "believed", "packed", "threads", "out"
ROUTES = "adc", "front end", "estimates", "files", "sweep", "vectors"
NEED_COMPLEX = {"mmse", "estimates"}
FRAMES, FIRST = 40, 9

# No call takes both of these.
APART = [
    {"dirty", "very dirty"},
    {"sic", "mmse"},
    *map(set, itertools.combinations(("receivers", "complex", "fading"), 2)),
    *({"estimates", other} for other in ("adc", "front end")),
    *({"files", other} for other in ("adc", "front end", "estimates", "sweep", "packed", "out")),
    *({"vectors", other} for other in (*USES, *ROUTES)),
    *({"sweep", other} for other in ("silent", "packed", "out", "estimates")),
]
REASONS = [
    (["E8"], ["list"], "E8's quantizer is exact"),
    (["E8"], ["complex", "fading"], "a complex link needs polar lattices"),
    (["very dirty"], ["sic", "receivers"], "unless one sum is decoded"),
    (["dirty", "very dirty"], ["front end", "files"], "cannot cancel the interference on their"),
    (
        ["dirty", "very dirty"],
        ["complex", "fading"],
        "the dirty channel is for real-valued links only",
    ),
    (["relay"], ["sic"], "must be a permutation"),
    (["relay"], ["receivers"], "several receivers need all"),
    (["relay"], ["files"], "decodes sums"),
    (["relay"], ["complex", "fading"], "chooses the matrix for each frame"),
    (REAL_DESIGNS, ["mmse"], "on a real-valued link it must be 'cfma' or 'sic'"),
    (REAL_DESIGNS, ["estimates"], "decode_estimates is for complex links"),
    (["complex", "fading", "mmse"], ["front end"], "a radio in the loop needs a real-valued one"),
]
REFUSED = {frozenset([a, b]): why for ones, others, why in REASONS for a in ones for b in others}
REFUSED[frozenset(["complex", "adc", "sweep"])] = "quantize in a channel function of your own"


@functools.cache
def designed(options):
    strong = 4 if "sic" in options else 1.4
    request = {"gains": [1, strong], "rates": [0.76, 0.8], "fer": 1e-4, "n": 128, "seed": 5}
    changes = {
        "E8": {"lattice": "E8"},
        "dirty": {"interference": [2, 3]},
        "very dirty": {"interference": [1e6, 1e7]},
        "relay": {"coefficients": [[1, 1]]},
        "receivers": {"gains": [[1, strong], [-strong, -1.1]]},
        "list": {"list_size": 2},
        "sic": {"scheme": "sic"},
        "mmse": {"scheme": "mmse"},
        "complex": {"gains": [[1, 0.7j], [-0.4, 1 + 0.8j]]},
        "fading": {"gains": cfma.Rayleigh(2, 3)},
    }
    for option in options:
        request |= changes[option]
    return cfma.Link.from_json(cfma.design(**request).to_json())


def louder(side, options):
    """How far the true gains are from the design's. Precoding needs the design's."""
    return 1.3 if "believed" in options and side.interference is None else 1


def loop(options):
    if options & {"adc", "front end"}:
        bits = 20 if "very dirty" in options else 12
        return radio.Loop(bits if "adc" in options else None, 8, "front end" in options)
    return None


def hear(side, options, x, rng, interference=None):
    y = louder(side, options) * np.tensordot(side.gains, x, 1) + rng.standard_normal(x[0].shape)
    return y + sum(interference or [])


def hear_complex(x, rng, h):
    y = h @ np.stack(x, axis=1)
    return y + rng.normal(0, 0.5**0.5, (*y.shape, 2)) @ [1, 1j]


def result(options, method, samples, *arguments, **settings):
    """With "out", the second of two calls, which overwrites what other frames gave."""
    if "out" not in options:
        return method(samples, *arguments, **settings)
    earlier = method(samples[::-1], *arguments, **settings)
    assert method(samples, *arguments, **settings, out=earlier) is earlier
    return earlier


def decode_real(side, options, settings, x, rng, known):
    y = hear(side, options, x, rng, known)
    if "believed" in options:
        settings["gains"] = np.multiply(side.gains, louder(side, options))
    if "estimates" in options:
        side.receiver(**settings).decode_estimates(np.stack(x, axis=1), np.eye(2))
    if loop(options):
        y, settings["adc_step"] = loop(options).apply(side, y, rng), side.input_step
    warns = pytest.warns(UserWarning, match="does not cancel its interference.* to (1|0.9)")
    with warns if known and "silent" in options else contextlib.nullcontext():
        receiver = side.receiver(**settings)
    return result(options, receiver.decode, y, FIRST, "packed" in options)


def decode_complex(link, options, settings, x, rng, known):
    h = louder(link, options) * link.channel_model.sample(FRAMES, rng)
    y, packed = hear_complex(x, rng, h), "packed" in options
    if "estimates" in options:
        adjoint = (h * [1, "silent" not in options]).conj().mT
        covariance = np.linalg.inv(adjoint @ adjoint.conj().mT + np.eye(2) / link.power)
        estimates = covariance @ adjoint @ y, covariance
        return result(
            options, link.receiver(**settings).decode_estimates, *estimates, FIRST, packed
        )
    if "front end" in options:
        y = loop(options).apply(link, y, rng)
    if "adc" in options:
        settings["adc_step"] = link.input_step
        y = np.rint(np.stack([y.real, y.imag], axis=-1) / link.input_step).astype(np.int16)
    return result(options, link.receiver(**settings).decode, y, FIRST, packed, h=h)


def through_arrays(link, options, rng, folder):
    packed, silent = "packed" in options, [1] * ("silent" in options)
    threads = 3 if "threads" in options else 1
    sizes = [(size + 7) // 8 if packed else size for size in link.message_bits]
    bits = [rng.integers(0, 256 if packed else 2, (FRAMES, size), np.uint8) for size in sizes]
    known = link.interference and [
        rng.normal(0, q**0.5, (FRAMES, link.n)) for q in link.interference
    ]
    x = []
    for k, own in enumerate(bits):
        encode = link.transmitter(k, threads).encode
        x.append(result(options, encode, own, FIRST, known and known[k], packed=packed))
    for k in silent:
        x[k][:], bits[k][:] = 0, 0
    for side in link.receivers:
        decode = decode_complex if link.is_complex else decode_real
        out = decode(side, options, {"silent": silent, "threads": threads}, x, rng, known)
        wrong = wrong_frames(out.bits, side.expected(bits, packed)).sum()
        assert wrong > FRAMES / 2 if known and silent else wrong <= 1
        assert out.passed.sum() >= FRAMES - 1 if "list" in options else out.passed is None


def through_a_sweep(link, options, rng, folder):
    def channel(x, rng, interference=None, index=0, h=None):
        if link.is_complex:
            return hear_complex(x, rng, louder(link, options) * h)
        return hear(link.receivers[index], options, x, rng, interference)

    settings = {"radio": loop(options), "max_frames": FRAMES, "output": folder / "counts.csv"}
    if "believed" in options:
        settings["believed_gains"] = np.multiply(link.gains, louder(link, options))
        settings["channel"] = channel
    curve = cfma.simulate(link, [-10, link.snr_db], workers=1 + ("threads" in options), **settings)
    noisy, designed_for = curve.points
    assert noisy.frames == designed_for.frames == FRAMES
    assert designed_for.frame_errors <= 1 < FRAMES / 2 < noisy.frame_errors
    stored = cfma.sim.read_curve(settings["output"]).points
    assert [p.user_bit_errors for p in stored] == [p.user_bit_errors for p in curve.points]


def through_files(link, options, rng, folder):
    data, sent, first = [rng.bytes(150), rng.bytes(90)], [], link.receivers[0]
    for k in (0, 1):
        (folder / "file").write_bytes(data[k])
        sent.append(radio.transmit(first, folder / "file", folder / f"{k}", user=k))
    for side in link.receivers:
        gains = side.channel_model.sample(1, rng)[0] if link.is_complex else side.gains
        gains = np.multiply(gains, louder(side, options))
        air = radio.channel(first, sent, folder / "air", gains=gains * [1, "silent" not in options])
        settings = {"gains": gains} if "believed" in options else {}
        radio.receive(side, air, folder, threads=1 + ("threads" in options), **settings)
        for k in (0,) if "silent" in options else (0, 1):
            assert (folder / f"user{k}.bin").read_bytes() == data[k]


def through_vectors(link, options, rng, folder):
    for side in link.receivers:
        files = json.loads(radio.vectors(side, folder, frames=2).read_text())["files"]

        def read(name, files=files):
            words = (folder / f"{name}.hex").read_text().split()
            return np.reshape([int(word, 16) for word in words], files[f"{name}.hex"]["shape"])

        expected = side.expected([read(f"user{k}_message") for k in (0, 1)])
        for k, bits in enumerate(expected):
            np.testing.assert_array_equal(read(f"output{k}"), bits)


def run(options, folder):
    chosen = set(options)
    if chosen & NEED_COMPLEX and not chosen & {*REAL_DESIGNS, "fading"}:
        chosen.add("complex")
    link = designed(tuple(option for option in DESIGNS if option in chosen))
    rng = np.random.default_rng(zlib.crc32(repr(options).encode()))
    routes = {"sweep": through_a_sweep, "files": through_files, "vectors": through_vectors}
    route = next((routes[name] for name in routes if name in chosen), through_arrays)
    route(link, chosen, rng, folder)


PAIRS = [p for p in itertools.combinations(DESIGNS + USES + ROUTES, 2) if set(p) not in APART]
SETTLED = {*REAL_DESIGNS, *NEED_COMPLEX, "complex", "fading", "front end"}
PAIRS += [("complex", *pair) for pair in PAIRS if not SETTLED & set(pair)]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_a_pair_works_or_is_refused_with_the_reason(pair, tmp_path):
    if reason := REFUSED.get(frozenset(pair)):
        with pytest.raises(BadInputError, match=reason):
            run(pair, tmp_path)
    else:
        run(pair, tmp_path)
