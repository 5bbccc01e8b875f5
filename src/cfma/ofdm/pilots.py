"""Version 1 of a slot's pilots. Transmitters and receivers of any release must agree on them.

With K users, user k sends pilots on the subcarriers k, k + K, k + 2K and so on of each pilot
symbol, and nothing on the others. They are so strong that the symbol has the data's mean power.
"""

import hashlib

import numpy as np

from cfma._util import BadValueError, ComplexArray
from cfma.channel import Grid

_LABEL = b"cfma slot pilots 1"


def check_room(grid: Grid, users: int) -> None:
    """Refuse a grid whose pilots cannot tell each user's gains from the noise."""
    symbols = len(grid.pilot_symbols)
    if not symbols:
        raise BadValueError(
            "the link's grid has no pilot symbols; a slot needs some, such as "
            "Grid(..., pilot_symbols=(2, 11))"
        )
    least = users if symbols > 1 else 2 * users
    if grid.subcarriers < least:
        raise BadValueError(
            f"the link's grid has {grid.subcarriers} subcarriers; each user needs two pilots, so "
            f"{users} users need at least {least} subcarriers"
        )


def sequence(grid: Grid, seed: int) -> ComplexArray:
    """The QPSK points of all users together, ``(pilot symbols, subcarriers)``, of magnitude 1.

    SHAKE128 of a label and the seed, as eight little-endian bytes, gives two bits for each point in
    C order, the top bit of each byte first. A bit of 1 makes I, and then Q, negative.
    """
    shape = len(grid.pilot_symbols), grid.subcarriers
    count = 2 * shape[0] * shape[1]
    stream = hashlib.shake_128(_LABEL + seed.to_bytes(8, "little")).digest((count + 7) // 8)
    signs = 1.0 - 2.0 * np.unpackbits(np.frombuffer(stream, np.uint8), count=count)
    return np.asarray(signs * 0.5**0.5).view(np.complex128).reshape(shape)


def boost(grid: Grid, user: int, users: int) -> float:
    """The power of one of a user's pilots, over that of its data."""
    return grid.subcarriers / len(range(user, grid.subcarriers, users))


def of_user(grid: Grid, seed: int, user: int, users: int) -> ComplexArray:
    """What a user of unit power sends in the pilot symbols."""
    pilots = np.zeros((len(grid.pilot_symbols), grid.subcarriers), np.complex128)
    pilots[:, user::users] = sequence(grid, seed)[:, user::users] * boost(grid, user, users) ** 0.5
    return pilots
