"""Pictures of error-rate curves."""

import math
import re
import reprlib
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from cfma._util import BadTypeError, BadValueError
from cfma.plot import figures
from cfma.plot.palette import Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from cfma.sim import Curve, Point

_MARKERS = "osD^PX*h"
_NUMBERS = re.compile(
    r"((?:\w+ )?gains|rates|interference|relay of) \(?([-\d][^ )]*(?: [-\d][^ )]*)+)\)?( dB)?"
)
_KEY = "0.35"
_BOUND: Style = {"marker": "v", "linestyle": "", "markerfacecolor": "white", "markersize": 7}
_PREDICTED: Style = {"linestyle": "--", "linewidth": 1.0, "marker": "x", "markersize": 3}
_BITS: Style = {"linestyle": "-.", "linewidth": 1.0, "marker": "."}
_LIMIT: Style = {"linestyle": ":", "linewidth": 1.4}


class _Bound(NamedTuple):
    """An outage bound by its place on the axis, and the colour of the first curve that has it."""

    rates: dict[float, float]
    colour: str


def error_rates(
    curves: "Curve | Sequence[Curve]",
    *,
    labels: Sequence[str] | None = None,
    ebn0: bool = False,
    ber: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw frame error rates with their 95% intervals, the prediction and the capacity limit.

    In fading, the outage bound takes the place of the capacity limit, and a relay has neither. A
    point with no errors is drawn as its upper bound, and a point not run is left out.

    Args:
        curves: One or more, from ``cfma.simulate`` or ``cfma.sim.read_curve``.
        labels: A name for each curve. By default, what sets it apart from the others.
        ebn0: Plot against Eb/N0 instead of the SNR.
        ber: Draw the bit error rates too.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes.

    Examples:
        >>> import cfma
        >>> link = cfma.design([1], [1], fer=0.01, n=64)
        >>> curve = cfma.simulate(link, [7, 8], max_frames=100)
        >>> ax = cfma.plot.error_rates(curve, labels=["n = 64"])
        >>> ax.get_ylabel()
        'frame error rate'
    """
    from cfma.sim import Curve

    drawn = list(curves) if isinstance(curves, Sequence) else [curves]
    if not drawn or not all(isinstance(curve, Curve) for curve in drawn):
        raise BadTypeError(f"curves is {reprlib.repr(curves)}; it must be one Curve or several")
    title, names = _names(drawn)
    if labels is not None:
        names = [labels] if isinstance(labels, str) else list(labels)
        if len(names) != len(drawn):
            raise BadValueError(
                f"labels is {labels!r}; there must be {len(drawn)}, one for each curve"
            )
    run = [sorted((p for p in curve.points if p.frames), key=lambda p: p.snr_db) for curve in drawn]
    if not any(run):
        raise BadValueError("no point has been run, so there is nothing to draw")

    ax = figures.axes(ax)
    keys = {"prediction": _PREDICTED}
    bounds: list[_Bound] = []
    for i, (curve, points, name) in enumerate(zip(drawn, run, names, strict=True)):
        if points:
            shift = points[0].ebn0_db - points[0].snr_db if ebn0 else 0.0
            style = {"color": f"C{i % 10}", "marker": _MARKERS[i % len(_MARKERS)]}
            figures.set_name(_draw(ax, points, shift, ber, style), name)
            if points[0].outage is not None:
                _join(bounds, points, shift, style["color"])
                keys["outage bound"] = _LIMIT
            elif ", relay of " not in curve.label:  # The limit does not bind a decoder of sums.
                ax.axvline(curve.min_snr_db + shift, color=style["color"], **_LIMIT)
                keys["capacity limit"] = _LIMIT
    for bound in bounds:
        colour = _KEY if len(bounds) == 1 else bound.colour
        ax.plot(*zip(*sorted(bound.rates.items()), strict=True), c=colour, marker="_", **_LIMIT)
    everything = [point for points in run for point in points]
    if any(point.is_upper_bound for point in everything):
        keys["no errors: upper bound"] = _BOUND
    if ber:
        keys["bit error rate"] = _BITS
    for name, key in keys.items():
        ax.plot([], [], color=_KEY, label=name, **key)

    # The prediction and the outage bound may fall far below all that was measured.
    lowest = [point.interval[0] or point.interval[1] for point in everything]
    lowest += [point.ber for point in everything if ber and point.bit_errors]
    ax.set_yscale("log")
    ax.set_ylim(10 ** math.floor(math.log10(min(lowest) / 1.5)), 1.2)
    ax.set_xlabel("$E_b/N_0$ (dB)" if ebn0 else "SNR, 10·log$_{10}$ P (dB)")
    ax.set_ylabel("error rate" if ber else "frame error rate")
    figures.set_title(ax, textwrap.fill(title, 75))
    ax.grid(which="major", color="0.85")
    ax.grid(which="minor", color="0.95")
    ax.set_axisbelow(True)
    figures.legend_below(ax)
    return ax


def _draw(ax: "Axes", points: "list[Point]", shift: float, ber: bool, style: Style) -> "Line2D":
    """Draw one curve, and give the line that stands for it in the legend."""

    def trace(pairs: list[tuple["Point", float]], **look: Any) -> "Line2D":
        return ax.plot([p.snr_db + shift for p, _ in pairs], [rate for _, rate in pairs], **look)[0]

    colour = style["color"]
    wrong = [p for p in points if p.frame_errors]
    measured = trace([(p, p.fer) for p in wrong], markersize=4.5, **style)
    low, high = ([p.interval[end] for p in wrong] for end in (0, 1))
    ax.vlines([p.snr_db + shift for p in wrong], low, high, color=colour, linewidth=1.4)
    trace([(p, p.interval[1]) for p in points if p.is_upper_bound], color=colour, **_BOUND)
    trace([(p, p.predicted_fer) for p in points if p.predicted_fer > 0], color=colour, **_PREDICTED)
    if ber:
        trace([(p, p.ber) for p in wrong], color=colour, **_BITS)
    return measured


def _join(bounds: list[_Bound], points: "list[Point]", shift: float, colour: str) -> None:
    """Add a curve's outage bound. Curves that agree on it wherever they meet share one line."""
    own = {round(p.snr_db + shift, 6): p.outage for p in points if p.outage}
    for rates, _ in bounds:
        met = [at for at in own.keys() & rates.keys() if min(own[at], rates[at]) < 1]
        if met and all(math.isclose(own[at], rates[at], rel_tol=1e-6) for at in met):
            rates |= own
            return
    if own:
        bounds.append(_Bound(own, colour))


def _with_commas(part: str) -> str:
    """A label keeps commas for between its parts; a picture shows "rates (1, 2)"."""
    found = _NUMBERS.fullmatch(part)
    return f"{found[1]} ({found[2].replace(' ', ', ')}){found[3] or ''}" if found else part


def _names(curves: "list[Curve]") -> tuple[str, list[str]]:
    """Give what the curves' labels share as a title, and the rest of each as its name."""
    parts = [list(map(_with_commas, curve.label.split(", "))) for curve in curves]
    if len({curve.seed for curve in curves}) > 1:
        parts = [[*own, f"seed {curve.seed}"] for own, curve in zip(parts, curves, strict=True)]
    shared = [part for part in parts[0] if all(part in own for own in parts)]
    rest = [", ".join(part for part in own if part not in shared) or "measured" for own in parts]
    names = (
        name if rest.count(name) == 1 else f"{name}, run {curve.run[:7]}"
        for name, curve in zip(rest, curves, strict=True)
    )
    return ", ".join(shared), [textwrap.fill(name, 38) for name in names]
