"""Finds the preamble of version 2 in a stream of samples, and reads it.

Any user's sync word will do to find a burst. Each of the others is then sought around its own slot.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfma._core import radio as core
from cfma._util import BadValueError, ComplexArray
from cfma.radio import search
from cfma.radio.recordings import Samples
from cfma.radio.uplink.layout import LEAD, RANGING, SYNC, UplinkFormat, read_header, words
from cfma.radio.uplink.ranging import MARGIN, SWEEP, Sighting, Window, repeating_blocks

EARLY = 384  # A sync word starts at most so many symbols before a block that repeats.
HOP = 1024
_DRIFT = 80e-6  # The deviation of a recorder's clock, before it is measured.


class Sender(NamedTuple):
    """What a user's preamble says of it.

    Attributes:
        size: Its file's length; None if its header cannot be read.
        time: The index at which its first pilot would peak, if the drift ended at the lock's
            ``measured_at``.
        deviation: That of ``time``, in symbols.
        frequency: In cycles a sample.
        power: On any scale.
    """

    size: int | None
    time: float
    deviation: float
    frequency: float
    power: float


@dataclass(frozen=True)
class UplinkLock:
    """What a preamble says. ``foreign`` is an error if it names another link.

    Attributes:
        senders: The users that were heard, in order.
        measured_at: A symbol, counted from the first pilot.
        drift: The symbols of delay that each symbol adds, and its deviation.
    """

    start: int
    senders: dict[int, Sender]
    measured_at: float
    drift: tuple[float, float]
    dc: ComplexArray
    mirrored: bool
    foreign: BadValueError | None


def sync_near(held: Samples, block: int, users: int, sps: int, backend: str) -> Sighting | None:
    """Find any user's sync word, as sent or mirrored, at a block that repeats or within a hop."""
    first = block - EARLY * sps
    stop = first + (SWEEP + SYNC + MARGIN) * sps
    return Window(held, first - MARGIN * sps, stop, sps, backend).find(range(users), first, True)


class UplinkAcquisition(search.Search[UplinkLock]):
    """The search for a complex link's preambles."""

    def __init__(self, layout: UplinkFormat, backend: str) -> None:
        sps, slack = layout.sps, SWEEP // 2 + 2 * MARGIN
        behind = EARLY + layout.sync_start(layout.link.users - 1) - LEAD + slack
        ahead = SWEEP - EARLY + layout.preamble - LEAD + slack
        length = layout.preamble * sps
        super().__init__(core.BLOCK * sps, behind * sps, ahead * sps, HOP * sps, length)
        self._layout, self._slack, self._backend = layout, slack, backend

    def _triggers(self, held: Samples, place: int, end: int) -> Iterator[int]:
        blocks = repeating_blocks(held[place:], self._layout.sps, end - place, self._backend)
        return (place + block for block in blocks)

    def _examine(self, held: Samples, block: int) -> UplinkLock | None:
        layout, sps = self._layout, self._layout.sps
        # Times count from a fixed place in the stream, so that no chunk changes their rounding.
        unused = max(block - self._behind, 0)
        held, block, origin = held[unused:], block - unused, self._origin + unused
        anchor = sync_near(held, block, layout.link.users, sps, self._backend)
        if anchor is None:
            return None
        start = round(anchor.time) - layout.sync_start(anchor.user) * sps
        if start + layout.preamble * sps > len(held):
            raise search.cut_short(origin + start)
        first, stop = (LEAD - self._slack) * sps, (layout.preamble + self._slack) * sps
        window = Window(held, start + first, start + stop, sps, self._backend)
        if anchor.mirrored:
            window.mirror()
        seen = []
        for user in range(layout.link.users):
            earliest = start + (layout.sync_start(user) - SWEEP // 2) * sps
            seen.append(anchor if user == anchor.user else window.find([user], earliest, False))
        return self._read(window, [each for each in seen if each], origin, start)

    def _read(self, window: Window, seen: list[Sighting], origin: int, start: int) -> UplinkLock:
        """Read the headers, and fit each user's delay and their common drift to both its words."""
        layout, sps = self._layout, self._layout.sps
        measured_at = (layout.ranging_start(0) - layout.preamble) / 2
        headers, heard, rows, delays, variances = [], [], [], [], []
        for row, (user, time, frequency, _) in zip(np.eye(len(seen)), seen, strict=True):
            sync = window.time(words(user).sync, time, frequency)
            digits, finer = window.header(user, sync, frequency)
            headers.append(read_header(user, digits))
            heard.append((finer if headers[-1] else frequency, sync.power))
            first, second = layout.sync_start(user), layout.ranging_start(user)
            ranging = window.time(
                words(user).ranging, sync.time + (second - first) * sps, frequency
            )
            for arrival, symbol, length in (sync, first, SYNC), (ranging, second, RANGING):
                rows.append([*row, (symbol + length / 2 - layout.preamble - measured_at) * _DRIFT])
                delays.append((arrival.time - start) / sps - symbol)
                variances.append(arrival.variance)
        start += origin
        if not any(headers):
            raise search.unreadable(start)
        weighted = np.transpose(rows) / variances
        covariance = np.linalg.inv(weighted @ rows + np.diag([0] * len(seen) + [1]))
        *fitted, drift = (covariance @ weighted @ delays).tolist()
        deviations = np.sqrt(covariance.diagonal()).tolist()
        senders = {
            each.user: Sender(
                header[1] if header else None,
                start + (layout.preamble + fitted[i]) * sps,
                deviations[i],
                *heard[i],
            )
            for i, (each, header) in enumerate(zip(seen, headers, strict=True))
        }
        others = [header[0] for header in headers if header and header[0] != layout.identity]
        return UplinkLock(
            start + round(sps * (fitted[0] - drift * _DRIFT * (layout.preamble + measured_at))),
            senders,
            measured_at,
            (drift * _DRIFT, deviations[-1] * _DRIFT),
            window.dc,
            any(each.mirrored for each in seen),
            search.foreign_link(others[0], layout.identity) if others else None,
        )
