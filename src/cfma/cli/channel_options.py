"""The options that describe a link's channel."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from cfma._util import MAX_USERS, BadInputError, BadValueError, refuse
from cfma.channel import TDL, TDL_MODELS, Grid, MatrixChannel, Rayleigh, Rician, SampledGains
from cfma.cli import parsing
from cfma.cli.common_options import flag, option

DEFAULT_GAINS = "1,sqrt2"
DEFAULT_SUM_RATE = 3.0
DEFAULT_COMPLEX_RATE = 3.0
DEFAULT_USERS = 2
DEFAULT_SUBCARRIERS = 84

_TDL_NAMES = [f"tdl-{model.lower()}" for model in TDL_MODELS]
_SOURCES = "gains", "fading", "sampled_gains"
_OF_A_GRID = "subcarriers", "symbols", "pilot_symbols", "spacing_hz"
_OF_A_TDL = "doppler_hz", "delay_spread_s", "correlation"

_design = functools.partial(option, "Design")
_fading = functools.partial(option, "Fading")
_wideband = functools.partial(option, "Wideband")


class Chosen(NamedTuple):
    """The first argument of ``design``, and what the other options need to know of it."""

    channel: Any
    users: int
    default_rate: float = DEFAULT_COMPLEX_RATE
    samples: int | None = None  # Of sampled gains.


@dataclass(frozen=True)
class ChannelOptions:
    """Gains, or a model of them. Those not given are None."""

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
    fading: Annotated[
        str | None,
        _fading(
            "--fading",
            "NAME",
            "Complex gains, new in each frame: rayleigh, rician, or a wideband model of 3GPP "
            "such as tdl-a30, tdl-b100, tdl-c300, or tdl-a to tdl-e.",
        ),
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
            "Draw the gains from this (samples, antennas, users) array. A fourth axis, of runs, "
            "makes the link wideband.",
        ),
    ] = None

    subcarriers: Annotated[
        int | None, _wideband("--subcarriers", "N", "The subcarriers of the grid.", "84")
    ] = None
    symbols: Annotated[
        int | None, _wideband("--symbols", "N", "The OFDM symbols of a slot.", "14")
    ] = None
    pilot_symbols: Annotated[
        str | None,
        _wideband("--pilot-symbols", "S,…", "Those that carry no data, from 0; or none.", "2,11"),
    ] = None
    spacing_hz: Annotated[
        float | None, _wideband("--spacing-hz", "HZ", "The subcarrier spacing.", "30e3")
    ] = None
    doppler_hz: Annotated[
        float | None, _wideband("--doppler-hz", "HZ", "The largest Doppler shift.", "0")
    ] = None
    delay_spread_s: Annotated[
        float | None,
        _wideband("--delay-spread-s", "S", "For tdl-a to tdl-e, in seconds, such as 100e-9."),
    ] = None
    correlation: Annotated[
        str | None,
        _wideband("--correlation", "LEVEL", "Of the antennas: low, medium or high.", "low"),
    ] = None

    def chosen(self, rates: list[float] | None) -> Chosen:
        """The channel. The rates may tell how many users it has."""
        sources = list(self._given(*_SOURCES))
        if len(sources) > 1:
            both = " and ".join(map(flag, sources))
            raise BadValueError(f"{both} each set the channel; give one of them")
        model = re.sub("^tdl[-_]?", "tdl-", (self.fading or "").lower())  # 3GPP writes TDLC300.
        if self.fading is not None and model not in ("rayleigh", "rician", *_TDL_NAMES):
            rule = f"it must be rayleigh or rician, or one of {', '.join(_TDL_NAMES)}"
            raise refuse("--fading", self.fading, rule)
        self._only_with("--fading rician", model == "rician", "k_factor_db")
        self._only_with("--fading", bool(model), "path_gains_db")
        self._only_with(
            "a wideband model, such as --fading tdl-c300", model in _TDL_NAMES, *_OF_A_TDL
        )
        gridded = model in _TDL_NAMES or self.sampled_gains is not None
        self._only_with("a wideband channel, such as --fading tdl-c300", gridded, *_OF_A_GRID)
        if model:
            channel = self._model(model, rates)
            return Chosen(channel, channel.users)
        if self.sampled_gains is not None:
            return self._sampled(self.sampled_gains)
        self._only_with("--fading rayleigh or --fading rician", bool(sources), "users", "antennas")
        return self._fixed(DEFAULT_GAINS if self.gains is None else self.gains)

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _only_with(self, needed: str, is_there: bool, *names: str) -> None:
        if not is_there and (given := self._given(*names)):
            raise BadValueError(f"{flag(next(iter(given)))} needs {needed}")

    def _check_sizes(self, source: str, **sizes: int) -> None:
        for name, value in self._given(*sizes).items():
            if value != sizes[name]:
                raise refuse(flag(name), value, f"{source} has {sizes[name]}")

    def _fixed(self, text: str) -> Chosen:
        rows = parsing.gain_rows("--gains", text)
        gains, users = rows[0] if len(rows) == 1 else rows, len(rows[0])
        self._check_sizes("--gains", users=users)
        if np.iscomplexobj(rows):
            self._check_sizes("--gains", antennas=len(rows))
            return Chosen(gains, users)
        if self.antennas not in (None, 1):
            rule = "real --gains have one antenna for each receiver; write a gain as 1+0j"
            raise refuse("--antennas", self.antennas, f"{rule} to make each row an antenna")
        return Chosen(gains, users, DEFAULT_SUM_RATE / users)

    def _sampled(self, path: Path) -> Chosen:
        self._only_with("--subcarriers", self.subcarriers is not None, *_OF_A_GRID)
        channel = _sampled_gains(path, None if self.subcarriers is None else self._grid())
        self._check_sizes("--sampled-gains", users=channel.users, antennas=channel.antennas)
        return Chosen(channel, channel.users, samples=len(channel.h))

    def _grid(self) -> Grid:
        given: dict[str, Any] = {"subcarriers": DEFAULT_SUBCARRIERS} | self._given(*_OF_A_GRID)
        if (text := self.pilot_symbols) is not None:
            listed = "" if text.strip().lower() in ("none", "[]", "()") else text.strip()
            given["pilot_symbols"] = parsing.integers("--pilot-symbols", listed) if listed else []
        return Grid(**given)

    def _model(self, name: str, rates: list[float] | None) -> MatrixChannel:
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
        if name == "rayleigh":
            return Rayleigh(users, antennas, levels)
        if name == "rician":
            return Rician(users, antennas, path_gains_db=levels, **self._given("k_factor_db"))
        options = self._given(*_OF_A_TDL)
        if self.correlation is not None:
            options["correlation"] = self.correlation.lower()
        return TDL(name, users, antennas, self._grid(), path_gains_db=levels, **options)


def _sampled_gains(path: Path, grid: Grid | None) -> SampledGains:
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
        return SampledGains(h, grid=grid)
    except BadInputError as error:
        raise BadValueError(f"{path}: {re.sub('^h ', 'its array ', str(error))}") from None
