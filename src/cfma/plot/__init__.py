"""Pictures. Drawing needs Matplotlib, which comes with the extra ``plot``.

Here belongs how curves and regions look. What they show is computed by `cfma.sim` and
`cfma.theory`. The names outside ``__all__`` serve the commands, and are internal.
"""

from cfma.plot.curves import error_rates
from cfma.plot.figures import detached_axes as detached_axes
from cfma.plot.figures import detached_figure as detached_figure
from cfma.plot.figures import detached_pair as detached_pair
from cfma.plot.figures import file_format as file_format
from cfma.plot.figures import save as save
from cfma.plot.figures import set_title as set_title
from cfma.plot.recordings import reception
from cfma.plot.regions import case_map, link_region, mark_rates, region
from cfma.plot.scene import Scene as Scene
from cfma.plot.speeds import batch_speeds

__all__ = [
    "batch_speeds",
    "case_map",
    "error_rates",
    "link_region",
    "mark_rates",
    "reception",
    "region",
]
