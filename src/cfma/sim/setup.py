"""All that decides a sweep's counts, apart from the SNR."""

import hashlib
import json
import re
import reprlib
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma import _util
from cfma._util import BadTypeError, BadValueError
from cfma.channel import Samples, gaussian
from cfma.link import Link, Receiver, channels_of
from cfma.sim.results import Curve

# Raise this when a seed comes to give other bits or noise: older files then count as other runs.
STREAM_VERSION = 1
BATCH_SAMPLES = 1 << 19
MIN_BATCH = 64
MAX_BATCH = 1 << 14
MAX_NAME = 10_000

Channel = Callable[..., Any]


class Radio(Protocol):
    """What a sweep needs of ``cfma.radio.Loop``. ``str`` gives a label, ``repr`` every setting."""

    def check(self, link: Link) -> None: ...
    def capture(self, link: Link, y: ArrayLike, rng: np.random.Generator) -> Any: ...
    def recover(self, link: Link, captured: Any, frames: int) -> NDArray[np.int16]: ...


class Setup:
    """A link with its channel, its receivers' settings and a seed. See ``simulate``."""

    def __init__(
        self,
        link: Link,
        seed: int = 0,
        channel: Channel | None = None,
        channel_name: str | None = None,
        radio: Radio | None = None,
        llr_bits: int | None = None,
        believed_gains: ArrayLike | None = None,
    ) -> None:
        if not isinstance(link, Link):
            raise BadTypeError(
                f"link is {reprlib.repr(link)}; it must be a Link, from cfma.design or Link.load"
            )
        if channel is not None and not callable(channel):
            raise BadTypeError(f"channel is {reprlib.repr(channel)}; it must be callable")
        if channel_name is not None and (channel is None or not isinstance(channel_name, str)):
            raise BadTypeError(f"channel_name is {channel_name!r}; it must be a name for a channel")
        if channel_name is not None and not (
            len(channel_name) <= MAX_NAME and "".join(channel_name.split()).isprintable()
        ):
            rule = f"it must be printable, and have at most {MAX_NAME} characters"
            raise _util.refuse("channel_name", channel_name, rule)
        if radio is not None and not hasattr(radio, "recover"):
            raise BadTypeError(f"radio is {reprlib.repr(radio)}; it must be a cfma.radio.Loop")
        self.link = link
        self.seed = _util.integer("seed", seed, 0, 2**64 - 1)
        self.channel = channel
        self.channel_name = channel_name
        self.radio = radio
        self.llr_bits = None if llr_bits is None else _util.integer("llr_bits", llr_bits, 1, 6)
        self.believed_gains = None
        if believed_gains is not None:
            self.believed_gains = np.atleast_2d(_util.real_array("believed_gains", believed_gains))
            if self.believed_gains.shape != (len(link.receivers), link.users):
                raise BadValueError(
                    f"believed_gains is {reprlib.repr(believed_gains)}; it must have the shape of "
                    f"the link's gains, {np.shape(link.gains)}"
                )
        self.batch = min(max(BATCH_SAMPLES // link.n, MIN_BATCH), MAX_BATCH)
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
        if self.believed_gains is not None:
            options["gains"] = self.believed_gains[index]
        return side.receiver(**options)

    def receive(
        self, link: Link, x: list[Samples], interference: list[Samples] | None, rng: Any
    ) -> list[NDArray[Any]]:
        """Give what each receiver hears."""
        shape = x[0].shape
        if self.channel is None:
            return [each.draw_output(x, interference, rng) for each in channels_of(link)]
        arguments = [x, rng] if interference is None else [x, rng, interference]
        heard = []
        for index in range(len(link.receivers)):
            which = {"index": index} if len(link.receivers) > 1 else {}
            y = _util.as_array("what channel returned", self.channel(*arguments, **which))
            if y.shape != shape:
                raise BadValueError(f"channel returned shape {y.shape}; it must return {shape}")
            if y.dtype.kind != "f":
                raise BadTypeError(
                    f"channel returned {y.dtype} samples; it must return real floats"
                )
            heard.append(y.astype(np.float32) if y.itemsize < 4 else y)
        return heard

    def empty_curve(self) -> Curve:
        """Name the run, for people and by a hash."""
        link = self.link
        channel = self._channel_name()
        believed = None if self.believed_gains is None else self.believed_gains.tolist()
        llr_bits = None if self.llr_bits == 6 else self.llr_bits
        radio = None if self.radio is None else repr(self.radio)
        identity = [STREAM_VERSION, self.batch, link.fingerprint, self.seed]
        identity += [channel, radio, llr_bits, believed]
        run = "r" + hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
        parts = [
            f"{link.scheme} {link.lattice} n={link.n}",
            link.list_size > 1 and f"list {link.list_size}",
            f"gains {_numbers(link.gains)}",
            f"rates {_numbers(link.rates)}",
            link.is_relay and f"relay of {_numbers(link.coefficients)}",
            link.interference is not None and f"interference {_numbers(link.interference)}",
            channel and f"channel {channel}",
            self.radio is not None and str(self.radio),
            llr_bits and f"{llr_bits}-bit LLRs",
            believed and f"believed gains {_numbers(believed)}",
        ]
        label = " ".join(", ".join(part for part in parts if isinstance(part, str)).split())
        return Curve(label, run, self.seed, link.min_snr_db, ())

    def _channel_name(self) -> str | None:
        """Know a channel by what it does to a fixed input: two lambdas may share a name."""
        if self.channel is None or self.channel_name is not None:
            return self.channel_name
        rng = np.random.Generator(np.random.PCG64(0))
        shape = self.batch, self.link.n
        x = [gaussian(rng, shape, 4) for _ in range(self.link.users)]
        dirty = self.link.interference is not None
        interference = [gaussian(rng, shape) for _ in x] if dirty else None
        y = np.ravel(self.receive(self.link, x, interference, rng)).astype(np.float64)
        # A few digits of a few sums, so that another machine's rounding does not change the name.
        sums = " ".join(f"{np.sum(y * gaussian(rng, y.shape)):.4g}" for _ in range(4))
        name = re.sub(r"\W", "", getattr(self.channel, "__name__", type(self.channel).__name__))
        return f"{name} #{hashlib.sha256(sums.encode()).hexdigest()[:8]}"


def _numbers(values: ArrayLike) -> str:
    return " / ".join(" ".join(f"{v:.4g}" for v in row) for row in np.atleast_2d(values).tolist())
