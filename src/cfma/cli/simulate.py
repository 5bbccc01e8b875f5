"""``cfma simulate``."""

import dataclasses
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfma._util import BadValueError, note, on_terminal
from cfma.cli import parsing
from cfma.cli.common_options import Json, check_outputs, option_groups
from cfma.cli.link_files import link_summary
from cfma.cli.link_options import (
    DesignOptions,
    EstimationError,
    OptionalLinkFile,
    Pilots,
    ReceiverOptions,
    SweepDesignSeed,
    SweepDesignSnr,
)
from cfma.cli.printing import INTERRUPTED, JobFailedError, print_json, print_table
from cfma.cli.wording import flags_for

if TYPE_CHECKING:
    from cfma.sim import Crossing, Curve, Point, Speed

_LEAST_COMPUTED = 1e-13  # Below it, a prediction or a bound is only rounding, or 0.
_MOST_OF_THE_TIME = 0.65


@option_groups
def simulate(
    *,
    link_file: OptionalLinkFile = None,
    snr_db: Annotated[
        str | None,
        typer.Option(
            metavar="DB,…",
            help="Values, and ranges such as `16:18:0.5` that include their end.",
            show_default="the link's waterfall",
        ),
    ] = None,
    find_fer: Annotated[
        float | None,
        typer.Option(metavar="P", help="Search for the SNR with this error rate."),
    ] = None,
    errors: Annotated[
        str, typer.Option(metavar="N", help="End a point after this many wrong frames.")
    ] = "100",
    max_frames: Annotated[
        str | None,
        typer.Option(metavar="N", help="End a point after this many frames.", show_default="1e6"),
    ] = None,
    max_time: Annotated[
        str | None, typer.Option(metavar="T", help="End a point after 90s, 5m, 12h, 7d, …")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the bits and the noise.")] = 0,
    reuse: Annotated[
        int,
        typer.Option(
            metavar="N", help="Send each codeword through N draws of the channel, to save time."
        ),
    ] = 1,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local workers.", show_default="all cores")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="Save here, and resume from here."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the curve: PNG, PDF or SVG.")
    ] = None,
    json: Json = False,
    design: DesignOptions,
    design_snr_db: SweepDesignSnr = None,
    design_seed: SweepDesignSeed = None,
    settings: ReceiverOptions,
    estimation_error_db: EstimationError = None,
    pilots: Pilots = None,
) -> None:
    """Measure a link's error rates against SNR, and time its receiver.

    A seed gives the same counts for any workers and back end. Run a command with -o again to go on
    after an interruption, or with a higher --errors to extend it.
    """
    from cfma import sim

    if snr_db is not None and find_fer is not None:
        raise BadValueError("--find-fer chooses its own SNRs; leave out --snr-db")
    if link_file is not None and (design_snr_db is not None or design_seed is not None):
        option = "--design-seed" if design_snr_db is None else "--design-snr-db"
        raise BadValueError(f"{option} designs a new link; give that or {link_file}, not both")
    snrs = None if snr_db is None else parsing.sweep("--snr-db", snr_db)
    receiver = settings.keywords()
    keywords: dict[str, Any] = receiver | {
        "errors": parsing.count("--errors", errors),
        "max_frames": None if max_frames is None else parsing.count("--max-frames", max_frames),
        "max_seconds": None if max_time is None else parsing.duration("--max-time", max_time),
        "seed": seed,
        "reuse": reuse,
        "estimation_error_db": estimation_error_db,
        "pilots": pilots,
        "output": output,
        "workers": workers,
        "client": scheduler,
        "progress": on_terminal(),
    }
    check_outputs([output, plot], [link_file, design.sampled_gains])
    if plot is not None:
        from cfma.plot import file_format

        file_format(plot)
    if scheduler is not None:  # Dask logs a traceback for a lost scheduler; we report it in a line.
        logging.getLogger("distributed.client").disabled = True
    flags = {"snr_db": "--design-snr-db", "seed": "--design-seed"}
    # One SNR and --fer without --rates mean what they do to cfma design: the highest rates there.
    wants_rates = design.has_error_rate and design.rates is None
    if design_snr_db is None and snrs and len(snrs) == 1 and wants_rates:
        design_snr_db, flags["snr_db"] = snrs[0], "--snr-db"
    if find_fer is not None and not (link_file or design.has_error_rate) and design_snr_db is None:
        design, flags["fer"] = dataclasses.replace(design, fer=find_fer), "--find-fer"
    with flags_for(**flags):
        link = design.link(link_file, design_snr_db, design_seed)
    if not json:
        print(f"{link}\n", flush=True)

    crossing = speed = None
    interrupted = False
    try:
        with flags_for(fer="--find-fer", list_size="--max-list-size"):
            if find_fer is None:
                curve = sim.simulate(link, snrs, **keywords)
            else:
                crossing = sim.find_snr(link, find_fer, **keywords)
                curve = crossing.curve
    except sim.SweepInterrupted as stop:
        curve, interrupted = stop.curve, True
    if plot is not None and any(point.frames for point in curve.points):
        from cfma.plot import detached_axes, error_rates, save

        save(error_rates(curve, ax=detached_axes()), plot)  # First, in case the pipe closes.
    if not json:
        _print_curve(curve, "sum" if link.is_relay else "user")
        if crossing is not None and math.isfinite(crossing.snr_db):
            _print_crossing(crossing, link.is_relay)
    try:
        if not interrupted:
            frames = sim.frames_for_a_glance(link)
            speed = sim.measure_speed(link, frames=frames, seconds=0.15, **receiver)
            if reuse == 1:
                _suggest_reuse(sim.transmitters_share(link, **receiver), output)
    except KeyboardInterrupt:
        interrupted = True
    if json:
        print_json({"link": link_summary(link)} | _to_dict(curve, crossing, speed))
    elif speed is not None:
        print(
            f"\nSIMD receiver ({speed.backend}, one core): {speed.samples_per_second / 1e6:.1f} "
            f"M samples/s, {speed.bits_per_second / 1e6:.1f} Mbit/s decoded"
        )
    if interrupted:
        note("interrupted" + (f"; the same command goes on from {output}" if output else ""))
        raise typer.Exit(INTERRUPTED)
    if left := sum(point.stop in ("unfinished", "not run") for point in curve.points):
        raise JobFailedError(
            f"the Dask cluster gave no counts within --max-time for {left} of the "
            f"{len(curve.points)} points"
        )
    if crossing is not None and math.isnan(crossing.snr_db):
        ends = (f"{p.fer:.2g} at {p.snr_db:g} dB" for p in curve.points[:1] + curve.points[-1:])
        raise JobFailedError(
            f"the error rate does not cross {find_fer:g} at the SNRs tried: it is "
            + " and ".join(ends)
        )


def _suggest_reuse(share: float, output: Path | None) -> None:
    if share >= _MOST_OF_THE_TIME:
        note(
            f"note: the transmitters take {share:.0%} of this sweep's time. With --reuse 8 it "
            f"would run about {1 / (1 - share * 7 / 8):.1f} times as fast"
            + ", as another run that needs its own -o file"
            * (output is not None)
        )


def _to_dict(curve: "Curve", crossing: "Crossing | None", speed: "Speed | None") -> dict[str, Any]:
    found: dict[str, Any] = {"label": curve.label, "run": curve.run, "seed": curve.seed}
    found["points"] = [point.to_dict() for point in curve.points]
    if crossing is not None:
        found["crossing"] = {
            name: getattr(crossing, name) for name in ("fer", "snr_db", "interval", "min_snr_db")
        }
    return found | {"speed": speed and dataclasses.asdict(speed)}


def _print_curve(curve: "Curve", owner: str) -> None:
    header = ["SNR dB", "Eb/N0 dB", "frames", "errors", "FER", "95% interval", "predicted"]
    header += ["outage"] * any(point.outage is not None for point in curve.points)
    header += ["BER", f"by {owner}", "by stage", "stop"]
    print_table(header, map(_cells, curve.points))


def _cells(point: "Point") -> list[object]:
    low, high = point.interval
    measured: list[object] = ["-"] * 4
    split = ["-"] * 3
    if point.is_upper_bound:
        measured = [point.frames, 0, f"<{high:.1e}", f"0 to {high:.1e}"]
    elif point.frames:
        measured = [
            point.frames,
            point.frame_errors,
            f"{point.fer:.2e}",
            f"{low:.1e} to {high:.1e}",
        ]
        split = [f"{point.ber:.1e}"]
        split += ["/".join(map(str, c)) for c in (point.user_frame_errors, point.stage_errors)]
    snr = f"{point.snr_db:.2f}" if round(point.snr_db, 2) == point.snr_db else str(point.snr_db)
    return [
        snr,
        f"{point.ebn0_db:.2f}",
        *measured,
        *(_computed(rate) for rate in (point.predicted_fer, point.outage) if rate is not None),
        *split,
        point.stop,
    ]


def _computed(rate: float) -> str:
    return f"<{_LEAST_COMPUTED:.0e}" if rate < _LEAST_COMPUTED else f"{rate:.1e}"


def _print_crossing(crossing: "Crossing", is_relay: bool) -> None:
    low, high = crossing.interval
    ends = [f"above {low:g}"] * math.isfinite(low) + [f"below {high:g}"] * math.isfinite(high)
    between = f"between {low:g} and {high:g}" if len(ends) == 2 else "".join(ends) or "uncertain"
    print(
        f"\nA frame error rate of {crossing.fer:g} is met at {crossing.snr_db:.2f} dB ({between})"
        f"{_against_the_limit(crossing, is_relay)}"
    )


def _against_the_limit(crossing: "Crossing", is_relay: bool) -> str:
    """The gap to the limit; or, since no link beats a limit that binds it, why there is none."""
    name = "capacity limit" if crossing.curve.points[0].outage is None else "outage bound"
    if crossing.snr_db >= crossing.min_snr_db:
        return f", {crossing.snr_db - crossing.min_snr_db:.2f} dB from the {name}"
    limit = f"{name} of {crossing.min_snr_db:.2f} dB"
    if is_relay:
        return f". A relay decodes only sums, so the {limit} does not bind it"
    if crossing.interval[1] >= crossing.min_snr_db:
        return f". These counts are too few to tell that from the {limit}"
    return f". The {limit} is for long frames, and does not bind so few bits at this error rate"
