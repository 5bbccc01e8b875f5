"""The two ends of a burst that a sweep sends: pilots go around its frames, and come off again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfma._util import resolve_backend
from cfma.channel import iq_noise
from cfma.link import Link
from cfma.radio.aligned import layout as fmt
from cfma.radio.aligned.acquisition import AlignedAcquisition, from_start
from cfma.radio.aligned.front_end import FrontEnd
from cfma.radio.recordings import Samples
from cfma.radio.words import Waveform


def burst_around(link: Link, y: NDArray[Any], delay: int, rng: np.random.Generator) -> Waveform:
    """Give the channel's output a noisy preamble and pilots, after ``delay`` samples of noise."""
    layout = _layout(link)
    head = iq_noise(rng, delay + layout.preamble_segments * fmt.SEGMENT)
    for user, h in enumerate(layout.link.gains):
        head[delay:] += np.float32(h) * layout.preamble(user, len(y))
    amplitude = sum(map(layout.received_amplitude, range(layout.link.users)))
    data = fmt.segments(y.reshape(-1), amplitude).reshape(-1, fmt.SEGMENT)
    data[:, : fmt.PILOTS] += iq_noise(rng, len(data) * fmt.PILOTS).reshape(-1, fmt.PILOTS)
    return np.concatenate([head, data], None)


def recovered_frames(link: Link, samples: Samples, frames: int) -> NDArray[np.int16]:
    """Run the front end on such a burst. A missed preamble gives zeros."""
    layout, backend = _layout(link), resolve_backend(None)
    # A sweep's frames have no CRC, so they cannot stand in for a length.
    if found := AlignedAcquisition(layout, backend, lambda *_: {}).push(samples, last=True):
        front = FrontEnd(layout, found[0], samples, link.input_step, backend)
        front.push(from_start(samples, found[0].start), last=True)
        if front.frames_ready >= frames:
            return front.take(frames)
    return np.zeros((frames, link.n), np.int16)


def _layout(link: Link) -> fmt.AlignedFormat:
    """With one byte a frame, the lengths in the preamble count frames. Any fingerprint will do."""
    return fmt.AlignedFormat(link, [1] * link.users, "0" * 8)
