"""Picks the version of the signal for a link. Nothing else here asks what kind a link is."""

from cfma._util import BadValueError
from cfma.link import Link, check_link
from cfma.radio.aligned import ALIGNED
from cfma.radio.uplink import UPLINK
from cfma.radio.version import Version


def version_of(link: Link) -> Version:
    """Give the version that carries this kind of link, or say why none does."""
    check_link(link)
    if not link.is_complex:
        return ALIGNED
    if link.is_wideband:
        raise BadValueError(
            "the link is wideband, and the radio's signal has a single carrier, whose pilots "
            "measure one gain for the whole band; design a link for flat fading"
        )
    return UPLINK


def check_in_loop(link: Link) -> None:
    """Refuse a kind of link whose radio a sweep cannot simulate."""
    if version_of(link) is not ALIGNED:
        raise BadValueError(
            "the link is complex, and a radio in the loop needs a real-valued one: a sweep draws "
            "new gains for every frame, which no pilots can follow. Use cfma transmit, channel "
            "and receive"
        )
