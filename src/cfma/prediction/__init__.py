"""The error models: what share of frames a code loses in a given noise, or over a channel's fading.

Nothing here decodes. Internal.
"""

from cfma.prediction import cascades, fading, lists, wideband
from cfma.prediction.cells import cell_error, harmful
from cfma.prediction.codes import any_fails, error_model, polar_model
from cfma.prediction.plain import ErrorCurve

__all__ = [
    "ErrorCurve",
    "any_fails",
    "cascades",
    "cell_error",
    "error_model",
    "fading",
    "harmful",
    "lists",
    "polar_model",
    "wideband",
]
