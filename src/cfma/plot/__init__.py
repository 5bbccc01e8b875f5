"""Pictures. Drawing needs Matplotlib, which comes with the extra ``plot``."""

from cfma.plot.curves import error_rates
from cfma.plot.regions import case_map, link_region, mark_rates, region

__all__ = ["case_map", "error_rates", "link_region", "mark_rates", "region"]
