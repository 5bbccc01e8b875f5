"""What a receiver should return for given messages, and a relay's algebra on bits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cfma._util import AnyArray, BadValueError, Bits, frames, integer
from cfma.codes import Matrix
from cfma.link.transmission import Transmission


def _messages(
    sent: Transmission, messages: Sequence[ArrayLike | None], users: Sequence[int], packed: bool
) -> list[AnyArray]:
    given, sizes = frames.one_each("messages", messages, sent.users), sent.code.message_bits
    arrays = [frames.message_array(f"messages[{k}]", given[k], sizes[k], packed) for k in users]
    for k, array in zip(users, arrays, strict=True):
        frames.same_frames(f"messages[{k}]", array, f"messages[{users[0]}]", arrays[0])
    return arrays


def _as_decoded(message: AnyArray, size: int, packed: bool) -> Bits:
    """A transmitter ignores the bits that pad the last byte, and a receiver gives zeros there."""
    is_ready = packed and message.dtype == np.uint8
    bits = message if is_ready else frames.as_bytes("messages", message, packed)
    padding = -size % 8
    if packed and padding:
        bits = bits.copy()
        bits[..., -1] &= 0xFF << padding & 0xFF
    return bits


def expected(
    sent: Transmission, coefficients: Matrix, messages: Sequence[ArrayLike], packed: bool
) -> tuple[Bits, ...]:
    """See `Link.expected`."""
    code = sent.code
    arrays = _messages(sent, messages, range(sent.users), packed)
    if not sent.is_relay:
        sized = zip(arrays, code.message_bits, strict=True)
        return tuple(_as_decoded(array, size, packed) for array, size in sized)

    def total(row: tuple[int, ...], size: int) -> Bits:
        def combine(*pieces: AnyArray) -> Bits:
            bits = [frames.as_bytes("messages", piece, packed) for piece in pieces]
            if not packed:
                return code.combine(row, bits)
            sized = zip(bits, code.message_bits, strict=True)
            bits = [np.unpackbits(piece, axis=-1, count=count) for piece, count in sized]
            return np.packbits(code.combine(row, bits), axis=-1)

        return frames.in_pieces(combine, arrays, (size + 7) // 8 if packed else size)

    readouts = code.sum_readouts(coefficients)
    return tuple(total(row, r.bits) for row, r in zip(coefficients, readouts, strict=True))


def recover(
    sent: Transmission,
    coefficients: Matrix,
    user: int,
    sum_bits: ArrayLike,
    messages: Sequence[ArrayLike | None],
    stage: int,
) -> Bits:
    """See `Link.recover`."""
    if not sent.is_relay:
        raise BadValueError(
            "this link is not a relay: its receiver returns the messages themselves"
        )
    user = integer("user", user, 0, sent.users - 1)
    row = coefficients[integer("stage", stage, 0, len(coefficients) - 1)]
    if not row[user]:
        raise BadValueError(f"user is {user}; it takes no part in the sum {row}")
    others = [k for k, weight in enumerate(row) if weight and k != user]
    size = sent.code.sum_readouts(coefficients)[stage].bits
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
