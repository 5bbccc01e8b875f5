"""A root finder. SciPy's would do, but importing it takes longer than a whole design."""

import functools
from collections.abc import Callable


def rising_root(
    function: Callable[[float], float], low: float, high: float, tolerance: float
) -> float:
    """The least x, to within ``tolerance``, at which a rising function is not negative.

    It is ``high`` if there is none up to there. This is the Illinois form of false position.
    """
    if (below := function(low)) >= 0:
        return low
    if (above := function(high)) <= 0:
        return high
    last = 0
    while high - low > tolerance:
        x = low + (high - low) * below / (below - above)
        x = min(max(x, low + tolerance / 2), high - tolerance / 2)
        if (value := function(x)) >= 0:
            high, above, below, last = x, value, below / 2 if last > 0 else below, 1
        else:
            low, below, above, last = x, value, above / 2 if last < 0 else above, -1
    return high


def root_near(
    function: Callable[[float], float],
    start: tuple[float, float],
    limits: tuple[float, float],
    tolerance: float,
) -> float:
    """`rising_root` within ``limits``, from a guess and a first step that doubles."""
    function, (x, step), (low, high) = functools.cache(function), start, limits
    x = min(max(x, low), high)
    step *= -1 if function(x) >= 0 else 1
    while True:
        end = min(max(x + step, low), high)
        if end == x or (function(end) >= 0) != (function(x) >= 0):
            return rising_root(function, min(x, end), max(x, end), tolerance)
        x, step = end, 2 * step
