"""The capacity region of three users, and the part of its dominant face that CFMA reaches."""

import itertools
from typing import Any

import numpy as np

from cfma import theory
from cfma._util import FloatArray
from cfma.plot import palette

_STRIPS = 150
_SAMPLES = 48
_REFINEMENTS = 8
# Neighbours in this list differ by one swap, so their corners share an edge of the face.
_ORDERS = [(0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 2, 0), (1, 0, 2)]


def reached_strips(h: FloatArray, power: float, corners: FloatArray) -> FloatArray:
    """The reachable part of the face as ``(m, 4, 3)`` thin strips, each at one value of R₃."""
    low, high, total = corners.min(axis=0), corners.max(axis=0), corners[0].sum()
    edges = np.linspace(low[2], high[2], _STRIPS + 1)

    def point(across: FloatArray, r3: FloatArray) -> FloatArray:
        left = np.maximum(low[0], total - r3 - high[1])
        right = np.minimum(high[0], total - r3 - low[1])
        r1 = left + across * (right - left)
        return np.stack(np.broadcast_arrays(r1, total - r1 - r3, r3), axis=-1).clip(min=0)

    middles = (edges[:-1] + edges[1:]) / 2
    grid = np.linspace(0, 1, _SAMPLES)
    reached = theory.reachable(h, power, point(grid, middles[:, None]))
    # Each run of reachable samples has two ends, which bisection then moves out to the boundary.
    strip, change = np.nonzero(np.diff(reached, axis=1, prepend=False, append=False))
    opening = np.arange(strip.size) % 2 == 0
    inside = grid[change - ~opening]
    outside = grid[np.clip(change - opening, 0, _SAMPLES - 1)]
    for _ in range(_REFINEMENTS):
        trial = (inside + outside) / 2
        good = theory.reachable(h, power, point(trial, middles[strip]))
        inside, outside = np.where(good, trial, inside), np.where(good, outside, trial)
    ends, rows = inside.reshape(-1, 2), strip[::2, None]
    return point(ends[:, [0, 1, 1, 0]], edges[rows + np.array([0, 0, 1, 1])])


def draw(ax: Any, h: FloatArray, power: float) -> None:
    """Draw on 3-D axes."""
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    ax.computed_zorder = False
    corners = np.array([theory.cancellation_rates(h, power, order) for order in _ORDERS])
    strips = reached_strips(h, power, corners)
    if len(strips):
        label, colour = "dominant face reached by CFMA", "#d6604d"
        patch = Poly3DCollection(strips, color=colour, linewidth=0.5, label=label)
        ax.add_collection3d(patch)

    edges = list(itertools.pairwise([*corners, corners[0]]))
    for corner, order in zip(corners, _ORDERS, strict=True):
        # Silence the users one by one in decoding order, which walks down to an axis.
        path = [np.where(np.isin(range(3), order[:count]), 0, corner) for count in range(3)]
        edges += itertools.pairwise(path)
    for first, second in itertools.combinations(range(3), 2):
        pair = corners[[order[0] not in (first, second) for order in _ORDERS]]
        edges.append(tuple(pair * np.isin(range(3), (first, second))))
    ax.add_collection3d(Line3DCollection(edges, color="black", lw=1, label="capacity region"))
    ax.plot(*corners.T, label="successive cancellation", **palette.CORNER)

    limits = np.maximum(corners.max(axis=0), 1e-3) * 1.05
    for k, name in enumerate("xyz"):
        ax.set(**{f"{name}lim": (0, limits[k]), f"{name}label": palette.rate_label(k)})
    ax.view_init(elev=28, azim=45)
    ax.set_box_aspect((1, 1, 1), zoom=0.92)
    ax.locator_params(nbins=5)
