"""``cfma design``."""

from pathlib import Path
from typing import Annotated

import typer

from cfma.cli.common_options import Json, check_outputs, option_groups
from cfma.cli.link_files import link_summary
from cfma.cli.link_options import DesignOptions, DesignSeed, DesignSnr
from cfma.cli.printing import print_json


@option_groups
def design(
    options: DesignOptions,
    snr_db: DesignSnr = None,
    seed: DesignSeed = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="LINK.json", help="Save the link to this file."),
    ] = None,
    json: Json = False,
) -> None:
    """Design a link.

    Any two of --snr-db, --rates and --fer give the third: the least power, the highest equal
    rates, or the error rate.
    """
    check_outputs([output], [options.sampled_gains])
    link = options.link(None, snr_db, seed)
    if output is not None:
        link.save(output)
    if json:
        print_json(link_summary(link))
    else:
        print(link)
