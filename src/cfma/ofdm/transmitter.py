"""One user's slots: its payload and CRC on the data symbols, and its pilots on the others."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import AnyArray, Bits, frames, integer
from cfma.link import Link
from cfma.ofdm import payload, pilots
from cfma.ofdm.arguments import grid_of
from cfma.ofdm.estimator import Complex


class SlotTransmitter:
    """Maps one user's payloads to OFDM grids. It is picklable, and may be shared between threads.

    Args:
        link: A link whose channel has a `cfma.Grid` with pilot symbols.
        user: Counted from 0. It selects the rate, the dither and the pilots' subcarriers.
        threads: How many threads share the slots of one call.
        backend: One of `cfma.backends`, in place of the one in use.

    Examples:
        >>> import numpy as np, cfma
        >>> channel = cfma.TDL("A30", users=2, antennas=2, grid=cfma.Grid(subcarriers=12))
        >>> tx = cfma.ofdm.SlotTransmitter(cfma.design(channel, rates=2, snr_db=20), user=0)
        >>> tx.payload_bits, tx.encode(np.ones((5, tx.payload_bits), int)).shape
        (264, (5, 14, 12))
    """

    def __init__(
        self, link: Link, user: int, threads: int = 1, *, backend: str | None = None
    ) -> None:
        self._grid = grid = grid_of(link)
        user = integer("user", user, 0, link.users - 1)
        self._transmitter = link.transmitter(user, threads, backend)
        self._payload_bits = payload.payload_bits(link.message_bits[user], user)
        self._pilots = pilots.of_user(grid, link.seed, user, link.users) * math.sqrt(link.power)

    @property
    def payload_bits(self) -> int:
        """The bits in one slot: the user's ``link.message_bits``, less the 24 of the CRC."""
        return self._payload_bits

    def encode(
        self,
        bits: ArrayLike,
        first_frame: int = 0,
        *,
        frame_numbers: ArrayLike | None = None,
        packed: bool = False,
    ) -> Complex:
        """Encode slots. The same bits under the same frame number are a retransmission.

        Args:
            bits: ``(..., payload_bits)`` of 0 and 1.
            first_frame: The number of the first slot's frame. The others follow in C order.
            frame_numbers: ``(...)``, a number for each slot, in place of ``first_frame``.
            packed: ``bits`` holds bytes, as from `numpy.packbits`.

        Returns:
            ``(..., symbols, subcarriers)`` complex64. Each symbol has the link's mean power P.
        """
        grid, size, packed = self._grid, self._payload_bits, bool(packed)
        if packed:
            given = frames.message_array("bits", bits, size, True)
        else:
            given = frames.framed("bits", bits, size, "payload bits", "biuf")

        def message(rows: AnyArray) -> Bits:
            checked = frames.as_bytes("bits", rows, packed)
            return payload.with_crc(checked if packed else np.packbits(checked, axis=1), size)

        messages = frames.in_pieces(message, [given], (size + payload.CRC_BITS + 7) // 8)
        x = self._transmitter.encode(
            messages, first_frame, frame_numbers=frame_numbers, packed=True
        )
        cells, data = x.shape[:-1], grid.data_symbols
        out = np.empty((*cells, grid.symbols, grid.subcarriers), np.complex64)
        out[..., grid.pilot_symbols, :] = self._pilots
        out[..., data, :] = x.reshape(*cells, grid.subcarriers, len(data)).mT
        return out
