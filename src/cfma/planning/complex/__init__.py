"""The planner for complex links. All users share one fine lattice, so the rates fix the code, and
what is left is the power and, with fixed gains, the transmitters' phases.
"""

from cfma.planning.complex.planner import ComplexPlanner
from cfma.planning.complex.request import checked_complex_request

__all__ = ["ComplexPlanner", "checked_complex_request"]
