"""Every entry point gives the same for the same numbers, however they are held, or says why not."""

import decimal
import fractions
import functools

import numpy as np
import pytest
from links import send, small_link

import cfma
from cfma import theory
from cfma._util import BadInputError, as_array


class Wrapped:
    """Converts to an array, and is neither an ndarray nor a sequence: as in JAX or pandas."""

    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


class Exported:
    """Has DLPack alone."""

    def __init__(self, array):
        self.array = np.array(array)

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()


class OnDevice(Exported):
    def __array__(self, dtype=None, copy=None):
        raise TypeError("implicit conversion is not allowed")


class Tensor:
    """Refuses NumPy as PyTorch does, until each of its obstacles has been lifted."""

    def __init__(self, array, obstacles=("gradient", "device", "conjugate", "negative")):
        self.array, self.obstacles = np.asarray(array), set(obstacles)

    def without(self, obstacle):
        return Tensor(self.array, self.obstacles - {obstacle})

    detach = functools.partialmethod(without, "gradient")
    cpu = functools.partialmethod(without, "device")
    resolve_conj = functools.partialmethod(without, "conjugate")
    resolve_neg = functools.partialmethod(without, "negative")
    float = functools.partialmethod(without, "bfloat16")

    def is_complex(self):
        return self.array.dtype.kind == "c"

    def is_floating_point(self):
        return self.array.dtype.kind == "f"

    def element_size(self):
        return 2 if "bfloat16" in self.obstacles else self.array.itemsize

    def numpy(self):
        if self.obstacles:
            raise RuntimeError(f"cannot convert a tensor with {self.obstacles}")
        return self.array

    def __array__(self, dtype=None, copy=None):
        return self.numpy()


HOLDERS = {
    "wrapped": Wrapped,
    "dlpack": Exported,
    "device": OnDevice,
    "tensor": Tensor,
    "list of tensors": lambda a: [Tensor(row) for row in a],
    "buffer": lambda a: memoryview(np.ascontiguousarray(a)),
    "nothing masked": lambda a: np.ma.array(a, mask=False),
    "matrix": lambda a: a.view(np.matrix) if a.ndim == 2 else a,
    "memmap": lambda a: a.view(np.memmap),
    "byte-swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "long double": lambda a: a.astype(np.longdouble) if a.dtype.kind == "f" else a,
    "objects": lambda a: a.astype(object),
}


def masked(array):
    return np.ma.array(array, mask=np.arange(array.size).reshape(array.shape) == array.size - 1)


def with_none(array):
    objects = array.astype(object)
    objects.flat[-1] = None
    return objects


SPOILERS = {
    "masked": (masked, "masked"),
    "list of masked": (lambda a: list(masked(a)), "masked"),
    "gives masked": (lambda a: Wrapped(masked(a)), "masked"),
    "missing": (with_none, "None"),
    "text": (lambda a: a.astype(str), "must be"),
    "records": (lambda a: a.astype([("i", a.dtype)]), "must be"),
    "durations": (lambda a: a.astype(np.int64).astype("m8[s]"), "must be"),
    "sparse": (lambda a: Tensor(a, ["a sparse layout"]), "sparse layout"),
    "iterator": (iter, "must"),
}


@functools.cache
def entry_points():
    """For each, a function of one array, and an array that it takes."""
    link, dirty, relay = small_link(), small_link("dirty"), small_link("relay")
    sent, soiled, relayed = send(link, 3), send(dirty, 3), send(relay, 3)
    rx, e8 = link.receiver(), cfma.lattice("E8")
    counts = np.rint(sent.y / link.input_step).astype(np.int16)
    total = relay.expected(relayed.bits)[0]
    gains, rates, matrix = np.array([1, 1.5]), np.array([1.0, 0.5]), np.array([[1, 1], [0, 1]])
    dirt = np.stack(soiled.interference)
    return {
        "encode": (link.transmitter(0).encode, sent.bits[0]),
        "encode packed": (
            lambda a: link.transmitter(0).encode(a, packed=True),
            np.packbits(sent.bits[0], axis=-1),
        ),
        "encode dirty": (lambda a: dirty.transmitter(0).encode(soiled.bits[0], 0, a), dirt[0]),
        "channel": (lambda a: link.channel(a, rng=1).round(2), np.stack(sent.x).round()),
        "channel dirty": (lambda a: dirty.channel(soiled.x, 1, a), dirt.round()),
        "decode": (lambda a: rx.decode(a).bits, sent.y),
        "decode counts": (lambda a: link.receiver(1, link.input_step).decode(a).bits, counts),
        "trace": (lambda a: rx.trace(a).sums, sent.y),
        "stage messages": (
            lambda a: rx.first_wrong_stage(sent.y, a, [0, 7, 2]),
            np.stack(sent.bits),
        ),
        "believed gains": (lambda a: link.receiver(gains=a).taps[1], gains),
        "expected": (link.expected, np.stack(sent.bits)),
        "recover": (lambda a: relay.recover(1, a, relayed.bits), total),
        "design": (lambda a: cfma.design(a, [1, 1], snr_db=20, n=64).to_json(), gains),
        "quantize": (e8.quantize, sent.y),
        "mod_fixed": (e8.mod_fixed, counts),
        "min_power": (lambda a: theory.min_power(gains, a), rates),
        "message_rates": (lambda a: theory.message_rates(gains, 10, a, [1, 1]), matrix),
    }


@pytest.mark.parametrize("holder", HOLDERS)
def test_the_holder_changes_nothing(holder):
    for name, (call, array) in entry_points().items():
        np.testing.assert_array_equal(call(HOLDERS[holder](array)), call(array), err_msg=name)


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_what_is_not_numbers_is_refused_with_the_reason(spoiler):
    spoil, words = SPOILERS[spoiler]
    for call, array in entry_points().values():
        with pytest.raises(BadInputError, match=words):
            call(spoil(array))


@pytest.mark.parametrize("hold", [np.array, Tensor, lambda v: Wrapped(np.array(v))])
def test_an_array_with_no_axes_is_a_number(hold):
    link = small_link()
    sent = send(link, 2, first_frame=5, noise=0.3)
    np.testing.assert_array_equal(
        link.transmitter(hold(1)).encode(sent.bits[1], hold(5)), sent.x[1]
    )
    np.testing.assert_array_equal(link.receiver(hold(2)).decode(sent.y, hold(5)).bits, sent.bits)
    assert link.at(hold(21.5)) == link.at(21.5)
    for bad in (1.0, True, [1], np.timedelta64(1)):
        with pytest.raises(TypeError, match=r"user is .*; it must be an integer"):
            link.transmitter(hold(bad))


def test_number_types_that_numpy_lacks():
    assert as_array("x", Tensor([1.5], ["bfloat16"])).tolist() == [1.5]
    exact = [fractions.Fraction(3, 2), decimal.Decimal("0.25")]
    assert theory.min_power([1, 2**70], exact) == theory.min_power([1, 2.0**70], [1.5, 0.25])
    for huge in (10**400, np.finfo(np.longdouble).max, decimal.Decimal("sNaN")):
        with pytest.raises(ValueError, match="gains is"):
            theory.sum_capacity([1, huge], 1)


def test_half_floats_are_not_computed_with():
    link = small_link()
    x = np.full((2, 1, link.n), 60001, np.float16)
    np.testing.assert_array_equal(link.channel(x, rng=0), link.channel(x.astype("f4"), rng=0))


def test_bytes_are_packed_bits_and_nothing_else():
    transmitter, data = small_link().transmitter(0), bytes(range(24))
    expected = transmitter.encode(np.unpackbits(np.arange(24, dtype=np.uint8)))
    np.testing.assert_array_equal(transmitter.encode(data, packed=True), expected)
    with pytest.raises(TypeError, match="raw bytes"):
        transmitter.encode(data)


def test_an_array_of_objects_may_hold_messages_of_two_lengths():
    relay = small_link("relay")
    bits = send(relay, 2).bits
    cells = np.array([None, None])
    cells[0] = bits[0]
    np.testing.assert_array_equal(relay.recover(1, relay.expected(bits)[0], cells), bits[1])


def test_arrays_are_not_copied():
    array = np.arange(6.0)
    assert as_array("x", array) is array
    for hold in (Wrapped, Tensor, memoryview, np.ma.array, lambda a: a.view(np.memmap)):
        plain = as_array("x", hold(array))
        assert type(plain) is np.ndarray
        assert np.shares_memory(plain, array)


def test_a_list_that_holds_itself():
    loop = []
    loop.append(loop)
    with pytest.raises(ValueError, match="gains is nested"):
        theory.sum_capacity(loop, 1)
