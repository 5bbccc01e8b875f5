"""A call of every entry point that takes arrays, so that a test can vary one array at a time."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from links import counts, send, small_link

import cfma
from cfma import radio, theory


@dataclasses.dataclass
class Argument:
    """One array of a call.

    Attributes:
        kinds: NumPy's letters for the dtypes that mean the same here. Others mean something else,
            as floats do to a receiver of counts.
    """

    name: str
    call: Callable
    array: np.ndarray
    kinds: str

    @functools.cached_property
    def expected(self):
        return self.result(self.array)

    def result(self, value):
        return _numbers(self.call(value))


def _numbers(result):
    if isinstance(result, cfma.Link):
        return np.frombuffer(result.to_json().encode(), np.uint8)
    if dataclasses.is_dataclass(result):
        result = [getattr(result, field.name) for field in dataclasses.fields(result)]
    if isinstance(result, list | tuple):
        return np.concatenate([_numbers(part) for part in result if part is not None])
    assert not isinstance(result, np.ndarray) or type(result) is np.ndarray
    return np.ravel(result)


def _each(function, *fixed, kinds="biufc", **arrays):
    arrays = {name: np.array(value) for name, value in arrays.items()}
    for name, array in arrays.items():

        def call(value, name=name):
            return function(*fixed, **arrays | {name: value})

        yield Argument(f"{name} of {getattr(function, '__name__', function)}", call, array, kinds)


def _real_links():
    link, dirty, relay = small_link(), small_link("dirty"), small_link("relay")
    sent, soiled, relayed = send(link, 3), send(dirty, 3), send(relay, 3)
    tx, rx, dirt = link.transmitter(0), link.receiver(), np.round(soiled.interference)
    packed = np.packbits(sent.bits, axis=-1)

    def believing(gains):
        return link.receiver(gains=gains).taps

    def without(silent):
        return link.receiver(silent=silent).decode(sent.y)

    def recover(sum_bits):
        return relay.recover(1, sum_bits, relayed.bits)

    yield from _each(tx.encode, bits=sent.bits[0])
    yield from _each(functools.partial(tx.encode, packed=True), bits=packed[0])
    yield from _each(dirty.transmitter(0).encode, soiled.bits[0], interference=dirt[0])
    yield from _each(functools.partial(dirty.channel, rng=1), x=soiled.x, interference=dirt)
    yield from _each(rx.decode, y=sent.y)
    yield from _each(link.receiver(1, link.input_step).decode, y=counts(link, sent.y), kinds="biuc")
    yield from _each(rx.trace, y=sent.y)
    yield from _each(rx.first_wrong_stage, y=sent.y, messages=sent.bits, frame_numbers=[0, 7, 2])
    yield from _each(believing, gains=[1, 1.5])
    yield from _each(without, silent=[1])
    yield from _each(link.expected, messages=sent.bits)
    yield from _each(functools.partial(link.expected, packed=True), messages=packed)
    yield from _each(recover, sum_bits=relay.expected(relayed.bits)[0])
    yield from _each(functools.partial(radio.Loop(8).apply, link, rng=0), y=sent.y)


@functools.cache
def complex_link():
    return cfma.design(cfma.Rayleigh(2, 2), [2, 2], snr_db=25, n=64)


def _complex_links():
    link = complex_link()
    rx, bits = link.receiver(), np.random.default_rng(0).integers(0, 2, (2, 3, 128))
    x = [link.transmitter(k).encode(bits[k]) for k in range(2)]
    state = {"h": [[2, 1j], [1, 3 - 1j]], "noise_var": [1.0, 2, 1]}
    y = link.channel(x, 1, **state)
    iq = np.stack([y.real, y.imag], axis=-1).astype(np.int16)

    def draws(model):
        return lambda **arrays: model(**arrays).sample(5, rng=0)

    yield from _each(link.transmitter(1).encode, bits=bits[1])
    yield from _each(functools.partial(link.channel, rng=1), x=x, **state)
    yield from _each(rx.decode, y=y, **state)
    yield from _each(functools.partial(rx.decode, **state), y=[y[0]] * 3)
    yield from _each(functools.partial(link.receiver(adc_step=1).decode, **state), y=iq)
    yield from _each(rx.trace, y=y[0], h=state["h"])
    yield from _each(rx.plan, **state)
    yield from _each(rx.decode_estimates, x_hat=y[0], covariance=[[2, 1j], [-1j, 3]])
    yield from _each(rx.first_wrong_stage, y, messages=bits, frame_numbers=[0, 7, 2], **state)
    yield from _each(radio.Impairments, user_delays=[0.0, 1], user_frequency_offsets=[0.0, 0])
    yield from _each(draws(cfma.FixedGains), h=state["h"])
    yield from _each(draws(cfma.SampledGains), h=[[[1, 2j]], [[3, 1]]])
    yield from _each(draws(functools.partial(cfma.Rician, 2)), path_gains_db=[0.0, 100])


def _lattices():
    x = np.random.default_rng(0).normal(0, 30, (2, 128))
    for lattice in cfma.lattice("E8"), small_link().fine_lattice(0):
        yield from _each(lattice.quantize, x=x)
        yield from _each(lattice.mod, x=x)
        yield from _each(lattice.mod_fixed, q=(100 * x).astype(np.int16))
    yield from _each(lambda profile: cfma.PolarLattice(profile).mod(x), profile=lattice.profile)


def _theory():
    channel = {"gains": [1.0, 20], "power": [100.0, 120]}
    sums = {"coefficients": [[1, 1], [0, 1]], "beta": [1.0, 2]}
    dirt, rates = {"interference": [1.0, 100], "gamma": [1.0, 1]}, [1.0, 2]
    for name in "sum_capacity", "capacity_region", "single_sum_rate", "dirty_outer_bound":
        yield from _each(getattr(theory, name), **channel)
    for function in theory.solve_beta, theory.time_sharing, theory.rate_splitting:
        yield from _each(functools.partial(function, power=100), gains=[1.0, 2], rates=rates)
    for function in theory.min_power, theory.orthogonal_min_power:
        yield from _each(function, gains=[1.0, 20], rates=rates)
    for function in theory.message_rates, theory.filters:
        yield from _each(function, **channel, **sums, **dirt)
    yield from _each(theory.computation_rates, **channel, a=[1, 20], beta=[1.0, 2])
    yield from _each(theory.two_user_case, **channel, a=[1, 20])
    yield from _each(theory.cancellation_rates, **channel, order=[1, 0])
    yield from _each(theory.orthogonal_rates, **channel, fractions=[1.0, 0])
    yield from _each(theory.reachable, [1, 2], 100, rates=[rates, [9, 9]])
    yield from _each(theory.best_coefficients, [1, 2], 100, beta=[1.0, 2])
    yield from _each(theory.solve_symmetric, 3, power=[100.0, 120])

    matrix = {"h": [[20, 1j], [1, 3 - 1j]], "power": [100.0, 120]}
    fading = {"channel": [[[1, 2j]], [[20, 3]]], "rates": rates}
    yield from _each(theory.mimo_sum_capacity, **matrix)
    yield from _each(theory.mimo_coefficients, **matrix, beta=[1.0, 2])
    yield from _each(theory.mimo_rates, **matrix, **sums)
    yield from _each(theory.mimo_min_power, h=matrix["h"], rates=rates)
    yield from _each(theory.outage_probability, **fading, snr_db=[0.0, 100])
    yield from _each(functools.partial(theory.outage_snr_db, outage=0.5), **fading)


@functools.cache
def quick_arguments():
    return [*_real_links(), *_complex_links(), *_lattices(), *_theory()]


@functools.cache
def slow_arguments():
    """Those of calls that take a large part of a second."""
    design = functools.partial(cfma.design, snr_db=20, n=64)

    def sweep(**arrays):
        points = cfma.simulate(small_link(), max_frames=64, workers=1, **arrays).points
        return [point.user_bit_errors for point in points]

    return [
        *_each(design, gains=[1, 1.5], rates=[1.0, 1], coefficients=[[1, 1], [0, 1]]),
        *_each(design, [1, 1], [1, 1], interference=[1.0, 0]),
        *_each(functools.partial(design, rates=[1, 1]), gains=[[1, 1j], [1j, 1]]),
        *_each(design, cfma.Rayleigh(2, 2), rates=[1.0, 2]),
        *_each(sweep, snr_db=[10.0, 15], believed_gains=[1, 1.5]),
        *_each(theory.computation_region, [1, 2], 10, a=[1, 2]),
        *_each(theory.message_region, [1, 2], 10, coefficients=[[1, 1], [0, 1]]),
    ]
