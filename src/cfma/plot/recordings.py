"""What the radio's receiver saw in a recording."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cfma._util import BadTypeError, FloatArray, require
from cfma.radio import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DASHES = ("-", "--", "-.", ":")
_SPECTRUM_DB = 100  # The most that is shown below the peak.
_VERDICTS = {"passed": "#c9dcee", "failed": "#b2182b"}


def reception(report: Report, figure: "Figure | None" = None) -> "Figure":
    """Draw a recording's spectrum, each user's gain and offsets over time, and the failed frames.

    Args:
        report: From `cfma.radio.receive`. That of a `StreamReceiver` has no spectrum.
        figure: An empty figure to draw in, in place of a new one of pyplot's.

    Examples:
        >>> import cfma, pathlib
        >>> link = cfma.design([1], [1], snr_db=20, n=64)
        >>> _ = pathlib.Path("file").write_bytes(b"hello")
        >>> sent = cfma.radio.transmit(link, "file", "x", user=0)
        >>> cfma.plot.reception(cfma.radio.receive(link, sent, "out")).savefig("reception.png")
    """
    if not isinstance(report, Report):
        raise BadTypeError(f"report has type {type(report).__name__}; it must be a radio.Report")
    if figure is None:
        figure = require("matplotlib.pyplot", "plot").figure()
    is_complex = report.clock_offset_ppm is not None
    labels = {0: "gain (dB)", 2: "carrier\n(cycles a sample)"}
    if is_complex:
        labels = {
            0: "gain, as SNR at\nan antenna (dB)",
            1: "delay after the first\nuser (symbols)",
            2: "carrier less its mean\n(cycles a symbol)",
        }
    heights = [1.3] * (report._spectrum is not None) + [1.0] * len(labels)
    heights.append(0.3 + 0.15 * len(report.users))
    figure.set(size_inches=(8, 1 + 1.5 * sum(heights)), layout_engine="constrained")
    panels = list(figure.subplots(len(heights), height_ratios=heights))
    if report._spectrum is not None:
        _spectrum(panels.pop(0), report._spectrum)
    rows = np.concatenate(list(_rows(report)))
    if is_complex:
        heard = rows[:, 3::3][np.isfinite(rows[:, 3::3])]
        rows[:, 3::3] -= heard.mean() if len(heard) else 0
    for ax, (column, label) in zip(panels, labels.items(), strict=False):
        for user, dash in zip(range(len(report.users)), itertools.cycle(_DASHES)):
            values = rows[:, 1 + 3 * user + column]
            marker = "." if np.isfinite(values).sum() <= 4 * len(report.bursts) else ""
            ax.plot(rows[:, 0], values, ls=dash, marker=marker, lw=1.2, label=f"user {user}")
        ax.set_ylabel(label, fontsize=9)
        ax.sharex(panels[-1])
        ax.tick_params(labelbottom=False)
        ax.xaxis.get_offset_text().set_visible(False)
        ax.grid(alpha=0.3)
    _legend(panels[0])
    _frames(panels[-1], report)
    figure.suptitle(_title(report), fontsize=10)
    return figure


def _title(report: Report) -> str:
    users = [user for burst in report.bursts for user in burst.users]
    failed = sum(len(run) for user in users for run in user.failed_frames)
    parts = [f"{failed} of the users' {sum(user.frames for user in users)} frames failed"]
    parts += [f"{len(report.bursts)} bursts; the first has"] * bool(report.later_bursts)
    measured = f"SNR {report.snr_db:.1f} dB, carrier {report.frequency_offset:.3g} cycles a sample"
    if report.clock_offset_ppm is not None:
        measured += f", clock {report.clock_offset_ppm:+.1f} ppm"
    return " in ".join(parts) + ("\n" if report.later_bursts else "; ") + measured


def _legend(ax: "Axes", handles: list[Any] | None = None) -> None:
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8.5)


def _rows(report: Report) -> Iterator[FloatArray]:
    """Each burst's estimates, and then a row of NaN that breaks the lines."""
    for burst in report.bursts:
        if burst._history is not None:
            yield burst._history.rows
        yield np.full((1, 1 + 3 * len(report.users)), np.nan)


def _spectrum(ax: "Axes", powers: FloatArray) -> None:
    levels = 10 * np.log10(np.maximum(powers / (powers.max() or 1), 10 ** (-_SPECTRUM_DB / 10)))
    frequencies = np.fft.fftshift(np.fft.fftfreq(powers.shape[1]))
    shades = np.linspace(0, 0.65, len(levels))
    for antenna, (level, shade) in enumerate(zip(np.fft.fftshift(levels, 1), shades, strict=True)):
        ax.plot(frequencies, level, color=str(shade), lw=1, label=f"antenna {antenna}")
    ax.set(xlim=(-0.5, 0.5), xlabel="frequency (cycles a sample)")
    ax.set_ylabel("spectrum (dB)", fontsize=9)
    ax.grid(alpha=0.3)
    if len(levels) <= 8:
        _legend(ax)


def _frames(ax: "Axes", report: Report) -> None:
    for user in range(len(report.users)):
        spans: dict[str, list[tuple[float, float]]] = {name: [] for name in _VERDICTS}
        for burst in report.bursts:
            if burst._history is not None and (own := burst.users[user]).frames:
                first, length = burst._history.first_sample, burst._history.frame_length
                spans["passed"].append((first, own.frames * length))
                spans["failed"] += [
                    (first + run.start * length, len(run) * length) for run in own.failed_frames
                ]
        for name, color in _VERDICTS.items():
            # The edge keeps one frame in millions visible.
            ax.broken_barh(spans[name], (user - 0.4, 0.8), color=color, lw=0.6)
    ax.set_yticks(range(len(report.users)), [f"user {k}" for k in range(len(report.users))])
    ax.set(ylim=(len(report.users) - 0.5, -0.5), xlabel="sample")
    ax.set_ylabel("frames", fontsize=9)
    patch = require("matplotlib.patches", "plot").Patch
    _legend(ax, [patch(color=color, label=name) for name, color in _VERDICTS.items()])
