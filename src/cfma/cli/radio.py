"""``cfma transmit``, ``cfma channel``, ``cfma receive`` and ``cfma vectors``."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cfma
from cfma._util import (
    BadValueError,
    check_distinct,
    check_writable,
    note,
    on_terminal,
    progress_line,
)
from cfma.cli import parsing
from cfma.cli.common_options import Json, LinkFile
from cfma.cli.link_files import load_link
from cfma.cli.printing import JobFailedError, print_json, print_table

if TYPE_CHECKING:
    from cfma.radio import Report

_MAX_CAUSES = 10

Recording = Annotated[
    Path,
    typer.Option(
        "--output", "-o", metavar="NAME.sigmf-meta", help="The recording; NAME.sigmf is an archive."
    ),
]
Directory = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The directory for the files.")
]
SnrDb = Annotated[float | None, typer.Option(help="The SNR in dB, if not the link's.")]
Seed = Annotated[int, typer.Option(help="The seed of the random numbers.")]
Sps = Annotated[
    int | None,
    typer.Option(
        help="Samples a symbol on a complex link, from 2 to 16.",
        show_default="as the recording states, or 2",
    ),
]


def transmit(
    link_file: LinkFile,
    file: Annotated[str, typer.Argument(metavar="FILE", help="Any file; `-` is standard input.")],
    user: Annotated[int, typer.Option(help="The user that sends it, from 0.")],
    output: Recording,
    sample_rate: Annotated[
        float | None, typer.Option(help="Complex samples a second, for the metadata.")
    ] = None,
    sps: Annotated[
        int | None,
        typer.Option(help="Samples a symbol on a complex link, from 2 to 16.", show_default="2"),
    ] = None,
    timing_advance: Annotated[
        float, typer.Option(help="Send so many symbols early, as `receive` advises.")
    ] = 0.0,
    frequency_shift: Annotated[
        float, typer.Option(help="Raise the carrier by so many cycles a symbol, likewise.")
    ] = 0.0,
    as_json: Json = False,
) -> None:
    """Turn a file into one user's SigMF recording."""
    check_distinct(cfma.radio.output_files(output), [link_file])
    link = load_link(link_file)
    path = cfma.radio.transmit(
        link,
        file,
        output,
        user=user,
        sample_rate=sample_rate,
        sps=sps,
        timing_advance=timing_advance,
        frequency_shift=frequency_shift,
    )
    _print_written(path, as_json)


def channel(
    link_file: LinkFile,
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="One recording for each user.")
    ],
    output: Recording,
    snr_db: SnrDb = None,
    gains: Annotated[
        str | None,
        typer.Option(
            metavar="H,H",
            help="In place of the link's gains or a draw. Each antenna has a row: `1,1j;2,-1`.",
        ),
    ] = None,
    delay: Annotated[float, typer.Option(help="Complex samples of noise before the signal.")] = 0,
    gain: Annotated[float, typer.Option(help="An overall factor.")] = 1.0,
    phase: Annotated[float, typer.Option(help="The carrier's phase, in radians.")] = 0.0,
    frequency_offset: Annotated[float, typer.Option(help="In cycles a complex sample.")] = 0.0,
    dc_offset: Annotated[
        str, typer.Option(metavar="I[,Q]", help="The DC offset, in rms of the received signal.")
    ] = "0",
    adc_bits: Annotated[int | None, typer.Option(help="The ADC's width, from 1 to 32.")] = None,
    full_scale: Annotated[
        float | None, typer.Option(help="The ADC's limit, in rms of its input.", show_default="8")
    ] = None,
    sps: Sps = None,
    clock_offset_ppm: Annotated[
        float, typer.Option(help="How much faster the recorder's clock runs.")
    ] = 0.0,
    user_delays: Annotated[
        str | None, typer.Option(metavar="T,T", help="Each user's own delay, in symbols.")
    ] = None,
    user_frequency_offsets: Annotated[
        str | None, typer.Option(metavar="F,F", help="Each user's own, in cycles a symbol.")
    ] = None,
    doppler: Annotated[
        float, typer.Option(help="Fade with this largest shift, in cycles a symbol.")
    ] = 0.0,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Add the users' recordings with their gains and noise, and a radio's faults if asked."""
    dc = parsing.numbers("--dc-offset", dc_offset)
    if len(dc) > 2:
        raise BadValueError(f"--dc-offset is {dc_offset!r}; it must be I or I,Q, such as 0.1,-0.05")
    faults = cfma.radio.Impairments(
        delay,
        gain,
        phase,
        frequency_offset,
        complex(*dc),
        adc_bits,
        clock_offset_ppm=clock_offset_ppm,
        user_delays=_numbers("--user-delays", user_delays),
        user_frequency_offsets=_numbers("--user-frequency-offsets", user_frequency_offsets),
        doppler=doppler,
    )
    if full_scale is not None:
        if adc_bits is None:
            raise BadValueError("--full-scale is the ADC's limit, so it needs --adc-bits")
        faults = dataclasses.replace(faults, full_scale=full_scale)
    h = _gains("--gains", gains)
    check_distinct(cfma.radio.output_files(output), [link_file])
    link = load_link(link_file)
    path = cfma.radio.channel(
        link, recordings, output, faults, snr_db=snr_db, gains=h, seed=seed, sps=sps
    )
    _print_written(path, as_json)


def receive(
    link_file: LinkFile,
    recordings: Annotated[
        list[str],
        typer.Argument(
            metavar="RECORDING...",
            help="SigMF, WAV, `.npy` or raw I/Q, of all antennas or of each; `-` is "
            "standard input.",
        ),
    ],
    output: Directory,
    datatype: Annotated[
        str | None,
        typer.Option(help="The SigMF datatype of raw I/Q: `cf32_le`, `ci16_le`, `cu8`…"),
    ] = None,
    sps: Sps = None,
    believed_gains: Annotated[
        str | None, typer.Option(metavar="H,H", help="The users' gains, if not the link's.")
    ] = None,
    threads: Annotated[int, typer.Option(help="The threads that decode.")] = 1,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.png", help="Draw the spectrum, gains, offsets and failed frames."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Decode a recording into DIR/user0.bin, DIR/user1.bin… The status is 1 if any byte is bad."""
    link = load_link(link_file)
    h = _gains("--believed-gains", believed_gains)
    check_distinct(cfma.radio.user_files(output), [link_file])
    if plot is not None:
        cfma.plot.file_format(plot)
        if plot.parent.resolve() != output.resolve() or output.exists():
            check_writable(plot)
        check_distinct(
            [plot, *cfma.radio.user_files(output)], [link_file, *cfma.radio.input_files(recordings)]
        )
    with progress_line(on_terminal()) as show:
        try:
            report = cfma.radio.receive(
                link,
                recordings,
                output,
                datatype=datatype,
                sps=sps,
                gains=h,
                threads=threads,
                progress=lambda share: show("receiving", share, ""),
            )
        except cfma.radio.SyncError as error:
            raise JobFailedError(str(error)) from None
    if as_json:
        print_json(_report_object(report, output))
    else:
        _print_report(report, output, link.snr_db)
    for remark in report.notes:
        note(f"warning: {remark}")
    if plot is not None:
        cfma.plot.save(cfma.plot.reception(report, cfma.plot.detached_figure()).axes[0], plot)
    if not report.ok:
        raise JobFailedError(_failure(report))


def vectors(
    link_file: LinkFile,
    output: Directory,
    frames: Annotated[int, typer.Option(help="How many frames.")] = 4,
    first_frame: Annotated[int, typer.Option(help="The first frame's number.")] = 0,
    snr_db: SnrDb = None,
    llr_bits: Annotated[int, typer.Option(help="The width of the channel LLRs, 1 to 6.")] = 6,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write the receiver's input, constants and every stage's output as `$readmemh` files."""
    folder = output if output.is_dir() else output.resolve()  # It may be "new/..".
    check_distinct([folder / "manifest.json", *folder.glob("*.hex")], [link_file])
    link = load_link(link_file)
    if snr_db is not None:  # Without it, the link file stays as it is.
        check_distinct([folder / "link.json"], [link_file])
        link = link.at(snr_db=snr_db)
    path = cfma.radio.vectors(
        link, output, frames=frames, first_frame=first_frame, llr_bits=llr_bits, seed=seed
    )
    manifest = json.loads(path.read_bytes())
    if as_json:
        print_json(manifest)
    else:
        rows = [
            (output / name, item["holds"], item["bits"], " × ".join(map(str, item["shape"])))
            for name, item in manifest["files"].items()
        ]
        print_table(("file", "holds", "bits", "shape"), rows, left=2)


def _numbers(option: str, text: str | None) -> list[float] | None:
    return None if text is None else parsing.numbers(option, text)


def _gains(option: str, text: str | None) -> Sequence[Any] | None:
    if text is None:
        return None
    rows = parsing.gain_rows(option, text)
    return rows if len(rows) > 1 else rows[0]


def _print_written(path: Path, as_json: bool) -> None:
    with cfma.radio.open_recording(path) as recording:
        samples, datatype = recording.samples, recording.fields["core:datatype"]
        channels = recording.channels
    if as_json:
        print_json(
            {"recording": str(path), "samples": samples, "datatype": datatype, "channels": channels}
        )
    else:
        print(f"{path}: {samples} samples, {datatype}" + f", {channels} channels" * (channels > 1))


def _report_object(report: "Report", directory: Path, burst: int = 0) -> dict[str, object]:
    users = [
        {
            "file": None if user.size is None else str(cfma.radio.user_file(directory, k, burst)),
            "ok": user.ok,
            **vars(user),
            "failed_frames": [[run.start, run.stop] for run in user.failed_frames],
            "bad_bytes": [[run.start, run.stop] for run in user.bad_bytes],
        }
        for k, user in enumerate(report.users)
    ]
    later = [_report_object(each, directory, i) for i, each in enumerate(report.later_bursts, 1)]
    fields = {name: value for name, value in vars(report).items() if name[0] != "_"}
    return {"ok": report.ok, **fields, "users": users, "later_bursts": later}


def _print_report(report: "Report", directory: Path, designed_snr_db: float) -> None:
    for number, burst in enumerate(report.bursts):
        if report.later_bursts:
            print("\n" * (number > 0) + f"burst             {number}")
        print(f"SNR               {burst.snr_db:.2f} dB (the link is for {designed_snr_db:.2f} dB)")
        print(f"clipped fraction  {burst.clipped_fraction:.3g}")
        print(f"start             sample {burst.start}")
        print(f"gain              {burst.gain:.4g}")
        print(f"frequency offset  {burst.frequency_offset:.3g} cycles a sample")
        if burst.clock_offset_ppm is not None:
            print(f"clock offset      {burst.clock_offset_ppm:.2f} ppm")
        print()
        rows = [
            (
                cfma.radio.user_file(directory, k, number),
                user.size,
                user.frames,
                sum(map(len, user.failed_frames)),
            )
            for k, user in enumerate(burst.users)
            if user.size is not None
        ]
        print_table(("file", "bytes", "frames", "failed"), rows, left=1)
        offsets = [
            (
                k,
                "" if u.snr_db is None else f"{u.snr_db:.2f}",
                f"{u.timing_advance:.3f}",
                f"{u.frequency_shift:.6g}",
            )
            for k, u in enumerate(burst.users)
            if u.timing_advance is not None
        ]
        if offsets:
            print()
            print_table(("user", "SNR, dB", "timing advance", "frequency shift"), offsets)
        for k, user in enumerate(burst.users):
            for frames, data in zip(user.failed_frames, user.bad_bytes, strict=True):
                first, last = frames[0], frames[-1]
                which = f"frame {first}" if first == last else f"frames {first}-{last}"
                print(f"user {k}: {which} failed, bytes {data[0]}-{data[-1]} are bad")


def _failure(report: "Report") -> str:
    causes = []
    for number, burst in enumerate(report.bursts):
        where = f" in burst {number}" if report.later_bursts else ""
        if burst.truncated:
            causes.append(f"the recording is truncated{where}")
        for k, user in enumerate(burst.users):
            if user.size is None:
                causes.append(
                    f"user {k} is not in the recording{where}, so its file was not written"
                )
            elif not user.ok:
                bad = sum(map(len, user.bad_bytes))
                causes.append(
                    f"user {k}'s file{where} has zeros for {bad} of its {user.size} bytes"
                )
    if report.lost_bursts:
        causes.insert(0, f"the preamble of {report.lost_bursts} of the bursts could not be read")
    more = f"; and {len(causes) - _MAX_CAUSES} more" if len(causes) > _MAX_CAUSES else ""
    return "; ".join(causes[:_MAX_CAUSES]) + more
