"""The encoder and the decoder, with Sionna's shapes, dtypes and devices."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import BadValueError, require
from cfma.link import Link, check_link
from cfma.sionna.estimates import whitened
from cfma.sionna.layout import Layout, check_shape, numbers


class _Block:
    """What both ends share.

    Every frame has the number 0, and so the same dither. The two ends then agree however a study
    orders, repeats or splits its calls.
    """

    def __init__(
        self, link: Link, resource_grid: Any, precision: str | None, device: str | None
    ) -> None:
        check_link(link)
        self._layout = layout = Layout(resource_grid)
        if not link.is_complex or (link.users, link.n) != (layout.users, layout.n):
            raise BadValueError(
                f"link is {'complex' if link.is_complex else 'real'}, with {link.users} users and "
                f"{link.n} samples; this resource grid needs a complex one with {layout.users} and "
                f"{layout.n}, which cfma.sionna.design gives"
            )
        if len(set(link.message_bits)) > 1:
            raise BadValueError(
                f"link has message_bits {link.message_bits}; they must be equal, since one tensor "
                "holds all users' bits"
            )
        self._link = link
        self._settings = require("sionna.phy", "sionna").Block(precision=precision, device=device)

    def _tensor(self, work: Callable[..., NDArray[Any]], dtype: Any, *inputs: Any) -> Any:
        import torch

        # In a compiled model, PyTorch would otherwise try to turn the NumPy code into its own.
        def run() -> Any:
            return torch.from_numpy(work(*inputs)).to(self._settings.device, dtype)

        return torch.compiler.disable(run)()


class Encoder(_Block):
    """Turns bits into the input of ``ResourceGridMapper``, at unit power.

    An element on which any stream has a pilot carries no data of the others.

    Args:
        link: From `cfma.sionna.design`, for the same grid.
        resource_grid: Sionna's ``ResourceGrid``.
        precision: ``"single"`` or ``"double"``, for the output. The default is Sionna's.
        device: Of the output. The default is Sionna's.

    Examples:
        >>> import cfma, torch
        >>> from sionna.phy import channel, ofdm
        >>> grid = ofdm.ResourceGrid(8, 12, 30e3, num_tx=2)
        >>> draw = channel.GenerateOFDMChannel(channel.RayleighBlockFading(1, 4, 2, 1), grid)
        >>> link = cfma.sionna.design(draw(200), grid, rates=2, user_fer=0.1)
        >>> cfma.sionna.Encoder(link, grid)(torch.zeros(10, 2, 1, 192)).shape
        torch.Size([10, 2, 1, 96])
    """

    def __init__(
        self,
        link: Link,
        resource_grid: Any,
        *,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(link, resource_grid, precision, device)
        self._transmitters = [link.transmitter(user) for user in range(link.users)]

    def __call__(self, bits: Any) -> Any:
        """Encode one frame for each entry of the batch.

        Args:
            bits: ``[batch_size, num_tx, num_streams_per_tx, link.message_bits[0]]`` of 0 and 1.

        Returns:
            ``[batch_size, num_tx, num_streams_per_tx, num_data_symbols]``, complex.
        """
        return self._tensor(self._encode, self._settings.cdtype, bits)

    def _encode(self, value: Any) -> NDArray[Any]:
        layout, link, bits = self._layout, self._link, numbers("bits", value, "biuf")
        size = link.message_bits[0]
        check_shape("bits", bits, {"batch_size": None, **layout.stream_axes, "message_bits": size})
        frames = len(bits)
        messages = bits.reshape(frames, layout.users, size)
        x = np.zeros((frames, layout.users, layout.data_symbols), np.complex64)
        for user, transmitter in enumerate(self._transmitters):
            sent = transmitter.encode(messages[:, user], frame_numbers=np.zeros(frames, int))
            x[:, user, layout.mapper_places[user]] = sent * link.power**-0.5
        return x.reshape(*bits.shape[:-1], layout.data_symbols)


class Decoder(_Block):
    """Turns a received resource grid and a channel estimate into every user's bits.

    It counts the estimate's error as noise, for each antenna and resource element.

    Args:
        link: The encoder's link.
        resource_grid: Sionna's ``ResourceGrid``.
        threads: How many threads share a batch.
        precision: ``"single"`` or ``"double"``, for the output. The default is Sionna's.
        device: Of the output. The default is Sionna's.
    """

    def __init__(
        self,
        link: Link,
        resource_grid: Any,
        *,
        threads: int = 1,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(link, resource_grid, precision, device)
        self._receiver = link.receiver(threads)

    def __call__(self, y: Any, h_hat: Any, err_var: Any, no: Any) -> Any:
        """Decode a batch. The arguments are those of Sionna's OFDM detectors, for one receiver.

        Args:
            y: ``[batch_size, 1, num_rx_ant, num_ofdm_symbols, fft_size]``.
            h_hat: ``[batch_size, 1, num_rx_ant, num_tx, num_streams_per_tx, num_ofdm_symbols,
                num_effective_subcarriers]``. True gains may keep their nulled subcarriers.
            err_var: The variance of the estimate's error, which broadcasts to ``h_hat``. It is 0
                for true gains.
            no: The variance of the noise: ``[batch_size, 1, num_rx_ant]``, the first axes of that,
                or a number.

        Returns:
            ``[batch_size, num_tx, num_streams_per_tx, link.message_bits[0]]``, floats of 0 and 1.
        """
        return self._tensor(self._decode, self._settings.dtype, y, h_hat, err_var, no)

    def _decode(self, y: Any, h_hat: Any, err_var: Any, no: Any) -> NDArray[Any]:
        layout, link = self._layout, self._link
        h_hat, y = layout.gains("h_hat", h_hat, link.antennas), numbers("y", y, "c")
        frames = len(h_hat)
        axes = {"batch_size": frames, "num_rx": 1, "num_rx_ant": link.antennas}
        check_shape(
            "y", y, {**axes, "num_ofdm_symbols": layout.symbols, "fft_size": layout.fft_size}
        )
        no = _variances("no", no, y.shape[:3], "be the first axes of")
        err_var = _variances("err_var", err_var, h_hat.shape, "broadcast to")
        samples, h = whitened(
            layout.samples(y[:, 0]), layout.by_user(h_hat), layout.by_user(err_var), no.mT
        )
        h *= link.power**-0.5
        zeros = np.zeros((frames, layout.users), int)
        bits = np.stack(self._receiver.decode(samples, h=h, frame_numbers=zeros).bits, axis=1)
        return bits.reshape(frames, layout.transmitters, layout.streams, link.message_bits[0])


def _variances(name: str, value: Any, shape: tuple[int, ...], rule: str) -> NDArray[Any]:
    """Sionna lines ``no`` up with the first axes, and ``err_var`` with the last."""
    given = numbers(name, value, "iuf")
    if (given < 0).any():
        raise BadValueError(f"{name} holds {given.min():g}; a variance cannot be negative")
    missing = len(shape) - given.ndim if name == "no" else 0
    with contextlib.suppress(ValueError):
        return np.broadcast_to(given.reshape(given.shape + (1,) * missing), shape)
    raise BadValueError(f"{name} has shape {list(given.shape)}; it must {rule} {list(shape)}")
