import functools
import pickle

import numpy as np
import pytest
from enumeration import Enumerator

import cfma

NAMES = ["Z", "A2", "D4", "E8", "BW16", "Leech"]
each_lattice = pytest.mark.parametrize("name", NAMES)

# At our scales: minimal norm, squared covering radius, a deep hole, normalised second moment.
PUBLISHED = {
    "Z": (1, 1 / 4, [0.5], 1 / 12),
    "A2": (1, 1 / 3, [0, 3**-0.5], 0.080188),
    "D4": (2, 1, [1, 0, 0, 0], 0.076603),
    "E8": (2, 1, [1] + [0] * 7, 929 / 12960),
    "BW16": (8, 6, [0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 1, 0], 0.06830),
    "Leech": (32, 16, [4] + [0] * 23, 0.065771),
}
MOST_FRAC_BITS = {"Z": 15, "A2": 15, "D4": 14, "E8": 14, "BW16": 13, "Leech": 12}


@functools.cache
def enumerator(name):
    return Enumerator(cfma.lattice(name).generator)


def lattice_points(name, rng, count, size=3):
    basis = cfma.lattice(name).generator
    return rng.integers(-size, size + 1, (count, len(basis))) @ basis


def norms(x):
    return (np.asarray(x, float) ** 2).sum(axis=-1)


def assert_in_lattice(name, points):
    coefficients = np.linalg.solve(cfma.lattice(name).generator.T, points.T)
    np.testing.assert_allclose(coefficients, np.rint(coefficients), rtol=0, atol=1e-6)


def random_points(name, rng, count):
    return rng.uniform(-20, 20, (count, cfma.lattice(name).dim))


def boundary_points(name, rng, count):
    """Walk from a lattice point to the wall of its cell, and stop just short of it or beyond."""
    lattice = cfma.lattice(name)
    direction = rng.normal(size=(count, lattice.dim))
    direction /= np.sqrt(norms(direction))[:, None]
    low, high = np.zeros((count, 1)), np.full((count, 1), 5.0)
    for _ in range(40):
        middle = (low + high) / 2
        inside = ~lattice.quantize(middle * direction).any(axis=1, keepdims=True)
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    length = low + rng.choice([-1e-7, 1e-7], (count, 1))
    return lattice_points(name, rng, count, 1) + length * direction


def hole_points(name, rng, count):
    """Deep holes, half of them exactly and half disturbed a little."""
    holes = lattice_points(name, rng, count, 1) + PUBLISHED[name][2]
    return holes + rng.normal(0, 1e-4, holes.shape) * (np.arange(count) % 2)[:, None]


def tied_points(name, rng, count):
    """Points of a coarse grid, most of which have several nearest points."""
    return rng.integers(-8, 9, (count, cfma.lattice(name).dim)) / rng.choice([1, 2, 4], (count, 1))


@functools.cache
def solved(name, kind):
    x = kind(name, np.random.default_rng(1), 300)
    return x, norms(x - enumerator(name).closest(x))


@each_lattice
@pytest.mark.parametrize("kind", [random_points, boundary_points, hole_points, tied_points])
def test_quantize_finds_the_nearest_point(name, kind, backend):
    x, least = solved(name, kind)
    points = cfma.lattice(name).quantize(x)
    assert_in_lattice(name, points)
    np.testing.assert_allclose(norms(x - points), least, rtol=0, atol=1e-9)


@functools.cache
def solved_counts(name, unit):
    rng = np.random.default_rng(unit)
    dim = cfma.lattice(name).dim
    q = rng.integers(-(2**15), 2**15, (60, dim))
    q[:10] = rng.choice([-(2**15), 2**15 - 1], (10, dim))
    q[10:20] = np.clip(np.rint(unit * tied_points(name, rng, 10)), -(2**15), 2**15 - 1)
    return q.astype(np.int16), np.rint(norms(q - unit * enumerator(name).closest(q / unit)))


@pytest.mark.parametrize("name", [name for name in NAMES if name != "A2"])
@pytest.mark.parametrize("unit", [2, 6, 256, 250, 1024, 1364, 4096, 6552])
def test_mod_fixed_finds_the_nearest_point(name, unit, backend):
    q, least = solved_counts(name, unit)
    residuals = cfma.lattice(name).scaled(unit / 2).mod_fixed(q, frac_bits=1)
    assert residuals.dtype == np.int16
    assert_in_lattice(name, (q.astype(float) - residuals) / unit)
    np.testing.assert_array_equal(norms(residuals), least)


@each_lattice
def test_mod_fixed_is_mod_rounded_at_every_precision(name, backend):
    lattice = cfma.lattice(name)
    rng = np.random.default_rng(2)
    q = rng.integers(-(2**15), 2**15, (301, lattice.dim), np.int16)
    q[::2] &= -1 << rng.integers(0, 14, (151, 1))  # Coarse values tie often.
    for bits in range(MOST_FRAC_BITS[name] + 1):
        exact = lattice.mod(q / 2**bits) * 2**bits
        np.testing.assert_array_equal(lattice.mod_fixed(q, bits), np.rint(exact))


@each_lattice
def test_back_ends_give_the_same_bits(name, monkeypatch):
    lattice = cfma.lattice(name)
    rng = np.random.default_rng(3)
    x = np.concatenate([kind(name, rng, 999) for kind in (random_points, tied_points, hole_points)])
    q = np.rint(x * 256).astype(np.int16)
    results = set()
    for backend in cfma.backends():
        monkeypatch.setenv("CFMA_BACKEND", backend)
        results.add((lattice.quantize(x).tobytes(), lattice.mod_fixed(q).tobytes()))
    assert len(results) == 1


@pytest.mark.parametrize("name", [name for name in NAMES if name != "A2"])
def test_ties_depend_on_the_coset_alone(name, backend):
    lattice = cfma.lattice(name)
    rng = np.random.default_rng(4)
    x = np.concatenate([tied_points(name, rng, 2000), hole_points(name, rng, 200)[::2]])
    shifted = x + lattice_points(name, rng, len(x))
    np.testing.assert_array_equal(lattice.mod(shifted), lattice.mod(x))
    np.testing.assert_array_equal(lattice.mod(lattice.mod(x)), lattice.mod(x))
    np.testing.assert_array_equal(
        lattice.mod_fixed((64 * shifted).astype(np.int16), 6), 64 * lattice.mod(x)
    )


@pytest.mark.parametrize(
    ("name", "x", "residual"),
    [
        ("Z", [0.5, -0.5, 1.5], [-0.5, -0.5, -0.5]),
        ("A2", [0.5, 0], [-0.5, 0]),
        ("D4", [1.25, 0, -0.25, 0.25], [-0.75, 0, -0.25, 0.25]),
        ("D4", [0, 0, 0, 1], [-1, 0, 0, 0]),
        ("E8", [0.25] * 8, [0.25] * 8),
        ("E8", [-0.25] * 8, [0.25] * 8),
    ],
)
def test_the_documented_tie_rules(name, x, residual):
    assert cfma.lattice(name).mod(x).tolist() == residual


@each_lattice
def test_geometry_matches_the_published(name):
    lattice = cfma.lattice(name)
    minimal_norm, covering, hole, _ = PUBLISHED[name]
    assert abs(np.linalg.det(lattice.generator)) == pytest.approx(lattice.volume)
    assert norms(enumerator(name).basis).min() == pytest.approx(minimal_norm)
    assert norms(lattice.mod(hole)) == pytest.approx(covering)
    residuals = lattice.mod(random_points(name, np.random.default_rng(5), 5000))
    assert norms(residuals).max() <= covering
    assert abs(residuals).max() <= lattice._reach


@each_lattice
def test_second_moment_matches_the_published(name):
    lattice = cfma.lattice(name)
    published = PUBLISHED[name][3]
    x = np.random.default_rng(6).random((2_400_000 // lattice.dim, lattice.dim)) @ lattice.generator
    moments = norms(lattice.mod(x)) / lattice.dim / lattice.volume ** (2 / lattice.dim)
    error = moments.std() / np.sqrt(len(moments))
    assert error < 6e-5
    assert moments.mean() == pytest.approx(published, abs=4 * error)
    assert lattice.normalized_second_moment == pytest.approx(published, abs=5e-6)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "A2"])
def test_large_and_tiny_values_are_exact(name, backend):
    lattice = cfma.lattice(name)
    rng = np.random.default_rng(7)
    x = rng.integers(-64, 64, (100, lattice.dim)) / 8
    far = 8.0 * rng.integers(-(10**14), 10**14, x.shape)
    np.testing.assert_array_equal(lattice.mod(x + far), lattice.mod(x))
    np.testing.assert_array_equal(lattice.mod(x * 1e-300), x * 1e-300)


@each_lattice
@pytest.mark.parametrize("factor", [0.25, 3, 8**-0.5, 1e-6, 1e6])
def test_scaled_copies(name, factor):
    lattice = cfma.lattice(name)
    scaled = lattice.scaled(factor)
    x = random_points(name, np.random.default_rng(8), 50)
    np.testing.assert_allclose(scaled.quantize(factor * x), factor * lattice.quantize(x))
    np.testing.assert_allclose(scaled.generator, factor * lattice.generator)
    assert scaled.volume == pytest.approx(lattice.volume * factor**lattice.dim)
    assert scaled.second_moment == pytest.approx(lattice.second_moment * factor**2)
    np.testing.assert_allclose(scaled.scaled(1 / factor).generator, lattice.generator)
    if factor < 1e6:
        q = np.rint(x * 1500).astype(np.int16)
        error = norms(scaled.mod_fixed(q)) ** 0.5 - 256 * norms(scaled.mod(q / 256)) ** 0.5
        assert abs(error).max() <= lattice.dim**0.5 / 2 + 1e-6


@each_lattice
def test_any_shape_and_layout(name, backend):
    lattice = cfma.lattice(name)
    dim = lattice.dim
    q = np.random.default_rng(9).integers(-999, 999, (2, 70, 6 * dim), np.int16)
    q.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + q.tobytes(), np.int16, offset=1).reshape(q.shape)
    for function in (lattice.mod_fixed, lattice.mod, lattice.quantize):
        whole = function(q)
        assert whole.shape == q.shape
        for count in (0, 1, 7, 33):
            np.testing.assert_array_equal(function(q[1, :count, :dim]), whole[1, :count, :dim])
        np.testing.assert_array_equal(function(q[::-1, ::3]), whole[::-1, ::3])
        for same in (np.asfortranarray(q), q.astype(">i2"), q.tolist(), unaligned):
            np.testing.assert_array_equal(function(same), whole)
        assert function(q[..., :0]).shape == (2, 70, 0)
    np.testing.assert_array_equal(lattice.mod(q.astype(np.float32)), lattice.mod(q))


def test_a_number_is_a_vector_of_z():
    assert cfma.lattice("Z").quantize(2.7) == 3
    assert cfma.lattice("Z").mod(2.75) == -0.25
    assert cfma.lattice("Z").mod_fixed(300) == 44


def test_names_and_pickles():
    e8 = cfma.lattice("e8")
    assert (e8.name, repr(e8.scaled(2))) == ("E8", "<Lattice 2·E8, dimension 8>")
    assert pickle.loads(pickle.dumps(e8)) is e8
    assert pickle.loads(pickle.dumps(e8.scaled(2))).volume == 256
    e8.generator[:] = 0
    assert e8.generator.any()


E8 = cfma.lattice("E8")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cfma.lattice("E7"), ValueError, "'E7'.*Z, A2, D4, E8, BW16, Leech"),
        (lambda: cfma.lattice(8), TypeError, "name is 8"),
        (lambda: E8.mod(np.zeros((8, 12))), ValueError, r"\(8, 12\).*multiple of 8"),
        (lambda: E8.mod(1.0), ValueError, "multiple of 8"),
        (lambda: E8.mod_fixed(np.zeros(7, np.int16)), ValueError, "q has shape.*multiple of 8"),
        (lambda: E8.mod([[0] * 8, [0]]), ValueError, "rows differ"),
        (lambda: E8.quantize([0] * 7 + [np.nan]), ValueError, "nan.*finite"),
        (lambda: E8.quantize([-np.inf] + [0] * 7), ValueError, "-inf.*finite"),
        (lambda: E8.mod([2e15] * 8), ValueError, r"at most 1e\+15"),
        (lambda: E8.scaled(1e-6).mod([2e9] * 8), ValueError, r"at most 1e\+09"),
        (lambda: E8.mod(np.zeros(8, complex)), TypeError, "complex128"),
        (lambda: E8.mod_fixed(np.zeros(8)), TypeError, "float64.*int16"),
        (lambda: E8.mod_fixed([32768] * 8), ValueError, "32768.*-32768 to 32767"),
        (lambda: E8.mod_fixed([0] * 8, 15), ValueError, "frac_bits is 15.*0 to 14"),
        (lambda: E8.mod_fixed([0] * 8, -1), ValueError, "frac_bits is -1"),
        (lambda: E8.mod_fixed([0] * 8, 8.0), TypeError, "frac_bits is 8.0"),
        (lambda: E8.scaled(1e6).mod_fixed([0] * 8), ValueError, "smaller scale"),
        (lambda: E8.scaled(0), ValueError, "factor is 0"),
        (lambda: E8.scaled(np.nan), ValueError, "factor is nan"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
