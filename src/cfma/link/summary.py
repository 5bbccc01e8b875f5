"""A link as text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cfma.link.link import Link


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.5g}" for value in values)


def _title(link: "Link") -> str:
    kind = "successive cancellation link" if link.scheme == "sic" else "CFMA link"
    notes = [f"{link.users} user{'s' * (link.users > 1)}", f"{link.lattice} lattices, n = {link.n}"]
    if link.list_size > 1:
        notes.append(f"list of {link.list_size}")
    if link.interference is not None:
        notes.append("dirty channel")
    return f"{'Relay link' if link.is_relay else kind[0].upper() + kind[1:]}: {', '.join(notes)}"


def summary(link: "Link") -> str:
    """Several lines for a person to read."""
    lines = [
        ("rates", f"{_listed(link.rates)} bits a sample ({_listed(link.message_bits)} a frame)"),
        ("snr_db", f"{link.snr_db:.2f} (10·log10 P, noise variance 1)"),
        ("gap_db", f"{link.gap_db:.2f} from the multiple access capacity region"),
        ("fer", f"{link.fer:.2e} predicted"),
        ("beta", _listed(link.beta)),
    ]
    if link.interference is not None:
        lines += [("interference", _listed(link.interference)), ("gamma", _listed(link.gamma))]
    for index, view in enumerate(link.receivers):
        if len(link.receivers) > 1:
            lines.append((f"receiver {index}", f"fer {view.fer:.2e}"))
        lines.append(("gains", _listed(view.gains)))
        for stage, row in enumerate(view.coefficients):
            text = f"a = ({_listed(row)}), alpha = {view.alpha[stage]:.5g}"
            if stage:
                text += f", lambda = {_listed(view.lam[stage, :stage])}"
            lines.append((f"stage {stage}", text))
    return "\n".join([_title(link), *(f"  {name:<13}{text}" for name, text in lines)])
