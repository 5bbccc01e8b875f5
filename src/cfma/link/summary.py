"""The table that ``print(link)`` shows."""

from cfma.lattices.polar import MAX_SHORT_LIST
from cfma.link.kind import LinkKind, shown

_SCHEMES = {"cfma": "CFMA", "sic": "Successive cancellation", "mmse": "MMSE"}


def summary(kind: LinkKind, gap_db: float) -> str:
    """A title, the lines that all links have, and then those of the link's kind."""
    sent, code = kind.sent, kind.sent.code
    notes, gap, details = kind.describe()
    sizes = f"{sent.users} user{'s' * (sent.users > 1)}, {code.name} lattices, n = {code.n}"
    if code.list_size > 1:
        sizes += f", list of {code.list_size}"
    if code.shaping_list_size != min(code.list_size, MAX_SHORT_LIST):
        sizes += f", shaping list of {code.shaping_list_size}"
    scheme = "Relay" if kind.is_relay else _SCHEMES[sent.scheme]
    title = f"{scheme} link: {', '.join(notes).format(code=sizes)}"
    lines = [
        ("rates", f"{shown(sent.rates)} bits a sample ({shown(sent.message_bits)} a frame)"),
        ("snr_db", f"{sent.snr_db:.2f} (10·log10 P, noise variance 1)"),
        ("gap_db", gap.format(gap=f"{gap_db:.2f}")),
        ("fer", f"{kind.fer:.2e} predicted"),
        ("beta", shown(sent.beta)),
        *details,
    ]
    return "\n".join([title, *(f"  {name:<13}{text}" for name, text in lines)])
