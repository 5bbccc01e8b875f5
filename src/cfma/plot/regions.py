"""Pictures of rate regions."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cfma import theory
from cfma._util import FloatArray, real
from cfma.plot import figures, palette, three_users
from cfma.plot.scene import Scene, marked_rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cfma.link import Link

_CASES = {1: "Case I", 2: "Case II", 3: "Case III"}


def _two_users(ax: "Axes", h: FloatArray, power: float, matrix: ArrayLike | None) -> str:
    a = np.array([1, 1]) if matrix is None else np.asarray(matrix)[0]
    label = f"CFMA, a = {palette.listed(a)}"
    if matrix is not None:
        label += f", b = {palette.listed(np.asarray(matrix)[1])}"
    palette.shade(ax, theory.message_region(h, power, matrix), label)
    title = ""
    if a.all():
        ax.plot(*theory.computation_region(h, power, a).T, label="computation rates", **palette.SUM)
        found = theory.two_user_case(h, power, a)
        if matrix is None:
            title, faces = f": {_CASES[int(found.case)]}", found.face
        else:  # Row 0 of the face belongs to b = (0, ±1), and row 1 to b = (±1, 0).
            faces = found.face[(np.abs(matrix)[1] == [[0, 1], [1, 0]]).all(axis=1)]
        r1 = np.pad(faces, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        if np.isfinite(r1).any():
            ax.plot(r1, found.sum_capacity - r1, label="dominant face reached", **palette.FACE)
    if matrix is None:
        share = np.linspace(0, 1, 201)
        slots = theory.orthogonal_rates(h, power, np.c_[share, 1 - share])
        ax.plot(*slots.T, label="orthogonal access", **palette.RIVAL)
        corners = theory.capacity_region(h, power)[1:3]
        ax.plot(*corners.T, label="successive cancellation", **palette.CORNER)
    return title


def _dirty(ax: "Axes", h: FloatArray, power: float, q: FloatArray, seed: int) -> None:
    palette.shade(ax, theory.dirty_region(h, power, q, seed=seed), "two sums (Theorem 5)")
    rate = float(theory.single_sum_rate(h, power))
    ax.plot([0, rate], [rate, 0], label="one sum, taking turns (Theorem 6)", **palette.SUM)


def _receivers(ax: "Axes", gains: FloatArray, power: float) -> None:
    pentagons = np.array([theory.capacity_region(h, power) for h in gains])
    first, second = pentagons.max(axis=1).min(axis=0)
    total = min(pentagons[:, 1].sum(axis=1).min(), first + second)
    common = [(0, second), (total - second, second), (first, total - first), (first, 0)]
    palette.shade(ax, np.array(common), "capacity region of all receivers")
    styles = palette.CAPACITY, palette.SUM, palette.RIVAL
    for i, pentagon in enumerate(pentagons):
        ax.plot(*pentagon.T, label=f"receiver {i}", **styles[i % len(styles)])
        ax.plot(*pentagon[1:3].T, label=None if i else "successive cancellation", **palette.CORNER)


def _finish_plane(ax: "Axes") -> None:
    ax.set(xlabel=palette.rate_label(0), ylabel=palette.rate_label(1))
    right, top = np.maximum(ax.dataLim.max, 1e-9) * 1.06
    ax.set(xlim=(0, right), ylim=(0, top))


def region(
    gains: ArrayLike,
    power: float,
    *,
    coefficients: ArrayLike | None = None,
    interference: ArrayLike | None = None,
    seed: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the rates that CFMA reaches without time sharing, against the capacity region.

    Args:
        gains: h, for two or three users. Rows of two, one for each receiver, draw the receivers'
            capacity regions and their intersection.
        power: P, linear and positive.
        coefficients: For two users on a clean channel: a matrix in place of the paper's two, or
            one row for the computation region of that sum.
        interference: (Q₁, Q₂), for the two-user dirty channel.
        seed: Of the dirty channel's search.
        ax: Where to draw, with ``projection="3d"`` for three users. The default is a new figure.

    Returns:
        The axes.

    Examples:
        >>> import cfma
        >>> print(cfma.plot.region([1, 1.5], power=4).get_title())
        h = (1, 1.5), P = 4 (6.02 dB): Case III
    """
    h, p, matrix, q = Scene.checked(gains, power, coefficients, interference)
    ax = figures.axes(ax, "3d" if h.shape == (3,) else "rectilinear")
    title = palette.channel(h, p)
    if h.shape == (3,):
        three_users.draw(ax, h, p)
    elif h.ndim == 2:
        _receivers(ax, h, p)
    else:
        label = "capacity region" if q is None else "capacity region with no interference"
        ax.plot(*theory.capacity_region(h, p).T, label=label, **palette.CAPACITY)
        if q is not None:
            _dirty(ax, h, p, q, seed)
            title += f", Q = {palette.listed(q)}"
        elif matrix is not None and len(matrix) == 1:
            label = f"computation region, a = {palette.listed(matrix[0])}"
            palette.shade(ax, theory.computation_region(h, p, matrix[0]), label)
        else:
            title += _two_users(ax, h, p, matrix)
    if h.shape != (3,):
        _finish_plane(ax)
    ax.set_title(title, fontsize=10)
    figures.legend_below(ax)
    return ax


def mark_rates(rates: ArrayLike, ax: "Axes", label: str = "rates") -> "Axes":
    """Put a star at ``rates`` on a picture from `region`, and widen the axes if need be.

    Args:
        rates: One for each user, in bits per real sample.
        ax: The picture.
        label: The star's name in the legend, drawn as it is typed.

    Examples:
        >>> import cfma
        >>> ax = cfma.plot.mark_rates([0.5, 1], cfma.plot.region([1, 1.5], power=4), "wanted")
        >>> ax.get_legend().get_texts()[-1].get_text()
        'wanted (0.5, 1)'
    """
    users = 3 if getattr(ax, "name", None) == "3d" else 2
    point = marked_rates(rates, users)
    drawn: Any = figures.axes(ax, "3d" if users == 3 else "rectilinear")
    (star,) = drawn.plot(*point[:, None], **palette.MARK)
    figures.set_name(star, f"{label} {palette.listed(point)}")
    for name, rate in zip("xyz", point, strict=False):
        top = getattr(drawn, f"get_{name}lim")()[1]
        drawn.set(**{f"{name}lim": (0, max(top, 1.06 * rate))})
    figures.legend_below(drawn)
    return ax


def link_region(link: "Link", *, seed: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Draw the `region` of a link's channel at its power, and mark its rates.

    A relay is marked on the computation region of its sum. A complex link is refused.

    Examples:
        >>> import cfma
        >>> ax = cfma.plot.link_region(cfma.design([1, 1.5], [1, 1], fer=0.01, n=64))
        >>> ax.get_legend().get_texts()[-1].get_text()
        'link (1, 1)'
    """
    ax = region(**Scene.of_link(link)._asdict(), seed=seed, ax=ax)
    return mark_rates(link.rates, ax, "link")


def case_map(max_snr: float = 10.0, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the three cases of Theorem 3 in the plane of the received SNRs, up to ``max_snr``.

    Args:
        max_snr: The top of both axes, h²·P, linear, from 3 to 1e6.
        ax: Where to draw. The default is a new figure.

    Examples:
        >>> import cfma
        >>> [float(end) for end in cfma.plot.case_map(5).get_xlim()]
        [0.0, 5.0]
    """
    top = real("max_snr", max_snr, 3, 1e6)
    ax = figures.axes(ax)
    ax.fill([0, top, top, 0], [0, 0, top, top], color="white", ec="0.4", label="Case I: none")
    for strength, colour, label in [
        (0.75, palette.SHADE["facecolor"], "Case II: part"),
        (1.0, "#6b9bc6", "Case III: all of the dominant face"),
    ]:
        # A² = x·y / (1 + x + y) is the hyperbola (x − A²)·(y − A²) = A²·(1 + A²).
        centre, product = strength**2, strength**2 * (1 + strength**2)
        x = np.geomspace(product / (top - centre), top - centre, 300)
        ax.fill_between(centre + x, centre + product / x, top, fc=colour, ec="black", label=label)
    ax.set(xlim=(0, top), xlabel="$h_1^2P$ (received SNR, linear)")
    ax.set(ylim=(0, top), ylabel="$h_2^2P$ (received SNR, linear)")
    figures.legend_below(ax)
    return ax
