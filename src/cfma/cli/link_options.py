"""The options that describe a link, and those that change its receiver."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfma._util import BadValueError
from cfma.cli import parsing

if TYPE_CHECKING:
    from cfma.link import Link

DEFAULT_GAINS = "1,sqrt2"
DEFAULT_SUM_RATE = 3.0
DEFAULT_FER = 1e-3


def _design(name: str, metavar: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, show_default=default, rich_help_panel="Design"
    )


def _receiver(name: str, metavar: str | None, text: str, default: str | bool = False) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, show_default=default, rich_help_panel="Receiver"
    )


OptionalLinkFile = Annotated[
    Path | None,
    typer.Argument(metavar="LINK.json", help="A link file, in place of the design options."),
]
DesignSnr = Annotated[
    float | None, _design("--snr-db", "DB", "10·log10 P, for noise of variance 1 a real sample.")
]
DesignSeed = Annotated[int | None, _design("--seed", "N", "Seeds the link's dither.", "0")]
SweepDesignSnr = Annotated[
    float | None, _design("--design-snr-db", "DB", "The SNR that the link is designed for.")
]
SweepDesignSeed = Annotated[
    int | None, _design("--design-seed", "N", "Seeds the link's dither.", "0")
]


@dataclass(frozen=True)
class DesignOptions:
    """The arguments of ``cfma.design``. Those not given are None."""

    gains: Annotated[
        str | None,
        _design("--gains", "H,…", "Each user's gain; ';' starts another receiver.", DEFAULT_GAINS),
    ] = None
    rates: Annotated[
        str | None,
        _design("--rates", "R,…", "Each user's bits a real sample.", "3 bits, shared equally"),
    ] = None
    fer: Annotated[
        float | None, _design("--fer", "P", "The frame error rate to design for.", "1e-3")
    ] = None
    lattice: Annotated[
        str | None, _design("--lattice", "NAME", "polar, Z, A2, D4, E8, BW16 or Leech.", "polar")
    ] = None
    n: Annotated[int | None, _design("--n", "N", "Real samples in a frame.", "1024")] = None
    scheme: Annotated[
        str | None, _design("--scheme", "NAME", "cfma, or sic for successive cancellation.", "cfma")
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

    def link(self, file: Path | None, snr_db: float | None, seed: int | None) -> "Link":
        """Load the file, or else design a link, with defaults for what is not given."""
        from cfma.link import Link, design

        given = {
            name: value for name, value in dataclasses.asdict(self).items() if value is not None
        }
        if file is not None:
            if given or seed is not None:
                option = next(iter(given), "seed").replace("_", "-")
                raise BadValueError(f"--{option} designs a new link; give that or {file}, not both")
            link = Link.load(file)
            return link if snr_db is None else link.at(snr_db=snr_db)

        gains = parsing.rows("--gains", given.pop("gains", DEFAULT_GAINS))
        users = len(gains[0])
        if self.rates is not None:
            rates = parsing.numbers("--rates", self.rates)
            given["rates"] = rates * users if len(rates) == 1 else rates
        elif snr_db is None:
            given["rates"] = [DEFAULT_SUM_RATE / users] * users
        if snr_db is None or self.rates is None:
            given.setdefault("fer", DEFAULT_FER)
        if self.coefficients is not None:
            given["coefficients"] = parsing.integer_rows("--coefficients", self.coefficients)
        if self.interference is not None:
            given["interference"] = parsing.numbers("--interference", self.interference)
        return design(
            gains[0] if len(gains) == 1 else gains, snr_db=snr_db, seed=seed or 0, **given
        )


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
    believed_gains: Annotated[
        str | None, _receiver("--believed-gains", "H,…", "What the receiver takes the gains to be.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Give these as keywords of ``simulate`` and ``measure_speed``."""
        if self.full_scale is not None and self.adc_bits is None:
            raise BadValueError("--full-scale needs --adc-bits")
        if self.frequency_offset is not None and not self.front_end:
            raise BadValueError("--frequency-offset needs --front-end")
        keywords: dict[str, Any] = {"llr_bits": self.llr_bits}
        if self.believed_gains is not None:
            keywords["believed_gains"] = parsing.rows("--believed-gains", self.believed_gains)
        if self.adc_bits is not None or self.front_end:
            from cfma.radio import Loop

            names = "adc_bits", "full_scale", "front_end", "frequency_offset"
            settings = {name: getattr(self, name) for name in names}
            keywords["radio"] = Loop(**{k: v for k, v in settings.items() if v is not None})
        return keywords


def link_summary(link: "Link") -> dict[str, Any]:
    """Describe a link for ``--json``."""
    names = ["scheme", "lattice", "n", "list_size", "seed", "gains", "interference", "snr_db"]
    names += ["min_snr_db", "gap_db", "rates", "message_bits", "fer", "is_relay", "beta", "gamma"]
    by_receiver = "coefficients", "alpha", "lam", "stage_noise"
    sides = [{name: getattr(side, name) for name in by_receiver} for side in link.receivers]
    summary = {name: getattr(link, name) for name in [*names, "fingerprint"]}
    return summary | (sides[0] if len(sides) == 1 else {"receivers": sides})
