"""The error models: what share of frames a code loses in a given noise, or over a channel's fading.

Nothing here decodes. Internal.
"""

from cfma.prediction import cascades, fading, lists, wideband
from cfma.prediction.cells import cell_error, harmful
from cfma.prediction.codes import any_fails, error_model, polar_model
from cfma.prediction.plain import ErrorCurve
from cfma.prediction.real import RoundedFilters, Taps, error_rate, stage_noise

__all__ = [
    "ErrorCurve",
    "RoundedFilters",
    "Taps",
    "any_fails",
    "cascades",
    "cell_error",
    "error_model",
    "error_rate",
    "fading",
    "harmful",
    "lists",
    "polar_model",
    "stage_noise",
    "wideband",
]
