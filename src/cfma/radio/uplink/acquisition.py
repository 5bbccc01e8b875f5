"""Finds the preamble of version 2 in a stream of samples, and reads it.

Any user's sync word will do to find a burst. Each of the others is then sought around its own slot.
Each part of a preamble can stand in for a damaged one: a header for half a sync word, a ranging
word or another user's timing for all of it, and a header's check for some of its digits. The
first frames' CRCs stand in for a whole header.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cfma._core import radio as core
from cfma._util import BadValueError, ComplexArray
from cfma.radio import search
from cfma.radio.recordings import Samples, mirror, padded
from cfma.radio.search import LAG
from cfma.radio.uplink.antennas import Realigner, Skew, measure_skews
from cfma.radio.uplink.header import Header
from cfma.radio.uplink.layout import BODY, LEAD, RANGING, SEGMENT, SLOT, SYNC, UplinkFormat, words
from cfma.radio.uplink.ranging import MARGIN, SWEEP, Arrival, Sighting, Window, repeating_blocks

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
        skews: Each antenna's, once any mirroring of all of them is undone.
        mended: The users whose lengths come from their frames.
    """

    start: int
    senders: dict[int, Sender]
    measured_at: float
    drift: tuple[float, float]
    dc: ComplexArray
    mirrored: bool
    foreign: BadValueError | None
    skews: list[Skew]
    mended: tuple[int, ...] = ()


class _Heard(NamedTuple):
    """A user's two words, its header if that can be read, and its cycles a sample."""

    sync: Arrival
    ranging: Arrival
    header: Header | None
    frequency: float


def sync_near(
    held: Samples, block: int, users: int, sps: int, backend: str, after: float = -math.inf
) -> Sighting | None:
    """Find any user's sync word, as sent or mirrored, at a block that repeats or within a hop."""
    first = block - EARLY * sps
    stop = first + (SWEEP + SYNC + MARGIN) * sps
    window = Window(held, first - MARGIN * sps, stop, sps, backend)
    return window.find(range(users), first, True, after)


class UplinkAcquisition(search.Search[UplinkLock]):
    """The search for a complex link's preambles."""

    def __init__(
        self, layout: UplinkFormat, backend: str, rehearse: search.Rehearsal[UplinkLock]
    ) -> None:
        sps, slack = layout.sps, SWEEP // 2 + 2 * MARGIN
        behind = SWEEP + LAG + EARLY + layout.sync_start(layout.link.users - 1) - LEAD + slack
        ahead = LAG + SWEEP - EARLY + layout.preamble - LEAD + slack
        self._rehearse, self._trial_bodies = rehearse, max(4, -(-3 * layout.link.n // BODY))
        ahead += self._trial_bodies * SEGMENT
        length = layout.preamble * sps
        super().__init__(core.BLOCK * sps, behind * sps, ahead * sps, HOP * sps, length)
        self._layout, self._slack, self._backend = layout, slack, backend
        self._known: dict[int, float] = {}  # Where the latest preamble has each user's sync word.

    def _triggers(self, held: Samples, place: int, end: int) -> Iterator[int]:
        blocks = repeating_blocks(held[place:], self._layout.sps, end - place, self._backend)
        return (place + block for block in blocks)

    def _examine(self, held: Samples, block: int) -> UplinkLock | None:
        layout, sps = self._layout, self._layout.sps
        # Times count from a fixed place in the stream, so that no chunk changes their rounding.
        unused = max(block - self._behind, 0)
        held, block, origin = held[unused:], block - unused, self._origin + unused
        anchor = sync_near(
            held, block, layout.link.users, sps, self._backend, self._passed - origin
        )
        if anchor is None or (anchor := self._confirmed(held, anchor)) is None:
            return None
        self._passed = max(self._passed + sps, origin + anchor.time + (LAG + MARGIN) * sps)
        if abs(self._known.get(anchor.user, math.inf) - origin - anchor.time) < MARGIN * sps:
            return None
        start = round(anchor.time) - layout.sync_start(anchor.user) * sps
        first = max(start + (LEAD - self._slack - SWEEP) * sps, 0)
        stop = start + (layout.preamble + self._trial_bodies * SEGMENT + self._slack) * sps
        samples = held[first:stop]
        anchor = anchor._replace(time=anchor.time - first)
        lock = self._read_preamble(samples, anchor, origin + first, start - first)
        if None in (sender.size for sender in lock.senders.values()):
            lock = self._mended(lock, held[:stop], origin)
        if all(sender.size is None for sender in lock.senders.values()):
            raise search.unreadable(origin + start)
        return lock

    def _mended(self, lock: UplinkLock, held: Samples, origin: int) -> UplinkLock:
        """Find the lengths of the users that were heard without a header."""

        def with_sizes(sizes: dict[int, int]) -> UplinkLock:
            senders = {k: s._replace(size=sizes.get(k, s.size)) for k, s in lock.senders.items()}
            return replace(lock, senders=senders, mended=tuple(sizes))

        users = [user for user, sender in lock.senders.items() if sender.size is None]
        frames = self._trial_bodies * BODY // self._layout.link.n
        trial = with_sizes({user: frames * self._layout.payloads[user] for user in users})
        return with_sizes(self._rehearse(trial, held, origin, users))

    def _confirmed(self, held: Samples, seen: Sighting) -> Sighting | None:
        """Half a sync word counts only if the header or the ranging word shows which half it is."""
        if seen.whole:
            return seen
        sps = self._layout.sps
        first = LAG + 2 * MARGIN
        stop = first + self._layout.preamble - self._layout.sync_start(seen.user)
        middle = round(seen.time)
        window = Window(held, middle - first * sps, middle + stop * sps, sps, self._backend)
        if seen.mirrored:
            window.mirror()
        for time in seen.time + np.array([0, LAG, -LAG]) * sps:
            heard = self._hear(window, seen.user, time, seen.frequency)
            if heard.header or heard.ranging.is_sure:
                return seen._replace(time=float(time), whole=True)
        return None

    def _read_preamble(
        self, samples: Samples, anchor: Sighting, origin: int, start: int
    ) -> UplinkLock:
        """``samples`` begin at the index ``origin``, and the transmission ``start`` after that."""
        layout, sps, mirrored = self._layout, self._layout.sps, anchor.mirrored
        samples = mirror(samples) if mirrored else samples
        window = self._window(samples, start)
        seen = [anchor, *self._sightings(window, start, anchor.user)]
        self._known = {each.user: origin + each.time for each in seen if each.whole}
        if start + layout.preamble * sps > len(samples):
            raise search.cut_short(origin + start)
        skews, anchor_delay = measure_skews(window, [each for each in seen if each.whole], sps)
        if mirrored and any(skew.mirrored for skew in skews):  # Only the others were mirrored.
            skews = [skew._replace(mirrored=not skew.mirrored) for skew in skews]
            samples, mirrored = mirror(samples), False
        if any(skew != Skew() for skew in skews):
            realigner = Realigner(skews, self._backend)
            samples = realigner.push(
                padded(samples, realigner.margin, len(samples) + realigner.margin), True
            )
            # The sync words of the other antennas belong to this burst too.
            delays = [skew.delay for skew in skews]
            latest = origin + max(each.time for each in seen) + max(delays) - min(delays)
            self._passed = max(self._passed, latest + (LAG + MARGIN) * sps)
            start -= round(anchor_delay)
            window = self._window(samples, start)
            seen = self._sightings(window, start, None) or seen
        heard = self._hear_all(window, seen)
        return UplinkLock(
            **self._fit(heard, origin, start),
            dc=window.dc,
            mirrored=mirrored,
            skews=skews,
        )

    def _window(self, samples: Samples, start: int) -> Window:
        sps = self._layout.sps
        preamble = slice(max(start + LEAD * sps, 0), max(start + self._layout.preamble * sps, 1))
        return Window(samples, 0, len(samples), sps, self._backend, preamble)

    def _sightings(self, window: Window, start: int, but: int | None) -> list[Sighting]:
        """Seek the users' sync words around their own slots."""
        layout = self._layout
        found = (
            window.find([user], start + (layout.sync_start(user) - SWEEP // 2) * layout.sps, False)
            for user in range(layout.link.users)
            if user != but
        )
        return [each for each in found if each]

    def _hear_all(self, window: Window, seen: list[Sighting]) -> dict[int, _Heard]:
        """A user whose header is not found is tried half a word off, and in step with another."""
        layout, sps = self._layout, self._layout.sps
        found = {each.user: each for each in seen}
        heard = {k: self._hear(window, k, s.time, s.frequency) for k, s in found.items()}
        guide = next((k for k, each in heard.items() if each.header), seen[0].user)
        guide_time, guide_frequency = heard[guide].sync.time, heard[guide].frequency
        for user in range(layout.link.users):
            guesses = [(guide_time + (user - guide) * SLOT * sps, guide_frequency)]
            if (own := found.get(user)) and not own.whole:
                guesses += [(own.time + shift * sps, own.frequency) for shift in (LAG, -LAG)]
                if not (heard[user].header or heard[user].ranging.is_sure):
                    del heard[user]
            for guess in [] if user in heard and heard[user].header else guesses:
                other = self._hear(window, user, *guess)
                if other.header or (user not in heard and other.ranging.is_sure):
                    heard[user] = other
                if other.header:
                    break
        return dict(sorted(heard.items()))

    def _hear(self, window: Window, user: int, time: float, frequency: float) -> _Heard:
        layout = self._layout
        apart = (layout.ranging_start(user) - layout.sync_start(user)) * layout.sps
        sync = window.time(words(user).sync, time, frequency)
        time = sync.time if sync.is_heard else time
        ranging = window.time(words(user).ranging, time + apart, frequency)
        for guide in sync, ranging._replace(time=ranging.time - apart):
            if guide.is_heard and (read := window.header(user, guide, frequency, layout.identity)):
                return _Heard(sync._replace(power=guide.power), ranging, *read)
        return _Heard(sync, ranging, None, frequency)

    def _fit(self, heard: dict[int, _Heard], origin: int, start: int) -> dict[str, Any]:
        """Fit each user's delay and their common drift to both its words."""
        layout, sps = self._layout, self._layout.sps
        measured_at = (layout.ranging_start(0) - layout.preamble) / 2
        rows, delays, variances = [], [], []
        for row, (user, each) in zip(np.eye(len(heard)), heard.items(), strict=True):
            first, second = layout.sync_start(user), layout.ranging_start(user)
            for arrival, symbol, length in (
                (each.sync, first, SYNC),
                (each.ranging, second, RANGING),
            ):
                rows.append([*row, (symbol + length / 2 - layout.preamble - measured_at) * _DRIFT])
                delays.append((arrival.time - start) / sps - symbol)
                variances.append(arrival.variance)
        start += origin
        weighted = np.transpose(rows) / variances
        covariance = np.linalg.inv(weighted @ rows + np.diag([0] * len(heard) + [1]))
        *fitted, drift = (covariance @ weighted @ delays).tolist()
        deviations = np.sqrt(covariance.diagonal()).tolist()
        senders = {
            user: Sender(
                each.header.size if each.header else None,
                start + (layout.preamble + fitted[i]) * sps,
                deviations[i],
                each.frequency,
                each.sync.power,
            )
            for i, (user, each) in enumerate(heard.items())
        }
        others = {each.header.identity for each in heard.values() if each.header} - {
            layout.identity
        }
        return {
            "start": start
            + round(sps * (fitted[0] - drift * _DRIFT * (layout.preamble + measured_at))),
            "senders": senders,
            "measured_at": measured_at,
            "drift": (drift * _DRIFT, deviations[-1] * _DRIFT),
            "foreign": search.foreign_link(min(others), layout.identity) if others else None,
        }
