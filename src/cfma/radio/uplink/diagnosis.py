"""Says why a stream gave no burst, if it holds one at another sps or with other channels."""

import numpy as np

from cfma.radio.recordings import Samples
from cfma.radio.uplink.acquisition import HOP, sync_near
from cfma.radio.uplink.layout import MAX_ANTENNAS, SPS_RANGE, UplinkFormat
from cfma.radio.uplink.ranging import repeating_blocks

_BLOCK = 1 << 10
_KEPT = 64  # Blocks: the first two slots at the largest sps.
_RISE = 2  # The blocks over which the power's rise is measured.
_TRIES = 4


class Diagnosis:
    """Keeps a stream's first samples, and those where its power rises most."""

    def __init__(self, layout: UplinkFormat, backend: str) -> None:
        self._layout, self._backend = layout, backend
        self._head: Samples | None = None
        self._onset: Samples | None = None
        self._tail: Samples | None = None
        self._rise = 0.0

    def see(self, samples: Samples, last: bool) -> None:
        """Take the next samples."""
        held = samples if self._tail is None else np.concatenate([self._tail, samples])
        blocks = len(held) // _BLOCK
        judged = max(blocks - (_RISE if last else _KEPT), 0)
        if self._head is None and (judged or last):
            self._head = held[: _KEPT * _BLOCK].copy()
        if judged:
            values = held[: (judged + _RISE) * _BLOCK].reshape(judged + _RISE, _BLOCK, -1)
            with np.errstate(all="ignore"):
                powers = values[:, : _BLOCK // 4].astype(np.float64).var(axis=1).sum(axis=1)
                rises = np.nan_to_num(powers[_RISE:] / (powers[:-_RISE] + 1e-9 * powers[_RISE:]))
            if rises.max() > self._rise:
                self._rise = rises.max()
                self._onset = held[rises.argmax() * _BLOCK :][: _KEPT * _BLOCK].copy()
        self._tail = held[judged * _BLOCK :].copy()

    def doubt(self, raw: bool) -> str | None:
        """Name what fits the samples. In ``raw`` ones, the channels are in doubt too.

        Twice the channels look much like twice the sps, so both may be named.
        """
        antennas, sps = self._layout.link.antennas, self._layout.sps
        if self._fits(antennas, sps):
            return None
        causes = [
            f"the recording has {other} samples a symbol, and not {sps}: read it with sps={other}"
            for other in SPS_RANGE
            if self._fits(antennas, other)
        ]
        causes += [
            f"the samples are those of {other} channel{'s' * (other > 1)}, and were read as "
            f"{antennas}: the link needs one for each antenna"
            for other in range(1, MAX_ANTENNAS + 1)
            if raw and self._fits(other, sps)
        ]
        return "; or ".join(causes) or None

    def _fits(self, channels: int, sps: int) -> bool:
        users = self._layout.link.users
        for kept in (self._head, self._onset):
            if kept is None:
                continue
            samples = kept.reshape(-1)[: kept.size - kept.size % (2 * channels)]
            samples, place, tries = samples.reshape(-1, 2 * channels), 0, 0
            for block in repeating_blocks(samples, sps, len(samples), self._backend):
                if block >= place and tries < _TRIES:
                    if (
                        seen := sync_near(samples, block, users, sps, self._backend)
                    ) and seen.whole:
                        return True
                    place, tries = block + HOP * sps, tries + 1
        return False
