"""The planner for complex links. All users share one fine lattice, so the rates fix the code, and
what is left is the power and, with fixed gains, the transmitters' phases. On a wideband
channel the fine lattice is ranked for it too.
"""

from cfma.planning.complex.planner import ComplexPlanner
from cfma.planning.complex.request import checked_complex_request
from cfma.planning.complex.wideband import WidebandPlanner

__all__ = ["ComplexPlanner", "WidebandPlanner", "checked_complex_request"]
