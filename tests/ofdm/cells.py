"""Links for slots, and users that send on them through the plain channel."""

import functools

import numpy as np
from ofdm import plain_air as air

import cfma

GRID = cfma.Grid(subcarriers=24)


def slot_link(users=2, antennas=2, grid=GRID, list_size=1, seed=5):
    return _designed(users, antennas, grid, list_size, seed)


@functools.cache
def _designed(users, antennas, grid, list_size, seed):
    channel = cfma.TDL("C300", users, antennas, grid)
    return cfma.design(channel, rates=2, snr_db=20, list_size=list_size, seed=seed)


def payloads(link, cells, rng):
    return [rng.integers(0, 2, (cells, bits - 24), np.uint8) for bits in link.message_bits]


def sent(link, bits, numbers=None):
    """Each user's grids. ``numbers`` is (cells, users), and by default counts the cells."""
    return [
        cfma.ofdm.SlotTransmitter(link, k).encode(
            own, frame_numbers=None if numbers is None else np.asarray(numbers)[:, k]
        )
        for k, own in enumerate(bits)
    ]


def heard(link, bits, rng, numbers=None, gains_db=0):
    """The grids at the antennas, with each user so many dB over the link's power."""
    h = air.gains(rng, len(bits[0]), link.antennas, link.users, link.channel_model.grid)
    h *= np.broadcast_to(10 ** (np.array(gains_db) / 20), link.users)[:, None, None]
    return air.received(rng, h, sent(link, bits, numbers))


def arrived(out, bits):
    """(users, cells). No payload may pass its CRC and be wrong."""
    right = np.array([(a == b).all(axis=-1) for a, b in zip(out.bits, bits, strict=True)])
    assert not (out.ok & ~right).any()
    return out.ok
