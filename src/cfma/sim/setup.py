"""All that decides a sweep's counts, apart from the SNR."""

import hashlib
import json
import re
import reprlib
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma import _util
from cfma._util import AnyArray, BadTypeError, BadValueError, FloatArray
from cfma.channel import FixedGains, MatrixChannel, gaussian
from cfma.link import Link, Receiver
from cfma.sim.complex_media import ComplexMedium, FadingMedium, WidebandMedium
from cfma.sim.medium import Channel, Impairments, Medium, RealMedium, spaced
from cfma.sim.results import MAX_REUSE, Curve

# Raise this when a seed comes to give other bits or noise: older files then count as other runs.
STREAM_VERSION = 1
MAX_NAME = 10_000
_USUAL_SHAPING = 32  # The longest shaping list, and the default beside longer lists.


class Radio(Protocol):
    """What a sweep needs of ``cfma.radio.Loop``. ``str`` gives a label, ``repr`` every setting."""

    def check(self, link: Link) -> None: ...
    def capture(self, link: Link, y: ArrayLike, rng: np.random.Generator) -> Any: ...
    def recover(self, link: Link, captured: Any, frames: int) -> NDArray[np.int16]: ...


def medium_of(link: Link, given: Impairments) -> Medium:
    """The one place where a sweep asks what kind of link it has."""
    model = link.channel_model
    if model is None:
        return RealMedium(link, given)
    if isinstance(model, FixedGains):
        return ComplexMedium(link, model, given)
    return (WidebandMedium if model.is_wideband else FadingMedium)(link, model, given)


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
        reuse: int = 1,
    ) -> None:
        if not isinstance(link, Link):
            raise BadTypeError(
                f"link is {reprlib.repr(link)}; it must be a Link, from cfma.design or Link.load"
            )
        _check_channel(channel, channel_name)
        if radio is not None and not hasattr(radio, "recover"):
            raise BadTypeError(f"radio is {reprlib.repr(radio)}; it must be a cfma.radio.Loop")
        self.link = link
        self.seed = _util.integer("seed", seed, 0, _util.MAX_SEED)
        self.channel = channel
        self.channel_name = channel_name
        self.radio = radio
        self.llr_bits = None if llr_bits is None else _util.integer("llr_bits", llr_bits, 1, 6)
        self.list_size = None if list_size is None else _list_cap(link, list_size)
        self.reuse = _util.integer("reuse", reuse, 1, MAX_REUSE)
        self.medium = medium_of(
            link, Impairments(channel, radio, believed_gains, estimation_error_db, pilots)
        )
        self.batch = self.medium.batch * self.reuse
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
        return side.receiver(**options, **self.medium.receiver_options(index))

    def empty_curve(self) -> Curve:
        """Name the run, for people and by a hash."""
        link, medium = self.link, self.medium
        channel = self._channel_name()
        believed = None if medium.believed_gains is None else medium.believed_gains.tolist()
        llr_bits = None if self.llr_bits == 6 else self.llr_bits
        radio = None if self.radio is None else repr(self.radio)
        identity = [STREAM_VERSION, self.batch, link.fingerprint, self.seed]
        identity += [channel, radio, llr_bits, believed]
        # A setting is listed only where it is used, so that the hashes of older runs stand.
        identity += [repr(medium.estimator)] if medium.estimator else []
        identity += [{"list_size": self.list_size}] if self.list_size else []
        identity += [{"reuse": self.reuse}] if self.reuse > 1 else []
        run = "r" + hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()[:16]
        parts = [
            f"{link.scheme} {link.lattice} n={link.n}",
            link.list_size > 1 and f"list {link.list_size}",
            link.shaping_list_size != min(link.list_size, _USUAL_SHAPING)
            and f"shaping list {link.shaping_list_size}",
            str(medium),
            f"rates {spaced(link.rates)}",
            link.is_relay and f"relay of {spaced(link.coefficients)}",
            link.interference is not None and f"interference {spaced(link.interference)}",
            channel and f"channel {channel}",
            self.radio is not None and str(self.radio),
            llr_bits and f"{llr_bits}-bit LLRs",
            self.list_size and f"receiver's list {self.list_size}",
            believed and f"believed gains {spaced(believed)}",
            medium.estimator and str(medium.estimator),
            self.reuse > 1 and f"reuse {self.reuse}",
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
        link, shape = self.link, (self.medium.batch, self.link.n)
        x = [self.medium.test_signal(rng) for _ in range(link.users)]
        interference = None if link.interference is None else [gaussian(rng, shape) for _ in x]
        row = real_row(self.medium.carry(x, interference, link.power, rng).samples)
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
