"""`design`, which turns a request into a link. Each family of lattices has a planner of its own.

A link does not know the planner, and loading one never comes here. Internal.
"""

from cfma.planning.entry import design
from cfma.planning.roots import rising_root as rising_root

__all__ = ["design"]
