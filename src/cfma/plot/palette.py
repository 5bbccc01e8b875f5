"""The look of the region pictures. Curves differ in dash and weight, so that they read in grey."""

import math
from typing import TYPE_CHECKING, Any

from cfma._util import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Style = dict[str, Any]

CAPACITY: Style = {"color": "black", "linestyle": ":", "linewidth": 1.4, "zorder": 3}
SHADE: Style = {"facecolor": "#c9dcee", "edgecolor": "#4d7fad", "linewidth": 1.0}
FACE: Style = {"color": "#b2182b", "linewidth": 4.0, "solid_capstyle": "butt"}
SUM: Style = {"color": "#2166ac", "linestyle": "--", "linewidth": 1.4}
RIVAL: Style = {"color": "#555555", "linestyle": "-.", "linewidth": 1.0}
CORNER: Style = {
    "marker": "s",
    "linestyle": "",
    "color": "black",
    "markerfacecolor": "white",
    "markersize": 5,
    "zorder": 4,
}
MARK: Style = {
    "marker": "*",
    "linestyle": "",
    "color": "black",
    "markerfacecolor": "#ffd92f",
    "markersize": 13,
    "zorder": 10,
}


def listed(values: FloatArray) -> str:
    """A short tuple for a title or legend."""
    return "(" + ", ".join(f"{value:.4g}" for value in values).replace("-", "−") + ")"


def channel(gains: FloatArray, power: float) -> str:
    """The gains and power, for a title."""
    rows = " and ".join(listed(row) for row in gains.reshape(-1, gains.shape[-1]))
    return f"h = {rows}, P = {power:.4g} ({10 * math.log10(power):.3g} dB)"


def rate_label(user: int) -> str:
    """An axis label. As in the paper, the rate of user 0 is R₁."""
    return f"$R_{user + 1}$ (bits per real sample)"


def shade(ax: "Axes", boundary: FloatArray, label: str) -> None:
    """Fill the region between the origin and ``boundary``."""
    ax.fill([0, *boundary[:, 0]], [0, *boundary[:, 1]], label=label, **SHADE)
