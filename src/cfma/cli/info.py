"""``cfma info``."""

from cfma.cli.common_options import Json, LinkFile
from cfma.cli.link_files import link_summary, load_link
from cfma.cli.printing import print_json


def info(link_file: LinkFile, json: Json = False) -> None:
    """Describe a saved link: its channel, rates, power and predicted error rate."""
    link = load_link(link_file)
    if json:
        print_json(link_summary(link))
    else:
        print(f"{link}\nFingerprint {link.fingerprint}")
