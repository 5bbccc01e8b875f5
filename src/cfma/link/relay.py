"""What a receiver should return for given messages, and a relay's algebra on bits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import AnyArray, BadValueError, Bits, frames, integer
from cfma.codes import Matrix, Signalling


def _messages(
    sent: Signalling, messages: Sequence[ArrayLike | None], users: Sequence[int], packed: bool
) -> list[AnyArray]:
    given, sizes = frames.one_each("messages", messages, sent.users), sent.message_bits
    arrays = [frames.message_array(f"messages[{k}]", given[k], sizes[k], packed) for k in users]
    for k, array in zip(users, arrays, strict=True):
        frames.same_frames(f"messages[{k}]", array, f"messages[{users[0]}]", arrays[0])
    return arrays


def own_messages(sent: Signalling, messages: Sequence[ArrayLike], packed: bool) -> tuple[Bits, ...]:
    """`Link.expected` where the receiver returns the messages: a packed one's spare bits are 0."""
    found = []
    arrays = _messages(sent, messages, range(sent.users), packed)
    for array, size in zip(arrays, sent.message_bits, strict=True):
        ready = packed and array.dtype == np.uint8
        bits = array if ready else frames.as_bytes("messages", array, packed)
        if packed and (bits[..., -1:] & (spare := (1 << -size % 8) - 1)).any():
            bits = bits.copy()
            bits[..., -1] &= 255 ^ spare
        found.append(bits)
    return tuple(found)


def sums(
    sent: Signalling, coefficients: Matrix, messages: Sequence[ArrayLike], packed: bool
) -> tuple[Bits, ...]:
    """`Link.expected` for a relay."""
    code = sent.code
    arrays = _messages(sent, messages, range(sent.users), packed)

    def total(row: tuple[int, ...], size: int) -> Bits:
        def combine(*pieces: AnyArray) -> Bits:
            bits = [frames.as_bytes("messages", piece, packed) for piece in pieces]
            if not packed:
                return code.combine(row, bits)
            sized = zip(bits, code.message_bits, strict=True)
            bits = [np.unpackbits(piece, axis=-1, count=count) for piece, count in sized]
            return np.packbits(code.combine(row, bits), axis=-1)

        return frames.in_pieces(combine, arrays, (size + 7) // 8 if packed else size)

    return tuple(total(row, code.sum_bits(row)) for row in coefficients)


def recover(
    sent: Signalling,
    coefficients: Matrix,
    user: int,
    sum_bits: ArrayLike,
    messages: Sequence[ArrayLike | None],
    stage: int,
) -> Bits:
    """See `Link.recover`."""
    user = integer("user", user, 0, sent.users - 1)
    row = coefficients[integer("stage", stage, 0, len(coefficients) - 1)]
    if not row[user]:
        raise BadValueError(f"user is {user}; it takes no part in the sum {row}")
    others = [k for k, weight in enumerate(row) if weight and k != user]
    size = sent.code.sum_bits(row)
    total = frames.message_array("sum_bits", sum_bits, size, False)
    known = _messages(sent, messages, others, False)
    if known:
        frames.same_frames("messages", known[0], "sum_bits", total)

    def separate(first: AnyArray, *pieces: AnyArray) -> Bits:
        rest = {
            k: frames.as_bytes("messages", p, False) for k, p in zip(others, pieces, strict=True)
        }
        return sent.code.separate(row, user, frames.as_bytes("sum_bits", first, False), rest)

    return frames.in_pieces(separate, [total, *known], sent.code.message_bits[user])
