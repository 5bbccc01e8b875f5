"""The planner for polar lattices, where β is all but continuous: a search on ideal lattices, and
then the place of that design on the chain.
"""

from cfma.planning.polar.family import MIN_LENGTH, PolarFamily
from cfma.planning.polar.list_family import ListFamily
from cfma.planning.polar.planner import PolarPlanner

__all__ = [
    "MIN_LENGTH",
    "ListFamily",
    "PolarFamily",
    "PolarPlanner",
]
