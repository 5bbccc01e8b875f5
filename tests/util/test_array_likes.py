"""Every entry point gives the same for the same numbers, however they are held, or says why not."""

import decimal
import fractions
import functools

import numpy as np
import pytest
from array_calls import complex_link, quick_arguments, slow_arguments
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
    "Fortran order": np.asfortranarray,
    "backwards": lambda a: a[..., ::-1].copy()[..., ::-1],
    "read-only": lambda a: np.broadcast_to(a, a.shape),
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
    "durations": (lambda a: a.real.astype(np.int64).astype("m8[s]"), "must be"),
    "sparse": (lambda a: Tensor(a, ["a sparse layout"]), "sparse layout"),
    "iterator": (iter, "must"),
}


def assert_holds(hold, arguments):
    for each in arguments:
        np.testing.assert_array_equal(each.result(hold(each.array)), each.expected, each.name)


def assert_read_rightly(each, value, same_numbers):
    """Return whether ``value`` is taken. If so, it must give what its numbers give."""
    try:
        found = each.result(value)
    except BadInputError:
        return False
    expected = each.result(same_numbers)
    np.testing.assert_allclose(found, expected, 1e-5, 1e-4, err_msg=each.name)
    return True


@pytest.mark.parametrize("holder", HOLDERS)
def test_the_holder_changes_nothing(holder):
    assert_holds(HOLDERS[holder], quick_arguments())


def test_the_slow_entry_points_take_tensors():
    assert_holds(Tensor, slow_arguments())


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_what_is_not_numbers_is_refused_with_the_reason(spoiler):
    spoil, words = SPOILERS[spoiler]
    for each in quick_arguments() + slow_arguments():
        if (spoiler, each.name) != ("iterator", "silent of without"):  # It takes any iterable.
            with pytest.raises(BadInputError, match=words):
                each.call(spoil(each.array))


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize("dtype", "?bBhHiIqQefdgFDG", ids=lambda code: np.dtype(code).name)
def test_each_dtype_gives_what_its_numbers_do_or_is_refused(dtype):
    kind, taken = np.dtype(dtype).kind, 0
    for each in quick_arguments():
        if kind in each.kinds:
            plain = each.array if kind == "c" else each.array.real
            value = (abs(plain) if kind == "u" else plain).astype(dtype)
            numbers = value if each.array.dtype.kind == "c" else value.real
            taken += assert_read_rightly(each, value, numbers.astype(each.array.dtype))
    assert taken >= (4 if kind in "bc" else 60)


@pytest.mark.parametrize("dtype", [None, "bfloat16", "float16", "float8_e4m3fn", "complex32"])
def test_tensors_of_pytorch(dtype):
    torch = pytest.importorskip("torch")

    def hold(array):
        """A view that NumPy cannot take as it is."""
        if np.iscomplexobj(array):
            return torch.tensor(array.conj(), requires_grad=True).conj()
        if array.dtype.kind == "f":
            return torch.tensor(-1j * array, requires_grad=True).conj().imag
        return torch.tensor(array.T.copy()).permute(*range(array.ndim)[::-1])

    if dtype is None:
        assert_holds(hold, quick_arguments() + slow_arguments())
        assert_holds(lambda array: list(hold(array)), quick_arguments())
        return
    kind, wide = ("c", torch.complex128) if dtype == "complex32" else ("f", torch.float64)
    for each in quick_arguments():
        if each.array.dtype.kind == kind:
            narrow = torch.tensor(each.array).to(getattr(torch, dtype))
            numbers = narrow.to(wide).numpy().astype(each.array.dtype)
            assert assert_read_rightly(each, narrow, numbers), each.name


@pytest.mark.parametrize("hold", [np.array, Tensor, lambda v: Wrapped(np.array(v))])
def test_an_array_with_no_axes_is_a_number(hold):
    link = small_link()
    sent = send(link, 2, first_frame=5, noise=0.3)
    np.testing.assert_array_equal(
        link.transmitter(hold(1)).encode(sent.bits[1], hold(5)), sent.x[1]
    )
    np.testing.assert_array_equal(link.receiver(hold(2)).decode(sent.y, hold(5)).bits, sent.bits)
    np.testing.assert_array_equal(link.channel(sent.x, hold(3)), link.channel(sent.x, 3))
    assert cfma.Rayleigh(2).sample(hold([4, 3])).shape == (4, 3, 1, 2)
    assert link.at(hold(21.5)) == link.at(21.5)
    for bad in (1.0, True, [1], np.timedelta64(1, "s")):
        with pytest.raises(TypeError, match=r"user is .*; it must be an integer"):
            link.transmitter(hold(bad))


@pytest.mark.parametrize("step", [None, 0.001])
def test_unsigned_counts_are_refused(step):
    for link, shape in (small_link(), (128,)), (complex_link(), (2, 64, 2)):
        with pytest.raises(TypeError, match="subtract the ADC's midpoint, 32768"):
            link.receiver(adc_step=step).decode(np.full(shape, 32768, np.uint16))


@pytest.mark.parametrize("dtype", [np.int16, np.int64, np.float32])
def test_counts_that_were_never_centred_get_a_warning(dtype):
    link = small_link()
    counts = np.rint(send(link, 2).y / link.input_step / 16) + 2048
    with pytest.warns(UserWarning, match=r"mean is 20\d\d; .* subtract the ADC's midpoint") as said:
        link.receiver(adc_step=16 * link.input_step).decode(counts.astype(dtype))
    assert said[0].filename == __file__
    iq = counts.reshape(1, 2, 64, 2).astype(dtype)
    with pytest.warns(UserWarning, match="offset-binary"):
        y = iq.view(np.complex64)[..., 0] if dtype is np.float32 else iq
        complex_link().receiver(adc_step=1).decode(y, h=np.eye(2))


@pytest.mark.filterwarnings("error")
def test_only_many_positive_samples_count_as_never_centred():
    receiver = cfma.design([1], [2], snr_db=25, lattice="D4", n=4).receiver()
    receiver.decode([1.0, 2, 3, 4])
    with pytest.warns(UserWarning, match="offset-binary"):
        receiver.decode(np.tile([1.0, 2, 3, 4], (8, 1)))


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
