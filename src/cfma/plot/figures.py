"""Axes to draw on, and figures saved to files. Matplotlib is imported on first use."""

import re
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cfma._util import BadTypeError, BadValueError, StrPath, atomic_write, require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIGURE = {"figsize": (6.0, 5.4), "layout": "constrained"}
# Neither a font nor an SVG file can hold these. The surrogates are bytes that were not UTF-8.
_UNDRAWABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NAMED: "weakref.WeakSet[Artist]" = weakref.WeakSet()


def axes(ax: "Axes | None", projection: str = "rectilinear") -> "Axes":
    """Return ``ax`` if it is of the right kind, or new axes in a new pyplot figure."""
    if ax is None:
        figure = require("matplotlib.pyplot", "plot").figure(**_FIGURE)
        made: Axes = figure.add_subplot(projection=projection)
        return made
    if not hasattr(ax, "plot"):
        raise BadTypeError(f"ax is {ax!r}; it must be one Matplotlib Axes, or None")
    if ax.name != projection:
        raise BadValueError(f"ax has the projection {ax.name!r}; this picture needs {projection!r}")
    return ax


def detached_figure() -> "Figure":
    """A new figure that pyplot does not know: it needs no display, and no closing."""
    made: Figure = require("matplotlib.figure", "plot").Figure(**_FIGURE)
    return made


def detached_pair() -> "tuple[Axes, Axes]":
    """Two axes, side by side in such a figure."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    return left, right


def detached_axes(projection: str = "rectilinear") -> "Axes":
    """New axes in a `detached_figure`."""
    return detached_figure().add_subplot(projection=projection)


def file_format(path: StrPath) -> str:
    """The picture format that the name of ``path`` asks for."""
    known = require("matplotlib.backend_bases", "plot").FigureCanvasBase.filetypes.keys() - {"pgf"}
    suffix = Path(path).suffix[1:].lower()
    if suffix not in known:
        raise BadValueError(
            f"the picture is named {str(path)!r}; it must end in .png, .pdf or .svg"
        )
    return suffix


def save(ax: "Axes", path: StrPath) -> None:
    """Write the figure that holds ``ax``, atomically."""
    kind = file_format(path)
    figure: Any = ax.figure
    with atomic_write(path) as file:
        figure.savefig(file, format=kind, dpi=120)


def _drawable(text: object) -> str:
    return _UNDRAWABLE.sub(lambda found: " " if found[0].isspace() else "\ufffd", str(text))


def set_title(ax: "Axes", text: str) -> None:
    """Give the picture a title that reads as it was typed: dollars in it start no formula."""
    ax.set_title(_drawable(text), fontsize=10, parse_math=False, usetex=False)


def set_name(artist: "Artist", text: object) -> None:
    """Put an artist in the legend, under a name that reads as it was typed."""
    artist.set_label(_drawable(text))
    if artist.get_label():
        _NAMED.add(artist)


def legend_below(ax: "Axes") -> None:
    """Put the legend under the axis label, where it can cover no curve."""
    # Matplotlib leaves out a label that starts with an underscore, so those go in afterwards.
    names = {line: str(line.get_label()) for line in ax.lines if line in _NAMED}
    for line in names:
        line.set_label("named")
    handles, labels = ax.get_legend_handles_labels()
    legend = ax.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.5,
        ncols=2,
        frameon=False,
        fontsize=8.5,
        handlelength=2.6,
    )
    texts: dict[Any, Any] = dict(zip(handles, legend.get_texts(), strict=True))
    for line, name in names.items():
        line.set_label(name)
        texts[line].set(text=name, parse_math=False, usetex=False)
