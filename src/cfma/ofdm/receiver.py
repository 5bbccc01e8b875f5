"""From OFDM grids to checked payloads, with retransmissions."""

import functools
import math
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._core import ofdm
from cfma._util import AnyArray, BadTypeError, frames, integer
from cfma.link import Link, Transmitter
from cfma.ofdm import payload
from cfma.ofdm.arguments import grid_of, numbers_of_users, shaped
from cfma.ofdm.estimator import Complex, Estimates, Estimator, Room
from cfma.ofdm.history import Cell, Flags, History
from cfma.ofdm.results import DecodedSlots

Cells = NDArray[np.intp]

_BLOCK = 64  # The slots that fill the widest back end's lanes.
_WORKING_BYTES = 64 << 20


class SlotReceiver:
    """Estimates the gains and the noise from a slot's pilots, and decodes every user.

    Where some users pass their CRC and others do not, it cancels the first and tries the others
    again. One call does not affect another. It is picklable, and may be shared between threads.

    Args:
        link: A link whose channel has a `cfma.Grid` with pilot symbols. Only the grid and the
            number of antennas are taken from that channel.
        threads: How many threads share the work of one call.
        backend: One of `cfma.backends`, in place of the one in use.
        list_size: A cap on the lists, as for `cfma.Link.receiver`.

    Examples:
        >>> import numpy as np, cfma
        >>> channel = cfma.TDL("A30", users=1, antennas=1, grid=cfma.Grid(subcarriers=12))
        >>> link = cfma.design(channel, rates=2, snr_db=20)
        >>> tx, rx = cfma.ofdm.SlotTransmitter(link, user=0), cfma.ofdm.SlotReceiver(link)
        >>> bits = np.random.default_rng(0).integers(0, 2, tx.payload_bits)
        >>> out = rx.decode(0.003j * tx.encode(bits)[None])
        >>> bool(out.ok[0]), np.array_equal(out.bits[0], bits)
        (True, True)
    """

    def __init__(
        self,
        link: Link,
        threads: int = 1,
        *,
        backend: str | None = None,
        list_size: int | None = None,
    ) -> None:
        grid = grid_of(link)
        self._link, self._cell = link, Cell.of(link, grid)
        self._payload_bits = tuple(map(payload.payload_bits, link.message_bits, range(link.users)))
        self._threads = integer("threads", threads, 1, frames.MAX_THREADS)
        self._options: dict[str, Any] = {"backend": backend, "list_size": list_size}
        self._kept_receiver = link.receiver(threads, **self._options)._for_antennas(link.users)
        self._amplitude, backend = math.sqrt(link.power), self._kept_receiver.backend
        self._estimator = Estimator(
            grid, link.seed, link.users, link.antennas, self._amplitude, backend, self._threads
        )
        self._decoder = ofdm.Decoder(self._estimator.core, link._kind.core, list_size or 0)
        self._combiner = ofdm.Combiner(link.users, grid.n, self._amplitude, backend)
        self._rooms: list[Room] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(SlotReceiver, **self._options), (self._link, self._threads)

    @property
    def payload_bits(self) -> tuple[int, ...]:
        """Each user's bits in one slot."""
        return self._payload_bits

    def decode(
        self,
        Y: ArrayLike,
        first_frame: int = 0,
        *,
        frame_numbers: ArrayLike | None = None,
        earlier: DecodedSlots | None = None,
        packed: bool = False,
    ) -> DecodedSlots:
        """Decode one slot of each cell. Each index of the leading axes is a cell of its own.

        Args:
            Y: ``(..., antennas, symbols, subcarriers)``, complex, at any scale.
            first_frame: The frame number of all users in the first cell. The other cells follow
                in C order.
            frame_numbers: ``(..., users)``, a number for each user, in place of ``first_frame``.
            earlier: The result for the same cells' slot before. A user that has the same frame
                number as there has sent the same bits again, and the slots are combined. A user
                with another number has moved on, and may have another rate.
            packed: Return bytes, laid out as by `numpy.packbits`.
        """
        cell, grid = self._cell, self._cell.grid
        grids = shaped(
            "Y", Y, antennas=cell.antennas, symbols=grid.symbols, subcarriers=grid.subcarriers
        )
        shape = grids.shape[:-3]
        if isinstance(first_frame, DecodedSlots):
            raise BadTypeError("first_frame is a result of decode; give it by keyword, as earlier=")
        numbers = numbers_of_users(first_frame, frame_numbers, shape, cell.users)
        now, before = History.blank(cell, shape, self._link.message_bits, numbers), None
        if earlier is not None:
            if not isinstance(earlier, DecodedSlots):
                raise BadTypeError(
                    f"earlier is {reprlib.repr(earlier)}; it must come from SlotReceiver.decode"
                )
            before = earlier._history
            now.check_follows(before)
        estimates, room = self._estimator.empty(len(numbers)), self._room()
        scales, goes_on = np.ones((len(numbers), 1)), now.goes_on_from(before)
        resumed = np.asarray(goes_on.any(axis=1))
        is_ready = grids.dtype == np.complex64 and grids.flags.c_contiguous and grids.flags.aligned
        for part in [slice(0, len(numbers))] if is_ready else self._parts(len(numbers)):
            piece, scales[part] = _single(_some(grids, part))
            self._decode_alone(piece, estimates.of(part), part, ~resumed[part], now)
        now.pending |= goes_on
        now.recall(before, ~resumed)
        unsettled = np.flatnonzero(resumed | now.has_undecoded(slice(None)))
        for part in self._parts(len(unsettled)):
            cells = unsettled[part]
            piece = _single(_some(grids, cells))[0]
            inputs = self._estimator.inputs(piece, estimates.of(cells), grid.n, room)
            for index, *own in zip(cells.tolist(), *inputs, strict=True):
                now.kept[index] = self._still_kept(before, index, goes_on[index])
                self._combiner.add(now.kept[index], *own)
            self._decode_kept(cells[resumed[cells]], now, room)
            now.recall(before, cells)
            self._cancel_and_retry(cells, now, room)
        self._rooms.append(room)
        now.pending &= ~now.ok
        estimates.levels[...] *= scales
        return DecodedSlots(now, estimates, self._amplitude, grids.itemsize == 8, bool(packed))

    def _room(self) -> Room:
        """That of an earlier call, if any, since fresh memory costs as much as estimation."""
        try:
            return self._rooms.pop()
        except IndexError:
            return Room()

    def _parts(self, count: int) -> Iterator[slice]:
        """Few enough cells at a time for their gains to stay in a cache, or at least in bounds."""
        cell = self._cell
        size = 8 * cell.grid.n * max(cell.antennas, cell.users) * (cell.users + 1)
        step = self._threads * min(max(_WORKING_BYTES // size, 1), _BLOCK)
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    def _decode_alone(
        self, grids: Complex, estimates: Estimates, part: slice, fresh: Flags, now: History
    ) -> None:
        """Estimate some slots, and decode those that have no earlier one to be combined with."""
        results = estimates, [own[part] for own in now.messages], now.ok[part]
        self._decoder.decode(grids, fresh, now.numbers[part], *results, self._threads)
        if np.isnan(estimates.levels).any():
            frames.check_finite("Y", grids)
        now.pending[part] = estimates.present

    def _still_kept(self, before: History | None, cell: int, goes_on: Flags) -> Complex:
        """A copy of a cell's G and m, without the frames that their users have given up."""
        users = self._cell.users
        if before is None or not goes_on.any():
            return np.zeros((users * (users + 3) // 2, self._cell.grid.n), np.complex64)
        kept = before.kept[cell].copy()
        for user in np.flatnonzero(before.pending[cell] & ~goes_on).tolist():
            self._combiner.drop(kept, user, None)
        return kept

    def _cancel_and_retry(self, cells: Cells, now: History, room: Room) -> None:
        while len(cells):
            undecoded = now.has_undecoded(cells)
            for cell in cells[~undecoded].tolist():
                del now.kept[cell]
            cells = cells[undecoded]
            cells = cells[self._cancel(cells, now)]
            self._decode_kept(cells, now, room)

    def _cancel(self, cells: Cells, now: History) -> Flags:
        """Take the decoded users out of what is kept. Say which cells had any."""
        decoded = now.pending[cells] & now.ok[cells]
        for user in np.flatnonzero(decoded.any(axis=0)).tolist():
            own = cells[decoded[:, user]]
            signals = self._transmitters[user].encode(
                now.messages[user][own], frame_numbers=now.numbers[own, user], packed=True
            )
            for cell, signal in zip(own.tolist(), signals, strict=True):
                self._combiner.drop(now.kept[cell], user, signal)
            now.pending[own, user] = False
        return np.asarray(decoded.any(axis=1))

    def _decode_kept(self, cells: Cells, now: History, room: Room) -> None:
        """Decode what is kept of some cells, for the users that are still undecoded."""
        if not len(cells):
            return
        users, n = self._cell.users, self._cell.grid.n
        y, h, _ = room.inputs(len(cells), users, users, n, n)
        for cell, samples, gains in zip(cells.tolist(), y, h, strict=True):
            self._combiner.equivalent(now.kept[cell], samples, gains)
        found = self._kept_receiver.decode(y, h=h, frame_numbers=now.numbers[cells], packed=True)
        wanted = now.pending[cells] & ~now.ok[cells]
        holds = np.array(list(map(payload.crc_holds, found.bits, now.message_bits))).T
        now.ok[cells] |= wanted & holds
        for messages, own, taken in zip(now.messages, found.bits, wanted.T, strict=True):
            messages[cells[taken]] = own[taken]

    @functools.cached_property
    def _transmitters(self) -> list[Transmitter]:
        backend = self._kept_receiver.backend
        return [self._link.transmitter(k, self._threads, backend) for k in range(self._cell.users)]


def _some(grids: AnyArray, cells: slice | Cells) -> AnyArray:
    """The grids of some cells, counted in C order. At most those are copied."""
    if grids.ndim <= 4 or grids.flags.c_contiguous:
        return grids.reshape(-1, *grids.shape[-3:])[cells]
    return np.asarray(grids[np.unravel_index(np.r_[cells], grids.shape[:-3])])


def _single(grids: AnyArray) -> tuple[Complex, AnyArray | float]:
    """Some grids as the core reads them, and the power of two that each was divided by."""
    if grids.itemsize == 8:
        return np.require(grids, np.complex64, ["C", "A"]), 1.0
    parts = np.require(grids, grids.dtype.newbyteorder("="), ["C", "A"]).view(grids.real.dtype.type)
    parts = parts.reshape(len(grids), -1)
    peaks = np.maximum(parts.max(axis=1), -parts.min(axis=1))[:, None]
    if not np.isfinite(peaks).all():
        frames.check_finite("Y", grids)
    exponents = np.frexp(peaks)[1].clip(-1022, 1022)
    single = np.empty(grids.shape, np.complex64)
    scales = np.ldexp(1.0, exponents)
    np.multiply(parts, 1 / scales, out=single.view(np.float32).reshape(parts.shape))
    return single, scales
