"""Checks of the links, grids and frame numbers that slots are given."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import AnyArray, BadValueError, as_array, frames, wrong_dtype
from cfma.channel import Grid
from cfma.link import Link, check_link
from cfma.ofdm import pilots

Numbers = NDArray[np.uint64]


def grid_of(link: Link) -> Grid:
    """The grid of a link that can carry slots."""
    check_link(link)
    grid = None if link.channel_model is None else link.channel_model.grid
    if grid is None:
        raise BadValueError(
            "the link's channel has no grid; design the link for one that has, such as "
            "cfma.TDL(..., grid=cfma.Grid(subcarriers=84)) or cfma.SampledGains(h, grid=...)"
        )
    pilots.check_room(grid, link.users)
    return grid


def shaped(name: str, value: ArrayLike, **axes: int) -> AnyArray:
    """``value`` as a complex array whose last axes have these names and sizes, without a copy."""
    array = as_array(name, value)
    if array.dtype.kind != "c":
        raise wrong_dtype(name, array.dtype, "complex")
    names, sizes = list(axes), tuple(axes.values())
    given = array.shape[-len(sizes) :]
    if given == sizes:
        return array
    hint = ""
    if sorted(given) == sorted(sizes):
        moved = [axis for axis, own, size in zip(names, given, sizes, strict=True) if own != size]
        hint = f": the axes of its {', '.join(moved[:-1])} and {moved[-1]} seem to be swapped"
    raise BadValueError(
        f"{name} has shape {array.shape}; it must be (..., {', '.join(map(str, sizes))}), which is "
        f"(..., {', '.join(names)}){hint}"
    )


def numbers_of_users(
    first_frame: object, frame_numbers: ArrayLike | None, cells: tuple[int, ...], users: int
) -> Numbers:
    """Each user's frame number in each cell, as a new array ``(cells, users)``."""
    first = frames.first_frame(first_frame, "The receiver takes no gains, since it estimates them")
    shape = (*cells, users)
    if frame_numbers is None:
        each = np.uint64(first) + np.arange(math.prod(cells), dtype=np.uint64)
        return each[:, None].repeat(users, axis=1)
    if first:
        raise BadValueError(f"first_frame is {first}, and frame_numbers is given too; give one")
    return frames.frame_numbers(frame_numbers, shape, True).reshape(-1, users)
