"""``cfma region``: what the theory promises on one channel."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from cfma._util import BadValueError, FloatArray, InfeasibleError, note, real
from cfma.cli import parsing
from cfma.cli.common_options import Json, check_outputs
from cfma.cli.link_files import load_link
from cfma.cli.printing import print_json, print_table

if TYPE_CHECKING:
    from cfma.plot import Scene

Report = dict[str, Any]

_CASES = {
    1: "I (no point of the dominant face)",
    2: "II (part of the dominant face)",
    3: "III (the dominant face up to its corners)",
}
_WORDS = {"case": _CASES, "reached": {0: "no", 1: "yes"}}
_LABELS = {
    "gains": "gains",
    "snr_db": "SNR, dB",
    "interference": "interference Q",
    "sum_capacity": "sum capacity with no interference",
    "corners": "corners, by successive cancellation",
    "case": "case of Theorem 3",
    "strength": "A of Theorem 3",
    "beta_interval": "β₂′, β₂″",
    "corner_beta": "β₂ at the corners",
    "face": "R₁ on the face with b = (0, 1), then (1, 0)",
    "single_sum_rate": "R₁ + R₂ from one sum (Theorem 6)",
    "outer_bound": "bound on R₁ + R₂ as Q → ∞",
    "rates": "marked rates",
    "reached": "reached by ideal lattices",
    "design_rates": "best rates from a full matrix",
    "design_coefficients": "its coefficients",
    "design_beta": "its β",
    "design_gamma": "its γ",
}


def _clean(
    h: FloatArray, power: float, matrix: list[list[int]] | None, rates: FloatArray
) -> Report:
    from cfma import theory

    orders = itertools.permutations(range(h.size))
    report: Report = {"corners": [theory.cancellation_rates(h, power, order) for order in orders]}
    a = matrix[0] if matrix else [1, 1]
    if matrix and len(matrix) == 1:
        report["boundary"] = theory.computation_region(h, power, a)
    elif h.size == 2:
        report["boundary"] = theory.message_region(h, power, matrix)
        if all(a):
            report |= vars(theory.two_user_case(h, power, a))
    if matrix:
        return report | {"reached": (report["boundary"] >= rates).all(axis=1).any()}
    try:
        return report | {"reached": True, **_design(theory.solve_beta(h, power, rates))}
    except InfeasibleError as error:
        note(str(error).replace(f"at power {power:g}", f"at {10 * math.log10(power):g} dB"))
        return report | {"reached": False}


def _dirty(h: FloatArray, power: float, q: FloatArray, rates: FloatArray, seed: int) -> Report:
    from cfma import theory

    best = theory.optimize_dirty(
        h, power, q, proportion=rates if rates.any() else (1, 1), seed=seed
    )
    single = theory.single_sum_rate(h, power)
    return {
        "interference": q,
        "single_sum_rate": single,
        "outer_bound": theory.dirty_outer_bound(h, power),
        "reached": (best.rates >= rates).all() or rates.sum() <= single,
        **_design(best),
    }


def _design(solution: object) -> Report:
    return {f"design_{name}": value for name, value in vars(solution).items()}


def _lines(report: Report) -> Iterator[tuple[str, str]]:
    """The table: a label and a value, with a line for each further row of a matrix."""
    for key, label in _LABELS.items():
        if key not in report:
            continue
        if key in _WORDS:
            yield label, _WORDS[key][int(report[key])]
            continue
        for i, row in enumerate(np.atleast_2d(report[key])):
            text = "none" if np.isnan(row).all() else ", ".join(f"{x:.5g}" for x in row)
            yield "" if i else label, text


def _scene(
    gains: str | None, snr_db: str | None, interference: str | None, coefficients: str | None
) -> "Scene":
    from cfma.plot import Scene

    rows = parsing.gain_rows("--gains", "1,sqrt2" if gains is None else gains)
    if np.iscomplexobj(rows):
        raise BadValueError(f"--gains is {gains!r}; regions are drawn for real gains only")
    level = 6 if snr_db is None else real("--snr-db", parsing.number("--snr-db", snr_db), -100, 150)
    q = None if interference is None else parsing.numbers("--interference", interference)
    matrix = None if coefficients is None else parsing.integer_rows("--coefficients", coefficients)
    return Scene.checked(rows[0] if len(rows) == 1 else rows, 10 ** (level / 10), matrix, q)


def _report(scene: "Scene", rates: FloatArray | None, seed: int) -> Report:
    from cfma import theory

    h, power, matrix, q = scene
    wanted = np.zeros(h.shape[-1]) if rates is None else rates
    report: Report = {"gains": h, "snr_db": round(10 * math.log10(power), 10)}
    report["sum_capacity"] = np.apply_along_axis(theory.sum_capacity, -1, h, power)
    if h.ndim == 1 and q is None:
        report |= _clean(h, power, None if matrix is None else matrix.tolist(), wanted)
    elif q is not None:
        report |= _dirty(h, power, q, wanted, seed)
    if rates is None:
        report.pop("reached", None)
    else:
        report["rates"] = rates
    return report


def region(
    link: Annotated[
        Path | None,
        typer.Argument(metavar="[LINK.json]", help="A link, to mark on its own channel's region."),
    ] = None,
    gains: Annotated[
        str | None,
        typer.Option(
            metavar="H,H[,H]",
            help="The gains of two or three users; '1,2;2,1' for two receivers.",
            show_default="1,sqrt2",
        ),
    ] = None,
    snr_db: Annotated[
        str | None, typer.Option(metavar="DB", help="10·log10 P.", show_default="6")
    ] = None,
    interference: Annotated[
        str | None,
        typer.Option(metavar="Q,Q", help="The dirty channel: each user's interference, linear."),
    ] = None,
    coefficients: Annotated[
        str | None,
        typer.Option(
            metavar="ROWS",
            help="Two users: a matrix such as '1,2;0,1', or one row for its computation region.",
        ),
    ] = None,
    rates: Annotated[
        str | None,
        typer.Option(metavar="R,R[,R]", help="Rates to mark and design for, in bits per sample."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the dirty channel's search.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the region: .png, .pdf or .svg.")
    ] = None,
    json: Json = False,
) -> None:
    """Print and draw the rates that ideal lattices reach on a channel.

    Example: `cfma region --gains 1,1.414 --snr-db 6 --plot region.png`
    """
    from cfma import theory
    from cfma.plot import Scene, detached_axes, file_format, mark_rates, save
    from cfma.plot import region as draw_region

    if link is None:
        scene = _scene(gains, snr_db, interference, coefficients)
        marked = None if rates is None else parsing.numbers("--rates", rates)
    elif any(text is not None for text in (gains, snr_db, interference, coefficients, rates)):
        raise BadValueError(
            f"{link} sets the channel and the rates; give it or their options, not both"
        )
    else:
        loaded = load_link(link)
        scene, marked = Scene.of_link(loaded), list(loaded.rates)
    h, power, _, q = scene
    point = None if marked is None else scene.rates(marked)
    check_outputs([plot], [link])
    if plot is not None:
        file_format(plot)

    report = _report(scene, point, seed)
    if plot is not None:
        ax = detached_axes("3d" if h.shape == (3,) else "rectilinear")
        draw_region(**scene._asdict(), seed=seed, ax=ax)
        if point is not None:
            mark_rates(point, ax, "rates" if link is None else "link")
        save(ax, plot)
    if json:
        if q is not None:
            report["boundary"] = theory.dirty_region(h, power, q, seed=seed)
        print_json(report)
    else:
        first, *others = _lines(report)
        print_table(first, others, left=2)
