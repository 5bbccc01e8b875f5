"""A link as text."""

import functools

import numpy as np

from cfma._util import listed
from cfma.channel import FixedGains
from cfma.link.plan import Plan, mmse_filters
from cfma.link.reception import ComplexReception, Reception
from cfma.link.transmission import Transmission

_listed = functools.partial(listed, digits=5)


def _title(sent: Transmission) -> str:
    code = sent.code
    kind = {"cfma": "CFMA", "sic": "Successive cancellation", "mmse": "MMSE"}[sent.scheme]
    notes = [f"{sent.users} user{'s' * (sent.users > 1)}", f"{code.name} lattices, n = {code.n}"]
    if sent.phases is not None:
        notes.insert(0, "complex")
    if code.list_size > 1:
        notes.append(f"list of {code.list_size}")
    if sent.informed is not None:
        notes.append("dirty channel")
    return f"{'Relay' if sent.is_relay else kind} link: {', '.join(notes)}"


def summary(reception: Reception, gap_db: float) -> str:
    """Several lines for a person to read."""
    sent, bound = reception.sent, "the multiple access capacity region"
    if isinstance(reception, ComplexReception):
        details = _complex_lines(reception)
        if not isinstance(reception.channel, FixedGains):
            bound = "the outage bound of joint decoding"
    else:
        details = _real_lines(sent, reception.plans)
    lines = [
        ("rates", f"{_listed(sent.rates)} bits a sample ({_listed(sent.message_bits)} a frame)"),
        ("snr_db", f"{sent.snr_db:.2f} (10·log10 P, noise variance 1)"),
        ("gap_db", f"{gap_db:.2f} from {bound}"),
        ("fer", f"{reception.fer:.2e} predicted"),
        ("beta", _listed(sent.beta)),
        *details,
    ]
    return "\n".join([_title(sent), *(f"  {name:<13}{text}" for name, text in lines)])


def _complex_lines(reception: ComplexReception) -> list[tuple[str, str]]:
    lines = [("channel", str(reception.channel))]
    if isinstance(reception.channel, FixedGains):
        angles = np.angle(reception.sent.phases or (), deg=True)
        lines.append(("phases", f"{_listed(angles)} degrees, at the transmitters"))
        for stage, row in enumerate(reception.coefficients[0].tolist()):
            lines.append((f"stage {stage}", f"a = ({_listed(row)})"))
    return lines


def _real_lines(sent: Transmission, plans: tuple[Plan, ...]) -> list[tuple[str, str]]:
    lines = []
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
    return lines
