"""The OFDM resource grid that a wideband link's frame fills."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cfma._util import (
    MAX_LENGTH,
    BadTypeError,
    BadValueError,
    Fields,
    FloatArray,
    as_array,
    integer,
    real,
    refuse,
)

MAX_SYMBOLS = 256
_BASE_SPACING_HZ = 15e3
_PREFIX = 144 / 2048  # Of a symbol without it (TS 38.211, 5.3.1).
_LONGER_S = 16 / 30.72e6  # What the first prefix of each half millisecond adds.


@dataclass(frozen=True, init=False)
class Grid:
    """The subcarriers and OFDM symbols of one slot. A frame fills those that carry no pilots.

    Samples fill it one subcarrier at a time: with 12 data symbols, sample i lies on subcarrier
    i // 12, in symbol ``data_symbols[i % 12]``.

    Args:
        subcarriers: How many are in use. The frame may have at most 65536 samples.
        symbols: The OFDM symbols of a slot, from 1 to 256.
        pilot_symbols: Those that hold pilots and no data, counted from 0. There may be none.
        spacing_hz: The distance between two subcarriers.

    Examples:
        >>> import cfma
        >>> grid = cfma.Grid(subcarriers=84)
        >>> grid.n, grid.duration_s
        (1008, 0.0005)
    """

    subcarriers: int
    symbols: int
    pilot_symbols: tuple[int, ...]
    spacing_hz: float

    def __init__(
        self,
        subcarriers: int,
        symbols: int = 14,
        pilot_symbols: Iterable[int] = (2, 11),
        spacing_hz: float = 30e3,
    ) -> None:
        symbols = integer("symbols", symbols, 1, MAX_SYMBOLS)
        vars(self).update(
            subcarriers=integer("subcarriers", subcarriers, 1, MAX_LENGTH),
            symbols=symbols,
            pilot_symbols=_pilots(pilot_symbols, symbols),
            spacing_hz=real("spacing_hz", spacing_hz, 1e3, 1e8),
        )
        if self.n > MAX_LENGTH:
            raise BadValueError(
                f"subcarriers is {self.subcarriers}, which with {len(self.data_symbols)} data "
                f"symbols makes {self.n} samples; a frame may have at most {MAX_LENGTH}"
            )

    @property
    def data_symbols(self) -> tuple[int, ...]:
        """The indices of the OFDM symbols that carry the frame, and no pilots."""
        return tuple(s for s in range(self.symbols) if s not in self.pilot_symbols)

    @property
    def n(self) -> int:
        """The samples in a frame."""
        return self.subcarriers * (self.symbols - len(self.pilot_symbols))

    @property
    def frequencies_hz(self) -> FloatArray:
        """Each subcarrier's distance from the carrier, which lies on ``subcarriers // 2``."""
        return np.asarray((np.arange(self.subcarriers) - self.subcarriers // 2) * self.spacing_hz)

    @property
    def cyclic_prefixes_s(self) -> FloatArray:
        """The length of each symbol's cyclic prefix: 5G's normal one, in a subframe's first slot.

        It is 144/2048 of a symbol. At 5G's spacings, 15 kHz times a power of two, the first one in
        each half millisecond is 0.52 µs longer.
        """
        prefixes = np.full(self.symbols, _PREFIX / self.spacing_hz)
        if self.spacing_hz in (_BASE_SPACING_HZ * 2**numerology for numerology in range(7)):
            prefixes[:: 7 * round(self.spacing_hz / _BASE_SPACING_HZ)] += _LONGER_S
        return prefixes

    @property
    def symbol_times_s(self) -> FloatArray:
        """The middle of each symbol, without its prefix, from the start of the slot."""
        ends = np.cumsum(self.cyclic_prefixes_s + 1 / self.spacing_hz)
        return np.asarray(ends - 0.5 / self.spacing_hz)

    @property
    def duration_s(self) -> float:
        """The length of the slot, in seconds."""
        return round(math.fsum(self.cyclic_prefixes_s) + self.symbols / self.spacing_hz, 15)

    def _to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def _from_fields(cls, fields: Fields) -> "Grid":
        return cls(
            fields.integer("subcarriers", 1, MAX_LENGTH),
            fields.integer("symbols", 1, MAX_SYMBOLS),
            fields.items("pilot_symbols", 0, MAX_SYMBOLS),
            fields.get("spacing_hz"),
        )

    def __str__(self) -> str:
        data = len(self.data_symbols)
        return (
            f"{self.subcarriers} subcarrier{'s' * (self.subcarriers > 1)} of "
            f"{self.spacing_hz / 1e3:g} kHz × {data} data symbol{'s' * (data > 1)}"
        )


def _pilots(value: object, symbols: int) -> tuple[int, ...]:
    given = as_array("pilot_symbols", sorted(value) if isinstance(value, set) else value)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise refuse("pilot_symbols", value, "it must be a list of integers, such as [2, 11]")
    pilots = sorted(set(given[:MAX_SYMBOLS].tolist()))
    if len(pilots) != len(given) or not all(0 <= pilot < symbols for pilot in pilots):
        rule = f"with {symbols} symbols, each must be from 0 to {symbols - 1}, and none may repeat"
        raise refuse("pilot_symbols", value, rule)
    if len(pilots) == symbols:
        raise refuse("pilot_symbols", value, f"it leaves none of the {symbols} symbols for data")
    return tuple(pilots)


def checked_grid(value: object) -> Grid:
    """Check a ``grid`` argument."""
    if not isinstance(value, Grid):
        raise BadTypeError(
            f"grid has type {type(value).__name__}; it must be a cfma.Grid, such as "
            "cfma.Grid(subcarriers=84)"
        )
    return value
