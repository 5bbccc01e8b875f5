"""The options that describe a link, and those that change its receiver."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from cfma._util import BadValueError, busy_line, note
from cfma.cli import parsing
from cfma.cli.channel_options import ChannelOptions
from cfma.cli.common_options import flag, option
from cfma.cli.link_files import load_link
from cfma.link import Link
from cfma.planning import design

DEFAULT_FER = 1e-3

_FEW_FADES = 5  # Sampled gains that are expected to fail.


_design = functools.partial(option, "Design")
_receiver = functools.partial(option, "Receiver")

OptionalLinkFile = Annotated[
    Path | None,
    typer.Argument(metavar="LINK.json", help="A link file, in place of the design options."),
]
DesignSnr = Annotated[
    float | None, _design("--snr-db", "DB", "10·log10 P, for noise of variance 1 a sample.")
]
DesignSeed = Annotated[int | None, _design("--seed", "N", "Seeds the link's dither.", "0")]
SweepDesignSnr = Annotated[
    float | None, _design("--design-snr-db", "DB", "The SNR that the link is designed for.")
]
SweepDesignSeed = Annotated[
    int | None, _design("--design-seed", "N", "Seeds the link's dither.", "0")
]
EstimationError = Annotated[
    float | None,
    _receiver(
        "--estimation-error-db", "DB", "Complex links: each gain's error, over its mean power."
    ),
]
Pilots = Annotated[
    int | None,
    _receiver("--pilots", "N", "Complex links: the error of gains estimated from N pilots."),
]


@dataclass(frozen=True)
class DesignOptions(ChannelOptions):
    """The arguments of ``cfma.design``. Those not given are None."""

    rates: Annotated[
        str | None,
        _design(
            "--rates",
            "R,…",
            "Each user's bits a sample.",
            "3 bits, shared equally; 3 each on a complex link",
        ),
    ] = None
    fer: Annotated[
        float | None, _design("--fer", "P", "The frame error rate to design for.", "1e-3")
    ] = None
    user_fer: Annotated[
        float | None,
        _design("--user-fer", "P", "In place of --fer on a complex link: that of the worst user."),
    ] = None
    lattice: Annotated[
        str | None, _design("--lattice", "NAME", "polar, Z, A2, D4, E8, BW16 or Leech.", "polar")
    ] = None
    n: Annotated[int | None, _design("--n", "N", "Samples in a frame.", "1024, or the grid's")] = (
        None
    )
    scheme: Annotated[
        str | None,
        _design(
            "--scheme",
            "NAME",
            "cfma, sic for successive cancellation, or on a complex link mmse.",
            "cfma",
        ),
    ] = None
    coefficients: Annotated[
        str | None,
        _design("--coefficients", "A,…;…", "The sums to decode. Fewer rows than users: a relay."),
    ] = None
    interference: Annotated[
        str | None,
        _design("--interference", "Q,…", "The power of the interference that each user knows."),
    ] = None
    list_size: Annotated[
        int | None, _design("--list-size", "L", "Paths for list decoding and shaping.", "1")
    ] = None

    shaping_list_size: Annotated[
        int | None,
        _design("--shaping-list-size", "L", "Paths for shaping alone.", "the list size, up to 32"),
    ] = None

    @property
    def has_error_rate(self) -> bool:
        return self.fer is not None or self.user_fer is not None

    def link(self, file: Path | None, snr_db: float | None, seed: int | None) -> Link:
        """Load the file, or else design a link, with defaults for what is not given."""
        given = {
            name: value for name, value in dataclasses.asdict(self).items() if value is not None
        }
        if file is not None:
            if given or seed is not None:
                first = flag(next(iter(given), "seed"))
                hint = ". --max-list-size caps its receiver's list" * (first == "--list-size")
                raise BadValueError(
                    f"{first} designs a new link; give that or {file}, not both{hint}"
                )
            link = load_link(file)
            return link if snr_db is None else link.at(snr_db=snr_db)

        rates = None if self.rates is None else parsing.numbers("--rates", self.rates)
        chosen = self.chosen(rates)
        for field in dataclasses.fields(ChannelOptions):
            given.pop(field.name, None)
        if rates is not None:
            given["rates"] = rates * chosen.users if len(rates) == 1 else rates
        elif snr_db is None:
            given["rates"] = [chosen.default_rate] * chosen.users
        if (snr_db is None or rates is None) and not self.has_error_rate:
            given["fer"] = DEFAULT_FER
        if self.coefficients is not None:
            given["coefficients"] = parsing.integer_rows("--coefficients", self.coefficients)
        if self.interference is not None:
            given["interference"] = parsing.numbers("--interference", self.interference)
        if self.scheme is not None:
            given["scheme"] = self.scheme.lower()
        with busy_line("designing the link"):
            link = design(chosen.channel, snr_db=snr_db, seed=seed or 0, **given)
        if (count := chosen.samples) and count * link.fer < _FEW_FADES:
            note(
                f"warning: the error rate of {link.fer:.1e} holds for these {count} matrices, "
                "which are too few to show the rare fades of the channel that they come from"
            )
        return link


@dataclass(frozen=True)
class ReceiverOptions:
    """Word lengths and imperfections of the receiver."""

    adc_bits: Annotated[
        int | None, _receiver("--adc-bits", "N", "Put an ADC of this width before the receiver.")
    ] = None
    full_scale: Annotated[
        float | None,
        _receiver("--full-scale", "X", "The ADC's full scale, in rms of the received signal.", "5"),
    ] = None
    front_end: Annotated[
        bool,
        _receiver(
            "--front-end",
            None,
            "Add an unknown delay, gain, phase, frequency and DC, for the front end to remove.",
        ),
    ] = False
    frequency_offset: Annotated[
        float | None,
        _receiver("--frequency-offset", "F", "The largest offset, in cycles a sample.", "2e-5"),
    ] = None
    llr_bits: Annotated[
        int | None, _receiver("--llr-bits", "N", "The width of channel LLRs, 1 to 6.", "6")
    ] = None
    max_list_size: Annotated[
        int | None,
        _receiver("--max-list-size", "L", "A cap on the receiver's lists.", "the link's list size"),
    ] = None
    believed_gains: Annotated[
        str | None, _receiver("--believed-gains", "H,…", "What the receiver takes the gains to be.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Give these as keywords of ``simulate`` and ``measure_speed``."""
        if self.full_scale is not None and self.adc_bits is None:
            raise BadValueError("--full-scale needs --adc-bits")
        if self.frequency_offset is not None and not self.front_end:
            raise BadValueError("--frequency-offset needs --front-end")
        keywords: dict[str, Any] = {"llr_bits": self.llr_bits, "list_size": self.max_list_size}
        if self.believed_gains is not None:
            keywords["believed_gains"] = parsing.gain_rows("--believed-gains", self.believed_gains)
        if self.adc_bits is not None or self.front_end:
            from cfma.radio import Loop

            names = "adc_bits", "full_scale", "front_end", "frequency_offset"
            settings = {name: getattr(self, name) for name in names}
            keywords["radio"] = Loop(**{k: v for k, v in settings.items() if v is not None})
        return keywords
