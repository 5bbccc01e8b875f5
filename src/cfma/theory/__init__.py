"""The results of Zhu and Gastpar, "Gaussian Multiple Access via Compute-and-Forward".

Power is linear, noise has variance 1, rates are bits per real sample, and users count from 0.
"""

from cfma.theory.capacity import min_power, sum_capacity
from cfma.theory.solve import Solution, solve_beta
from cfma.theory.stages import Filters, filters, message_rates

__all__ = [
    "Filters",
    "Solution",
    "filters",
    "message_rates",
    "min_power",
    "solve_beta",
    "sum_capacity",
]
