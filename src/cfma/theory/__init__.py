"""What ideal codes can do: the results of Zhu and Gastpar, "Gaussian Multiple Access via
Compute-and-Forward", and the bounds and rival schemes that they are measured against.

Here belong rates, regions, outage and the parameters β, α, λ and γ, as functions of plain
arrays, and the one MMSE factorisation behind every filter. Whatever needs a lattice, a frame length
or a `Link` belongs elsewhere.

Power is linear unless its name ends in ``_db``, noise has variance 1, and users count from 0. Rates
are bits per real sample, and per complex sample in the ``mimo_`` and ``outage_`` functions.
"""

from cfma.theory import arguments as arguments
from cfma.theory.capacity import capacity_region, min_power, sum_capacity
from cfma.theory.computation import best_coefficients, computation_rates
from cfma.theory.dirty import (
    DirtySolution,
    dirty_outer_bound,
    dirty_region,
    optimize_dirty,
    single_sum_rate,
)
from cfma.theory.mimo import mimo_coefficients, mimo_min_power, mimo_rates, mimo_sum_capacity
from cfma.theory.mmse import Mmse as Mmse
from cfma.theory.mmse import lower_root as lower_root
from cfma.theory.mmse import source_weights as source_weights
from cfma.theory.outage import outage_probability, outage_snr_db
from cfma.theory.rivals import (
    RateSplitting,
    TimeSharing,
    cancellation_rates,
    orthogonal_min_power,
    orthogonal_rates,
    rate_splitting,
    time_sharing,
)
from cfma.theory.solve import Solution, reachable, solve_beta
from cfma.theory.stages import Filters, filters, message_rates
from cfma.theory.stages import Stages as Stages
from cfma.theory.symmetric import solve_symmetric, symmetric_threshold
from cfma.theory.two_users import TwoUserCase, computation_region, message_region, two_user_case
from cfma.theory.wideband import wideband_min_power as wideband_min_power

__all__ = [
    "DirtySolution",
    "Filters",
    "RateSplitting",
    "Solution",
    "TimeSharing",
    "TwoUserCase",
    "best_coefficients",
    "cancellation_rates",
    "capacity_region",
    "computation_rates",
    "computation_region",
    "dirty_outer_bound",
    "dirty_region",
    "filters",
    "message_rates",
    "message_region",
    "mimo_coefficients",
    "mimo_min_power",
    "mimo_rates",
    "mimo_sum_capacity",
    "min_power",
    "optimize_dirty",
    "orthogonal_min_power",
    "orthogonal_rates",
    "outage_probability",
    "outage_snr_db",
    "rate_splitting",
    "reachable",
    "single_sum_rate",
    "solve_beta",
    "solve_symmetric",
    "sum_capacity",
    "symmetric_threshold",
    "time_sharing",
    "two_user_case",
]
