"""``cfma plot``."""

from pathlib import Path
from typing import Annotated

import typer

from cfma.cli.common_options import check_outputs


def plot(
    files: Annotated[
        list[Path], typer.Argument(metavar="RESULTS.csv...", help="Files of `cfma simulate -o`.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.png", help="A PNG, PDF or SVG file.")
    ],
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="A curve's name in the legend; one for each file."),
    ] = None,
    ebn0: Annotated[bool, typer.Option("--ebn0", help="Plot against Eb/N0, not SNR.")] = False,
    ber: Annotated[bool, typer.Option("--ber", help="Draw bit error rates too.")] = False,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The title.")] = None,
) -> None:
    """Draw error-rate curves with their intervals, the prediction and the capacity limit."""
    from cfma.plot import detached_axes, error_rates, file_format, save, set_title
    from cfma.sim import read_curve

    check_outputs([output], files)
    file_format(output)
    curves = [read_curve(file) for file in files]
    ax = error_rates(curves, labels=label or None, ebn0=ebn0, ber=ber, ax=detached_axes())
    if title is not None:
        set_title(ax, title)
    save(ax, output)
