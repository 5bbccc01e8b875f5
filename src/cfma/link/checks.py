"""Checks of a `Link` that a caller hands to another package."""

from cfma._util import BadTypeError, BadValueError
from cfma.channel import RealChannel
from cfma.link.kind import only
from cfma.link.link import Link
from cfma.link.real import RealLink


def check_link(link: Link) -> None:
    """Refuse anything but a link with one receiver."""
    if not isinstance(link, Link):
        raise BadTypeError(f"link is {link!r}; it must be a Link, from cfma.design or Link.load")
    if len(link.receivers) > 1:
        raise BadValueError(
            f"the link has {len(link.receivers)} receivers, and this works on one: "
            "use one of link.receivers"
        )


def channels_of(link: Link) -> tuple[RealChannel, ...]:
    """Each receiver's channel, on a real-valued link."""
    return tuple(own.channel for own in only(RealLink, link._kind, "one channel").designs)
