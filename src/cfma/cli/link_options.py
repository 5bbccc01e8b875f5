"""The options that describe a link, and those that change its receiver."""

import dataclasses
import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from cfma._util import MAX_USERS, BadInputError, BadValueError, busy_line, note, refuse
from cfma.channel import FixedGains, MatrixChannel, Rayleigh, Rician, SampledGains
from cfma.cli import parsing
from cfma.cli.link_files import load_link
from cfma.link import Link
from cfma.planning import design

DEFAULT_GAINS = "1,sqrt2"
DEFAULT_SUM_RATE = 3.0
DEFAULT_COMPLEX_RATE = 3.0
DEFAULT_USERS = 2
DEFAULT_FER = 1e-3

_FEW_FADES = 5  # Sampled gains that are expected to fail.


def _option(
    panel: str, name: str, metavar: str | None, text: str, default: str | bool = False
) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, show_default=default, rich_help_panel=panel
    )


_design = functools.partial(_option, "Design")
_fading = functools.partial(_option, "Fading")
_receiver = functools.partial(_option, "Receiver")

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
class DesignOptions:
    """The arguments of ``cfma.design``. Those not given are None."""

    gains: Annotated[
        str | None,
        _design(
            "--gains",
            "H,…",
            "Each user's gain; ';' starts another receiver, or with complex gains such as 1+2j, "
            "another antenna.",
            DEFAULT_GAINS,
        ),
    ] = None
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
    lattice: Annotated[
        str | None, _design("--lattice", "NAME", "polar, Z, A2, D4, E8, BW16 or Leech.", "polar")
    ] = None
    n: Annotated[int | None, _design("--n", "N", "Samples in a frame.", "1024")] = None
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

    fading: Annotated[
        str | None,
        _fading("--fading", "NAME", "rayleigh or rician: complex gains, new in each frame."),
    ] = None
    users: Annotated[
        int | None, _fading("--users", "N", "How many users.", "2, or one for each rate")
    ] = None
    antennas: Annotated[int | None, _fading("--antennas", "N", "The receiver's antennas.", "1")] = (
        None
    )
    k_factor_db: Annotated[
        float | None,
        _fading("--k-factor-db", "DB", "Rician: the direct over the scattered power.", "6"),
    ] = None
    path_gains_db: Annotated[
        str | None, _fading("--path-gains-db", "DB,…", "Each user's mean power at an antenna.", "0")
    ] = None
    sampled_gains: Annotated[
        Path | None,
        _fading(
            "--sampled-gains",
            "FILE.npy",
            "Draw the gains from this (samples, antennas, users) array.",
        ),
    ] = None

    def link(self, file: Path | None, snr_db: float | None, seed: int | None) -> Link:
        """Load the file, or else design a link, with defaults for what is not given."""
        given = {
            name: value for name, value in dataclasses.asdict(self).items() if value is not None
        }
        if file is not None:
            if given or seed is not None:
                option = _flag(next(iter(given), "seed"))
                hint = ". --max-list-size caps its receiver's list" * (option == "--list-size")
                raise BadValueError(
                    f"{option} designs a new link; give that or {file}, not both{hint}"
                )
            link = load_link(file)
            return link if snr_db is None else link.at(snr_db=snr_db)

        rates = None if self.rates is None else parsing.numbers("--rates", self.rates)
        channel = self._channel(rates)
        given = {name: value for name, value in given.items() if name not in _CHANNEL_OPTIONS}
        if isinstance(channel, MatrixChannel):
            users, is_complex = channel.users, True
        else:
            users, is_complex = np.shape(channel)[-1], np.iscomplexobj(channel)
        if rates is not None:
            given["rates"] = rates * users if len(rates) == 1 else rates
        elif snr_db is None:
            given["rates"] = [
                DEFAULT_COMPLEX_RATE if is_complex else DEFAULT_SUM_RATE / users
            ] * users
        if snr_db is None or self.rates is None:
            given.setdefault("fer", DEFAULT_FER)
        if self.coefficients is not None:
            given["coefficients"] = parsing.integer_rows("--coefficients", self.coefficients)
        if self.interference is not None:
            given["interference"] = parsing.numbers("--interference", self.interference)
        if self.scheme is not None:
            given["scheme"] = self.scheme.lower()
        with busy_line("designing the link"):
            link = design(channel, snr_db=snr_db, seed=seed or 0, **given)
        if self.sampled_gains is not None and (count := len(channel.h)) * link.fer < _FEW_FADES:
            note(
                f"warning: the error rate of {link.fer:.1e} holds for these {count} matrices, "
                "which are too few to show the rare fades of the channel that they come from"
            )
        return link

    def _channel(self, rates: list[float] | None) -> Any:
        """The first argument of ``design``: a channel model, or gains."""
        sources = [_flag(name) for name in _SOURCES if getattr(self, name) is not None]
        if len(sources) > 1:
            raise BadValueError(f"{' and '.join(sources)} each set the channel; give one of them")
        if self.k_factor_db is not None and (self.fading or "").lower() != "rician":
            raise BadValueError("--k-factor-db needs --fading rician")
        if self.fading is not None:
            return self._fading(self.fading, rates)
        if self.path_gains_db is not None:
            raise BadValueError("--path-gains-db needs --fading")
        channel: Any
        if self.sampled_gains is not None:
            channel = _sampled_gains(self.sampled_gains)
            sizes = {"users": channel.users, "antennas": channel.antennas}
        else:
            rows = parsing.gain_rows("--gains", DEFAULT_GAINS if self.gains is None else self.gains)
            channel = rows[0] if len(rows) == 1 else rows
            sizes = {"users": len(rows[0]), "antennas": len(rows) if np.iscomplexobj(rows) else 1}
        real_gains = isinstance(channel, list) and not np.iscomplexobj(channel)
        for name, size in sizes.items():
            if (value := getattr(self, name)) is not None and not sources:
                raise BadValueError(f"--{name} needs --fading rayleigh or --fading rician")
            if name == "antennas" and value not in (None, size) and real_gains:
                rule = "real --gains have one antenna for each receiver; write a gain as 1+0j"
                raise refuse("--antennas", value, f"{rule} to make each row an antenna")
            if value not in (None, size):
                raise refuse(f"--{name}", value, f"{sources[0]} has {size}")
        return channel

    def _fading(self, name: str, rates: list[float] | None) -> MatrixChannel:
        if name.lower() not in ("rayleigh", "rician"):
            raise refuse("--fading", name, "it must be rayleigh or rician")
        levels = None
        if self.path_gains_db is not None:
            levels = parsing.numbers("--path-gains-db", self.path_gains_db)
        users = self.users
        if users is None:  # One value stands for all users.
            lists = [each for each in (rates, levels) if each and len(each) > 1]
            users = len(lists[0]) if lists else DEFAULT_USERS
        if levels is not None and len(levels) == 1:
            levels *= min(users, MAX_USERS)
        antennas = 1 if self.antennas is None else self.antennas
        if name.lower() == "rayleigh":
            return Rayleigh(users, antennas, levels)
        factor = {} if self.k_factor_db is None else {"k_factor_db": self.k_factor_db}
        return Rician(users, antennas, path_gains_db=levels, **factor)


_SOURCES = "gains", "fading", "sampled_gains"
_CHANNEL_OPTIONS = *_SOURCES, "users", "antennas", "k_factor_db", "path_gains_db"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _has_fixed_gains(link: Link) -> bool:
    return link.channel_model is None or isinstance(link.channel_model, FixedGains)


def _sampled_gains(path: Path) -> SampledGains:
    """The file is mapped, so one that is too large is refused before it is read."""
    try:
        h = np.lib.format.open_memmap(path, "r")
    except OSError:
        raise
    except Exception as error:  # NumPy's parser of the header raises many kinds.
        raise BadValueError(
            f"{path} is not one whole array of numbers, as numpy.save writes it ({error}). From "
            "a .mat, .npz or text file, load the array in Python and save it so"
        ) from None
    try:
        return SampledGains(h)
    except BadInputError as error:
        raise BadValueError(f"{path}: {re.sub('^h ', 'its array ', str(error))}") from None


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

    def check(self, link: Link) -> None:
        """Refuse the options that this link has no use for."""
        if self.believed_gains is not None and not _has_fixed_gains(link):
            raise BadValueError(
                "--believed-gains is for fixed gains. In fading, `cfma simulate` takes "
                "--estimation-error-db or --pilots"
            )
        if link.is_complex and (self.adc_bits is not None or self.front_end):
            option = "--front-end" if self.adc_bits is None else "--adc-bits"
            raise BadValueError(
                f"{option} is for real links only. For a complex link, put a recording through "
                "`cfma channel`, which has an ADC and a radio's faults, and `cfma receive`"
            )
