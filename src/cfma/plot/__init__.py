"""Pictures. Drawing needs Matplotlib, which comes with the extra ``plot``."""

from cfma.plot import figures as figures
from cfma.plot.curves import error_rates
from cfma.plot.figures import file_format as file_format
from cfma.plot.regions import case_map, link_region, mark_rates, region

__all__ = ["case_map", "error_rates", "link_region", "mark_rates", "region"]
