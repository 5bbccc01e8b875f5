"""All that decides a sweep's counts, apart from the SNR."""

import hashlib
import json
import re
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma import _util
from cfma._util import AnyArray, BadTypeError, BadValueError, FloatArray
from cfma.channel import MatrixChannel, Samples, complex_gaussian, gaussian
from cfma.link import Link, Receiver, channels_of
from cfma.sim.fading import Estimator, fades, own_output
from cfma.sim.results import Curve

# Raise this when a seed comes to give other bits or noise: older files then count as other runs.
STREAM_VERSION = 1
BATCH_SAMPLES = 1 << 19
MIN_BATCH = 64
MAX_BATCH = 1 << 14
MAX_BATCH_SAMPLES = 1 << 23  # Of a complex link, over its antennas. It overrides MIN_BATCH.
MAX_NAME = 10_000

# Commas divide a label into its parts, so those within a list of numbers go.
_INNER_COMMA = re.compile(r",(?= [-\d][\d.e+j-]*(?:[,)]| dB))")

Channel = Callable[..., Any]


class Radio(Protocol):
    """What a sweep needs of ``cfma.radio.Loop``. ``str`` gives a label, ``repr`` every setting."""

    def check(self, link: Link) -> None: ...
    def capture(self, link: Link, y: ArrayLike, rng: np.random.Generator) -> Any: ...
    def recover(self, link: Link, captured: Any, frames: int) -> NDArray[np.int16]: ...


class Reception(NamedTuple):
    """What each receiver hears, and a complex link's ``h`` and ``noise_var`` for ``decode``."""

    heard: list[AnyArray]
    state: dict[str, Any]


def real_row(arrays: list[AnyArray]) -> FloatArray:
    """All the values of some real or complex arrays, as one row of real numbers."""
    kind = np.complex128 if np.iscomplexobj(arrays[0]) else np.float64
    return np.concatenate(arrays, axis=None, dtype=kind).view(np.float64)


class Setup:
    """A link with its channel, its receivers' settings and a seed. See ``simulate``."""

    def __init__(
        self,
        link: Link,
        *,
        seed: int = 0,
        channel: Channel | None = None,
        channel_name: str | None = None,
        radio: Radio | None = None,
        llr_bits: int | None = None,
        list_size: int | None = None,
        believed_gains: ArrayLike | None = None,
        estimation_error_db: float | None = None,
        pilots: int | None = None,
    ) -> None:
        if not isinstance(link, Link):
            raise BadTypeError(
                f"link is {reprlib.repr(link)}; it must be a Link, from cfma.design or Link.load"
            )
        _check_channel(channel, channel_name)
        if radio is not None and not hasattr(radio, "recover"):
            raise BadTypeError(f"radio is {reprlib.repr(radio)}; it must be a cfma.radio.Loop")
        if radio is not None and link.is_complex:
            raise BadValueError(
                f"radio is '{radio}'; a sweep has an ADC and a front end for real links only. On a "
                "complex link, quantize in a channel function of your own"
            )
        self.link = link
        self.seed = _util.integer("seed", seed, 0, _util.MAX_SEED)
        self.channel = channel
        self.channel_name = channel_name
        self.radio = radio
        self.llr_bits = None if llr_bits is None else _util.integer("llr_bits", llr_bits, 1, 6)
        self.list_size = None if list_size is None else _list_cap(link, list_size)
        self.believed_gains = None if believed_gains is None else _believed(link, believed_gains)
        self.estimator = Estimator.checked(link, estimation_error_db, pilots)
        self.batch = _batch_frames(link)
        for index, side in enumerate(link.receivers):
            if radio is not None:
                radio.check(side)
            self.receiver(link, index)

    def receiver(self, link: Link, index: int, **options: Any) -> Receiver:
        """Build one of the receivers of ``link``, which is this link at any SNR."""
        side = link.receivers[index]
        if self.radio is not None:
            options["adc_step"] = side.input_step
        if self.llr_bits is not None:
            options["llr_bits"] = self.llr_bits
        if self.list_size is not None:
            options["list_size"] = self.list_size
        if self.believed_gains is not None and not link.is_complex:
            options["gains"] = self.believed_gains[index]
        return side.receiver(**options)

    def receive(
        self,
        link: Link,
        x: list[AnyArray],
        interference: list[Samples] | None,
        rng: np.random.Generator,
    ) -> Reception:
        """Take the users' samples through the channel."""
        if link.channel_model is not None:
            return self._receive_complex(link, link.channel_model, x, rng)
        if self.channel is None:
            heard = [each.draw_output(x, interference, rng) for each in channels_of(link)]
            return Reception(heard, {})
        arguments = [x, rng] if interference is None else [x, rng, interference]
        heard = []
        for index in range(len(link.receivers)):
            which = {"index": index} if len(link.receivers) > 1 else {}
            y = _util.as_array("what channel returned", self.channel(*arguments, **which))
            if y.shape != x[0].shape:
                raise BadValueError(
                    f"channel returned shape {y.shape}; it must return {x[0].shape}"
                )
            if y.dtype.kind != "f":
                raise BadTypeError(
                    f"channel returned {y.dtype} samples; it must return real floats"
                )
            heard.append(y.astype(np.float32) if y.itemsize < 4 else y)
        return Reception(heard, {})

    def _receive_complex(
        self, link: Link, model: MatrixChannel, x: list[AnyArray], rng: np.random.Generator
    ) -> Reception:
        """The estimates are drawn last, so that runs with and without them share their frames."""
        h: AnyArray = model.sample(len(x[0]), rng)
        if self.channel is None:
            y: AnyArray = link.channel(x, rng, h=h)
        else:
            y, h = own_output(self.channel, link, x, rng, h)
        if self.believed_gains is not None:
            h = np.broadcast_to(self.believed_gains, h.shape)
        if self.estimator is None:
            return Reception([y], {"h": h, "noise_var": 1.0})
        return Reception([y], self.estimator.state(model, link.power, h, rng))

    def empty_curve(self) -> Curve:
        """Name the run, for people and by a hash."""
        link, model = self.link, self.link.channel_model
        channel = self._channel_name()
        believed = None if self.believed_gains is None else self.believed_gains.tolist()
        llr_bits = None if self.llr_bits == 6 else self.llr_bits
        radio = None if self.radio is None else repr(self.radio)
        identity = [STREAM_VERSION, self.batch, link.fingerprint, self.seed]
        identity += [channel, radio, llr_bits, believed]
        # A setting is listed only where it is used, so that the hashes of older runs stand.
        identity += [repr(self.estimator)] if self.estimator else []
        identity += [{"list_size": self.list_size}] if self.list_size else []
        run = "r" + hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()[:16]
        parts = [
            f"{link.scheme} {link.lattice} n={link.n}",
            link.list_size > 1 and f"list {link.list_size}",
            f"gains {_numbers(link.gains)}" if model is None else _INNER_COMMA.sub("", str(model)),
            f"rates {_numbers(link.rates)}",
            link.is_relay and f"relay of {_numbers(link.coefficients)}",
            link.interference is not None and f"interference {_numbers(link.interference)}",
            channel and f"channel {channel}",
            self.radio is not None and str(self.radio),
            llr_bits and f"{llr_bits}-bit LLRs",
            self.list_size and f"receiver's list {self.list_size}",
            believed and f"believed gains {_numbers(believed)}",
            self.estimator and str(self.estimator),
        ]
        label = " ".join(", ".join(part for part in parts if isinstance(part, str)).split())
        return Curve(label, run, self.seed, link.min_snr_db, ())

    def _channel_name(self) -> str | None:
        """Name a channel by what it does to a fixed input: two lambdas may share a name.

        The input is too weak to show clipping. `ChannelProbes` sees to that, at each SNR.
        """
        if self.channel is None or self.channel_name is not None:
            return self.channel_name
        rng = np.random.Generator(np.random.PCG64(0))
        link, shape = self.link, (self.batch, self.link.n)
        x: list[AnyArray] = [
            complex_gaussian(rng, shape) if link.is_complex else gaussian(rng, shape, 4)
            for _ in range(link.users)
        ]
        interference = None if link.interference is None else [gaussian(rng, shape) for _ in x]
        row = real_row(self.receive(link, x, interference, rng).heard)
        # A few digits of a few sums, so that another machine's rounding does not change the name.
        sums = " ".join(f"{np.sum(row * gaussian(rng, row.shape)):.4g}" for _ in range(4))
        name = re.sub(r"\W", "", getattr(self.channel, "__name__", type(self.channel).__name__))
        return f"{name} #{hashlib.sha256(sums.encode()).hexdigest()[:8]}"


def _check_channel(channel: object, name: object) -> None:
    if channel is not None and not callable(channel):
        hint = ". A channel model goes to cfma.design" * isinstance(channel, MatrixChannel)
        raise BadTypeError(f"channel is {reprlib.repr(channel)}; it must be callable{hint}")
    if name is None:
        return
    if channel is None or not isinstance(name, str):
        raise BadTypeError(f"channel_name is {name!r}; it must be a name for a channel")
    if len(name) > MAX_NAME or not "".join(name.split()).isprintable():
        rule = f"it must be printable, and have at most {MAX_NAME} characters"
        raise _util.refuse("channel_name", name, rule)


def _list_cap(link: Link, value: object) -> int | None:
    """None where the cap changes nothing."""
    cap = _util.integer("list_size", value, 1, _util.MAX_LIST_SIZE)
    if cap > link.list_size:
        raise BadValueError(
            f"the receiver's list_size is {cap}; it must be at most the link's, {link.list_size}. "
            "A longer list needs a link that is designed for it"
        )
    return cap if cap < link.list_size else None


def _believed(link: Link, value: ArrayLike) -> AnyArray:
    """A row of gains for each receiver of a real link, or each antenna of a complex one."""
    if fades(link):
        rule = "in fading the gains change, so give estimation_error_db or pilots"
        raise _util.refuse("believed_gains", value, rule)
    convert = _util.complex_array if link.is_complex else _util.real_array
    gains: AnyArray = np.atleast_2d(convert("believed_gains", value))
    shape = link.antennas if link.is_complex else len(link.receivers), link.users
    if gains.shape != shape:
        rule = f"it must have the shape of the link's gains, {shape[shape[0] == 1 :]}"
        raise _util.refuse("believed_gains", value, rule)
    if not link.is_complex:
        try:
            for side, row in zip(link.receivers, gains, strict=True):
                side.receiver(gains=row)
        except BadValueError as error:  # It speaks of the receiver's own arguments.
            raise _util.refuse("believed_gains", value, str(error).split("; ", 1)[-1]) from None
    return gains


def frame_samples(link: Link) -> int:
    """The samples of a complex link's frame, over its antennas or its users, whichever are more."""
    return link.n * max(link.antennas, link.users)


def _batch_frames(link: Link) -> int:
    if not link.is_complex:
        return min(max(BATCH_SAMPLES // link.n, MIN_BATCH), MAX_BATCH)
    samples = frame_samples(link)
    frames = max(BATCH_SAMPLES // samples // MIN_BATCH, 1) * MIN_BATCH
    return min(frames, MAX_BATCH_SAMPLES // samples)


def _numbers(values: ArrayLike) -> str:
    return " / ".join(" ".join(f"{v:.4g}" for v in row) for row in np.atleast_2d(values).tolist())
