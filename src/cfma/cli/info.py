"""``cfma info``."""

from cfma._util import listed
from cfma.cli.common_options import Json, LinkFile
from cfma.cli.link_files import link_summary, load_link
from cfma.cli.printing import print_json


def info(link_file: LinkFile, json: Json = False) -> None:
    """Describe a saved link: its channel, rates, power and predicted error rates."""
    link = load_link(link_file)
    summary = link_summary(link)
    if json:
        print_json(summary)
        return
    print(link)
    if "user_fer" in summary:
        print(f"  user_fer     {listed(summary['user_fer'], 3)} predicted")
        print(f"  min_rate     {summary['min_rate']:.4g} bits a sample")
    print(f"  fingerprint  {link.fingerprint}")
