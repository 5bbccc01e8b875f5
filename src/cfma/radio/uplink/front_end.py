"""The receiver of version 2: from the antennas' samples to a complex link's bytes.

1. Range. Each user has the air to itself for its sync and ranging words. The two give its delay and
   carrier, and the clock's drift.
2. Fit. Each block of pilots gives every user's gains and timing, the DC and the noise, by least
   squares. A Kalman filter follows the users' delays and their common drift. A line through 2, 4 or
   8 blocks follows each gain: the longest that agrees with the shorter ones.
3. Filter. The antennas are combined for each user by MMSE, and then pass that user's own matched
   filter, at its own carrier and sampling instants. The weights are renewed every 64 to 512
   symbols. The filters work on 16-bit integers. Where the antennas hardly separate users whose
   timing differs, a joint filter of 9 taps follows.
4. Decode. The estimates and the covariance of their errors go to ``decode_estimates``, which plans
   each frame. The covariance counts the noise, the gains' own errors, and the users' offsets.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfma._core import radio as core
from cfma.link import Link
from cfma.radio.burst import BLOCK_FRAMES, Burst, clipped_fraction
from cfma.radio.recordings import Samples
from cfma.radio.uplink.acquisition import UplinkAcquisition, UplinkLock
from cfma.radio.uplink.antennas import DROWNED, MISFIT, Realigner, Skew, fault_note, skew_notes
from cfma.radio.uplink.diagnosis import Diagnosis
from cfma.radio.uplink.layout import BODY, CHIRP, LEAD, PILOTS, REACH, SEGMENT, UplinkFormat
from cfma.radio.uplink.propagation import gain_matrix, mean_gains
from cfma.radio.uplink.pulses import demodulator_taps
from cfma.radio.version import ReceiveChain

_BATCH_VALUES = 1 << 24  # Of I and Q, at all the antennas.
_MOST_ESTIMATES = 1 << 22
_TOGETHER = 2.0  # The symbols that the pilots' guard allows between a user and the strongest one.
# Up to these, users lose next to nothing: symbols, and cycles in a frame.
_ALIGNED_DELAY = 0.12
_ALIGNED_TURN = 0.035
_LASTING = 3  # The bodies for which an antenna's fault must last to be named.


class _Sums(NamedTuple):
    """The core's `UserSums`."""

    bodies: float
    snr: float
    power: float
    frequency: float
    paired: float
    delay_difference: float
    frequency_difference: float


class UplinkChain(ReceiveChain):
    """What the bursts of a complex link's recording share."""

    def __init__(
        self, link: Link, sps: int, gains: ArrayLike | None, threads: int, backend: str
    ) -> None:
        self.layout = UplinkFormat(link, sps)
        step = math.sqrt(link.power) / core.UNIT_COUNTS
        make = functools.partial(link.receiver, threads, adc_step=step, backend=backend)
        super().__init__(make, backend)
        self.antennas = link.antennas
        if gains is not None:
            gain_matrix(link, gains)
            self.notes = ("the given gains were not needed: a complex link's pilots measure them",)
        bodies = min(_BATCH_VALUES // (2 * self.antennas * sps), _MOST_ESTIMATES // link.users)
        self.batch = sps * SEGMENT * (bodies // BODY)
        self._diagnosis = Diagnosis(self.layout, backend)

    def search(self) -> UplinkAcquisition:
        return UplinkAcquisition(self.layout, self.backend, self.rehearse)

    def burst(self, lock: UplinkLock, held: Samples, origin: int) -> tuple[Burst, Samples]:
        first = math.floor(min(s.time for s in lock.senders.values())) - CHIRP * self.layout.sps
        if all(skew == Skew() for skew in lock.skews):
            return _UplinkBurst(self, lock, held, first, None), held[first - origin :]
        realigner = Realigner(lock.skews, self.backend)
        burst = _UplinkBurst(self, lock, held[:0].astype(np.float32), first, realigner)
        return burst, held[first - realigner.margin - origin :]

    def passed_over(self, samples: Samples, last: bool) -> None:
        self._diagnosis.see(samples, last)

    def doubt(self, raw: bool) -> str | None:
        return self._diagnosis.doubt(raw)


class _UplinkBurst(Burst):
    """Users that are too far from the strongest are left to count as noise."""

    def __init__(
        self,
        chain: UplinkChain,
        lock: UplinkLock,
        like: Samples,
        origin: int,
        realigner: Realigner | None,
    ) -> None:
        layout, link = chain.layout, chain.layout.link
        senders = [lock.senders.get(user) for user in range(link.users)]
        sizes = [None if sender is None else sender.size for sender in senders]
        super().__init__(layout, sizes, lock.mirrored, lock.foreign, chain.backend)
        self._chain, self._lock, self._origin = chain, lock, origin
        self._realigner, self.mended = realigner, lock.mended
        self._total = max(self._total, 1)  # Empty files get their estimates too.
        self._lead = lead = max(lock.senders.values(), key=lambda s: (s.size is not None, s.power))
        rows = [
            (layout.bodies(k, s.size), s.time - origin, s.deviation, s.frequency)
            if s and s.size is not None and abs(s.time - lead.time) <= _TOGETHER * layout.sps
            else (0, lead.time - origin, lead.deviation, lead.frequency)
            for k, s in enumerate(senders)
        ]
        self._bodies = [row[0] for row in rows]
        self._ends = [bodies * BODY // link.n for bodies in self._bodies]
        crowding = max(link.users / link.antennas, 1)
        self._core = core.Demodulator(
            like,
            layout.sps,
            link.n,
            math.sqrt(link.power),
            8 * 2 ** (max(link.rates) * crowding),
            (lock.measured_at, *lock.drift),
            rows,
            layout.pilots,
            lock.dc,
            demodulator_taps(layout.sps),
            chain.backend,
        )
        # The frames from number `_first` on.
        self._symbols = np.empty((0, link.users, link.n, 2), np.int16)
        self._covariances = np.empty((0, link.users, link.users), np.complex128)
        self._first = 0
        self._count = 0
        self._good_place = 0, lead.time

    @property
    def start(self) -> int:
        return self._lock.start

    def antenna_notes(self) -> list[str]:
        notes, bodies = [], self._core.bodies()
        # A user that is left out is interference, and no fault of the antennas that hear it.
        excused = () if all(self._bodies[k] for k in self._lock.senders) else (DROWNED, MISFIT)
        for antenna in range(self._chain.antennas):
            found = skew_notes(self._lock.skews, antenna) + [
                fault_note(kind, count, bodies, math.floor(self._origin + first))
                for kind, (count, first) in self._lasting_faults(antenna).items()
                if kind not in excused
            ]
            notes += [f"antenna {antenna} {note}" for note in found]
        return notes

    def _lasting_faults(self, antenna: int) -> dict[int, tuple[int, float]]:
        """Give the bodies with each kind of fault, and the sample at which the first began."""
        faults = dict(enumerate(self._core.antenna_faults(antenna)))
        least = max(min(_LASTING, self._core.bodies()), 1)
        if faults[DROWNED][0] >= max(least, faults[MISFIT][0] / 2):  # The same, but worse.
            del faults[MISFIT]
        return {kind: fault for kind, fault in faults.items() if fault[0] >= least}

    def _take(self, samples: Samples, last: bool, flush: bool) -> None:
        if self._realigner:
            samples = self._realigner.push(samples, last)
        self._make_room(self._core.most_bodies(len(samples)))
        self._count += len(samples)
        log = self._core.push(samples, last, self._symbols, self._covariances, self._first)
        self._history.add(log)
        over = self._core.bodies() == max(self._bodies)
        ready = self._core.bodies() * BODY // self._chain.layout.link.n - self._frame
        ready -= 0 if flush or over else ready % (BLOCK_FRAMES // 2)
        for count, silent in self._stretches(ready, self._ends):
            part = slice(self._frame - self._first, self._frame - self._first + count)
            decode = self._chain.receiver(silent).decode_estimates
            self._check(
                decode(self._symbols[part], self._covariances[part], self._frame, True).bits
            )
        if self._good != self._good_place[0]:
            self._good_place = self._good, self._time(self._good)
        if over and self._end_time() < self._origin + self._count:
            self._give_up()

    def _make_room(self, bodies: int) -> None:
        """Move the frames that are yet to be decoded to the front."""
        n, done = self._chain.layout.link.n, self._core.bodies()
        kept = slice(self._frame - self._first, -(-done * BODY // n) - self._first)
        needed = -(-(done + bodies) * BODY // n) - self._frame
        symbols, covariances = self._symbols[kept], self._covariances[kept]
        if needed > len(self._symbols):
            self._symbols = np.empty((needed + BLOCK_FRAMES // 2, *symbols.shape[1:]), np.int16)
            self._covariances = np.empty((len(self._symbols), *covariances.shape[1:]), complex)
        self._symbols[: len(symbols)], self._covariances[: len(symbols)] = symbols, covariances
        self._first = self._frame

    def _finish_history(self) -> None:
        """Convert the core's rows. A user that was left out gets the offsets of its preamble."""
        rows, layout = self._history.rows, self._chain.layout
        rows[:, 0] += self._origin
        rows[:, 1::3] = 10 * np.log10(np.maximum(rows[:, 1::3], 1e-3))
        first_decoded = next(k for k, bodies in enumerate(self._bodies) if bodies)
        rows[:, 2::3] += self._offsets(first_decoded)[0]
        for user, sender in self._lock.senders.items():
            if not self._bodies[user]:
                end = sender.time + layout.bodies(user, sender.size or 0) * SEGMENT * layout.sps
                own = self._offsets(user)[0], sender.frequency * layout.sps
                rows[rows[:, 0] < end, 2 + 3 * user : 4 + 3 * user] = own

    def _time(self, frame: int) -> float:
        bodies = frame * self._chain.layout.link.n // BODY
        return self._origin + self._core.time(bodies * SEGMENT)

    def _end_time(self) -> float:
        return self._origin + self._core.time(max(self._bodies) * SEGMENT - PILOTS)

    def _place(self, frame: int) -> int:
        # The clock wanders once the signal is gone, so the last good frame's place is kept.
        return math.floor(
            self._good_place[1] if frame == self._good_place[0] else self._time(frame)
        )

    @property
    def _is_lost(self) -> bool:
        """Whether frames passed and then ceased to, as after samples that a recorder dropped."""
        since = self._core.bodies() - -(-self._good * self._chain.layout.link.n // BODY)
        return self.proven and since >= _LASTING

    def _offsets(self, user: int) -> tuple[float, float]:
        """A user's delay and carrier against the first one's, in symbols and cycles a symbol."""
        number, first = next(iter(self._lock.senders.items()))
        sums, sps = _Sums(*self._core.sums(user)), self._chain.layout.sps
        # An antenna that slips pulls the users' timing with it, but leaves their preamble true.
        # So does the noise that is tracked once the signal is lost.
        pulled = any(MISFIT in self._lasting_faults(a) for a in range(self._chain.antennas))
        if sums.paired and self._bodies[number] and not (pulled or self._is_lost):
            return sums.delay_difference / sums.paired, sums.frequency_difference / sums.paired
        own = self._lock.senders[user]
        return (own.time - first.time) / sps, (own.frequency - first.frequency) * sps

    def _user_estimates(self, user: int) -> dict[str, Any]:
        if user not in self._lock.senders:
            return {}
        sums, (delay, frequency) = _Sums(*self._core.sums(user)), self._offsets(user)
        return {
            "snr_db": _decibels(sums.snr / sums.bodies) if sums.bodies else None,
            "timing_advance": delay,
            "frequency_shift": 0 - frequency,
        }

    def _estimates(self) -> dict[str, Any]:
        self._finish_history()
        link, sps = self._chain.layout.link, self._chain.layout.sps
        each = np.array([self._core.sums(user) for user in range(link.users)])
        sums = _Sums(*each.sum(axis=0).tolist())
        expected = float(each[:, 0] @ mean_gains(link).mean(axis=0)) or math.nan
        *extremes, values = self._core.extremes()
        frequency = sums.frequency / sums.bodies / sps if sums.bodies else self._lead.frequency
        return {
            "start": self.start,
            "snr_db": _decibels(sums.snr / expected),
            "gain": math.sqrt(sums.power / (expected * link.antennas * link.power)),
            "clipped_fraction": clipped_fraction(extremes, values),
            "frequency_offset": frequency,
            "clock_offset_ppm": 1e6 * self._core.drift(),
            "notes": [*filter(None, [self._late_start(), *map(self._advice, self._lock.senders)])],
        }

    def _late_start(self) -> str | None:
        if None not in self.sizes or self.start >= -LEAD * self._chain.layout.sps:
            return None
        return (
            f"the recording begins {-self.start} samples after the transmission does, so it may "
            "lack a user's preamble: start the recorder first"
        )

    def _advice(self, user: int) -> str | None:
        if self.sizes[user] is None:
            return f"user {user} was heard, but too faintly to read its file's length"
        delay, frequency = self._offsets(user)
        turn = abs(frequency) * self._chain.layout.link.n
        # After a loss, only a failure before it can be a user's fault.
        end = self._good if self._is_lost else self._total
        suffers = any(runs[0].start < end for runs in self._failed if runs)
        if not suffers or (abs(delay) <= _ALIGNED_DELAY and turn <= _ALIGNED_TURN):
            return None
        return (
            f"user {user} is out of step with user {min(self._lock.senders)}, which costs frames: "
            f"add {delay:.3f} to its timing advance, and {0 - frequency:.6g} to its frequency shift"
        ) + f". Beyond ±{REACH} symbols, move its radio's start" * (abs(delay) > REACH)


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio else -math.inf
