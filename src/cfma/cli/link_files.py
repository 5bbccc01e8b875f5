"""Links in and out of commands: link files, and what ``--json`` prints of a link."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from cfma._util import BadValueError
from cfma.channel import FixedGains, MatrixChannel, SampledGains
from cfma.link import Link

_KEY = "link_file"
_HEAD_BYTES = 1 << 16
_MAX_BYTES = 400 << 20  # The largest link file, in the UTF-16 that PowerShell redirects to.
_MOST_GAINS = 1 << 16  # More sampled gains would swamp what is printed.
_SAVE = "`cfma design -o LINK.json` saves one"


def load_link(path: Path) -> Link:
    """Read a link file, or the ``--json`` output of a command. Either may come through a pipe."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        plain = head.replace(b"\0", b"")
        is_printed = b'"fingerprint"' in plain or f'"{_KEY}"'.encode() in plain
        if b"cfma_results" in plain:
            raise BadValueError(f"{path} holds a sweep's results, and is not a link file; {_SAVE}")
        if b" link: " in plain[:80]:
            raise BadValueError(f"{path} is a table about a link, and not a link file; {_SAVE}")
        if path.is_file() and not is_printed:
            return Link.load(path)
        text: str | bytes = head + (file.read(_MAX_BYTES) if b"{" in head else b"")
    try:
        if is_printed:
            printed = json.loads(text)
            text = json.dumps(printed.get("link", printed)[_KEY])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise BadValueError(
            f"{path} is not a link file, and holds no whole link; {_SAVE}"
        ) from None
    try:
        return Link.from_json(text)
    except BadValueError as error:
        raise BadValueError(f"{path}: {error}") from None


def link_summary(link: Link) -> dict[str, Any]:
    """Describe a link for ``--json``, with all that `load_link` needs unless that is too much."""
    names = [
        "scheme",
        "lattice",
        "n",
        "list_size",
        "shaping_list_size",
        "seed",
        "is_complex",
        "users",
        "snr_db",
    ]
    names += ["min_snr_db", "gap_db", "rates", "message_bits", "fer", "beta", "fingerprint"]
    summary, model = _values(link, *names), link.channel_model
    if model is None:
        summary |= _real_figures(link)
    else:
        summary |= _complex_figures(link, model)
        if isinstance(model, SampledGains) and model.h.size > _MOST_GAINS:
            return summary
    return summary | {_KEY: json.loads(link.to_json())}


def _values(link: Link, *names: str) -> dict[str, Any]:
    return {name: getattr(link, name) for name in names}


def _real_figures(link: Link) -> dict[str, Any]:
    sides = [
        _values(side, "coefficients", "alpha", "lam", "stage_noise") for side in link.receivers
    ]
    shared = _values(link, "gains", "interference", "is_relay", "gamma")
    return shared | (sides[0] if len(sides) == 1 else {"receivers": sides})


def _complex_figures(link: Link, model: MatrixChannel) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "antennas": link.antennas,
        "channel": str(model),
        "is_wideband": model.is_wideband,
    }
    figures |= _values(link, "user_fer", "min_rate")
    if model.is_wideband:
        figures |= {"runs": model.runs, "grid": model.grid and dataclasses.asdict(model.grid)}
    if isinstance(model, FixedGains):
        figures |= {"gains": model.h, "beta": link.beta.astype(complex)}
        figures |= _values(link, "coefficients", "stage_noise")
    return figures
