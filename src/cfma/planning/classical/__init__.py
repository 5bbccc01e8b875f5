"""The planner for multiples of a classical lattice, where the scales are small integers."""

from cfma.planning.classical.planner import ClassicalPlanner

__all__ = ["ClassicalPlanner"]
