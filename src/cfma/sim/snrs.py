"""SNRs chosen from a link's predicted error rate."""

import functools
import math

from cfma._util import BadValueError
from cfma.link import Link, arguments
from cfma.planning import rising_root
from cfma.sim.setup import Setup


def predicted_fer(link: Link, snr_db: float) -> float | None:
    """Give the prediction at another SNR, or None beyond the SNRs that the link can run at."""
    try:
        return link.at(snr_db=snr_db).fer
    except BadValueError:
        return None


def predicted_snr(setup: Setup, fer: float) -> float:
    """Find about where the prediction is ``fer``, or else where it comes closest."""
    link, reach_db = setup.link, setup.medium.reach_db
    if setup.medium.fades:
        return _faded_snr(link, fer, reach_db)
    low, high = link.snr_db - reach_db, link.snr_db + reach_db
    usable = link.snr_db
    while high - low > 0.05:
        middle = (low + high) / 2
        found = predicted_fer(link, middle)
        if found is not None:
            usable = middle
        too_low = middle < link.snr_db if found is None else found > fer
        low, high = (middle, high) if too_low else (low, middle)
    return usable


def _faded_snr(link: Link, fer: float, reach_db: float) -> float:
    """A prediction in fading is dear, above all far away, but its logarithm is nearly straight."""

    @functools.cache
    def margin(snr_db: float) -> float:
        return math.log(fer / max(link.at(snr_db=snr_db).fer, 1e-300))

    near = far = link.snr_db
    direction = 1 if margin(near) < 0 else -1
    limit = direction * min(direction * near + reach_db, arguments.MAX_COMPLEX_DB)
    stride = 4
    while far != limit and direction * margin(far) < 0:
        near, far = far, direction * min(direction * far + stride, direction * limit)
        stride *= 2
    return rising_root(margin, min(near, far), max(near, far), 0.2)


def default_snrs(setup: Setup) -> list[float]:
    """Give round SNRs for the waterfall, from about 1 wrong frame in 3 to 1 in 3000."""
    first, last = predicted_snr(setup, 0.4), predicted_snr(setup, 3e-4)
    step = next((step for step in (0.1, 0.25, 0.5, 1, 2) if last - first <= 9 * step), 5)
    grid = range(math.ceil(first / step), math.floor(last / step) + 1)
    return [round(i * step, 2) for i in grid] or [setup.link.snr_db]
