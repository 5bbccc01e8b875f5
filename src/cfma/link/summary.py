"""A link as text."""

import functools
from collections.abc import Iterable

from cfma._util import listed
from cfma.link.plan import Plan, any_fails, mmse_filters
from cfma.link.transmission import Transmission

_listed = functools.partial(listed, digits=5)


def _title(sent: Transmission) -> str:
    code = sent.code
    kind = "Successive cancellation" if sent.scheme == "sic" else "CFMA"
    notes = [f"{sent.users} user{'s' * (sent.users > 1)}", f"{code.name} lattices, n = {code.n}"]
    if code.list_size > 1:
        notes.append(f"list of {code.list_size}")
    if sent.informed is not None:
        notes.append("dirty channel")
    return f"{'Relay' if sent.is_relay else kind} link: {', '.join(notes)}"


def _table(title: str, lines: Iterable[tuple[str, str]]) -> str:
    return "\n".join([title, *(f"  {name:<13}{text}" for name, text in lines)])


def summary(sent: Transmission, plans: tuple[Plan, ...], gap_db: float) -> str:
    """Several lines for a person to read."""
    bits = sent.code.message_bits
    rates = [size / sent.code.n for size in bits]
    lines = [
        ("rates", f"{_listed(rates)} bits a sample ({_listed(bits)} a frame)"),
        ("snr_db", f"{sent.snr_db:.2f} (10·log10 P, noise variance 1)"),
        ("gap_db", f"{gap_db:.2f} from the multiple access capacity region"),
        ("fer", f"{any_fails([plan.fer for plan in plans]):.2e} predicted"),
        ("beta", _listed(sent.beta)),
    ]
    if (interference := plans[0].channel.interference) is not None:
        lines += [("interference", _listed(interference)), ("gamma", _listed(sent.gamma))]
    for index, plan in enumerate(plans):
        if len(plans) > 1:
            lines.append((f"receiver {index}", f"fer {plan.fer:.2e}"))
        lines.append(("gains", _listed(plan.channel.gains)))
        exact = mmse_filters(sent, plan.channel, plan.coefficients)
        for stage, row in enumerate(plan.coefficients):
            text = f"a = ({_listed(row)}), alpha = {exact.alpha[stage]:.5g}"
            if stage:
                text += f", lambda = {_listed(exact.lam[stage, :stage])}"
            lines.append((f"stage {stage}", text))
    return _table(_title(sent), lines)
