"""``cfma bench``."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cfma
from cfma._util import resolve_backend
from cfma.cli.common_options import Json, check_outputs, option_groups
from cfma.cli.link_files import link_summary
from cfma.cli.link_options import (
    DesignOptions,
    DesignSeed,
    DesignSnr,
    OptionalLinkFile,
    ReceiverOptions,
)
from cfma.cli.printing import print_json, print_table
from cfma.cli.wording import flags_for

if TYPE_CHECKING:
    from cfma.sim import BatchSpeed, Speed


@option_groups
def bench(
    *,
    link_file: OptionalLinkFile = None,
    backend: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Time this back end; repeatable.", show_default="all"),
    ] = None,
    threads: Annotated[int, typer.Option(metavar="N", help="Threads that decode.")] = 1,
    frames: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Frames in the largest call.", show_default="4096 at n = 1024"
        ),
    ] = None,
    seconds: Annotated[float, typer.Option(metavar="S", help="Time for each back end.")] = 0.5,
    receiver: Annotated[
        int, typer.Option(metavar="K", help="Which receiver, if the link has several.")
    ] = 0,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw speed and latency against the batch size."),
    ] = None,
    json: Json = False,
    design: DesignOptions,
    snr_db: DesignSnr = None,
    seed: DesignSeed = None,
    settings: ReceiverOptions,
) -> None:
    """Time a link's receiver on each back end: throughput, latency and where the time goes."""
    from cfma.sim import measure_speed

    if plot is not None:
        from cfma.plot import file_format

        check_outputs([plot], [link_file, design.sampled_gains])
        file_format(plot)
    backends = list(dict.fromkeys(map(resolve_backend, backend or cfma.backends())))
    keywords = settings.keywords()
    keywords |= {"threads": threads, "frames": frames, "seconds": seconds, "receiver": receiver}
    link = design.link(link_file, snr_db, seed)
    with flags_for(list_size="--max-list-size"):
        speeds = [measure_speed(link, backend=name, **keywords) for name in backends]
    if plot is not None:
        _draw(speeds, plot)
    if json:
        print_json({"link": link_summary(link), "backends": list(map(dataclasses.asdict, speeds))})
        return
    print(f"{link}\n")
    if "radio" in keywords:
        print(f"Through: {keywords['radio']}")
    which = f" {receiver}" if len(link.receivers) > 1 else ""
    print(
        f"Receiver{which} on {threads} thread{'s' * (threads > 1)}, int16 in and packed bits out, "
        f"{speeds[0].frames} frames a call ({speeds[0].frame_errors} wrong)"
    )
    _print_speeds(speeds)


def _draw(speeds: "list[Speed]", path: Path) -> None:
    from cfma.plot import batch_speeds, detached_pair, save

    left, right = detached_pair()
    batch_speeds(speeds, ax=left)
    save(batch_speeds(speeds, latency=True, ax=right), path)


def _print_speeds(speeds: "list[Speed]") -> None:
    header = ["back end", "M samples/s", "decoded Mbit/s", "latency of one frame, us"]
    if speeds[0].worst_latency is not None:
        header.append("at worst, us")
    rows = []
    for speed in speeds:
        figures = [speed.samples_per_second / 1e6, speed.bits_per_second / 1e6, speed.latency * 1e6]
        if speed.worst_latency is not None:
            figures.append(speed.worst_latency * 1e6)
        rows.append([speed.backend, *(f"{figure:.1f}" for figure in figures)])
    print_table(header, rows, left=1)
    print()
    print_table(
        ["back end", "frames a call", "M samples/s", "median, us", "99th percentile, us", "calls"],
        (_batch_row(speed.backend, batch) for speed in speeds for batch in speed.batches),
        left=1,
    )
    print()
    print_table(
        ["share of the time", *(speed.backend for speed in speeds)],
        ([step, *(f"{s.steps.get(step, 0):.1%}" for s in speeds)] for step in speeds[0].steps),
        left=1,
    )


def _batch_row(backend: str, batch: "BatchSpeed") -> list[str]:
    figures = batch.samples_per_second / 1e6, batch.median * 1e6, batch.p99 * 1e6
    return [backend, str(batch.frames), *(f"{figure:.1f}" for figure in figures), str(batch.calls)]
