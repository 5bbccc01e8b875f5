"""A link for Sionna's channel and resource grid."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma import planning
from cfma._util import BadTypeError, BadValueError, real_array, refuse
from cfma.channel import MAX_SAMPLED, SampledGains
from cfma.link import Link
from cfma.sionna.layout import Layout

_ENOUGH_RUNS = 64  # So many of a frame's elements show how its noise is spread.


def design(h_freq: Any, resource_grid: Any, rates: ArrayLike | None = None, **options: Any) -> Link:
    """Design a link whose frame fills the data elements of a resource grid.

    Args:
        h_freq: Draws of the channel from ``GenerateOFDMChannel``, ``[batch_size, 1, num_rx_ant,
            num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size]``. The last axis may lack the
            nulled subcarriers, as an estimator's output does. An error rate of p needs some 100/p
            draws. The link keeps 64 or more elements of each, and at most 2²⁴ gains in all: it
            leaves out the draws beyond that.
        resource_grid: Sionna's ``ResourceGrid``, with at most 8 streams in all.
        rates: Each user's bits on a data element. It is one number, since Sionna keeps all users'
            bits in one tensor.
        **options: Those of `cfma.design`, such as ``user_fer``, ``fer`` and ``list_size``.

    Returns:
        A wideband link. Its ``snr_db`` is −10·log10 ``no`` for a decoder that knows the gains.

    Examples:
        >>> import cfma
        >>> from sionna.phy import channel, ofdm
        >>> grid = ofdm.ResourceGrid(8, 16, 30e3, num_tx=2, num_guard_carriers=(2, 1), dc_null=True)
        >>> draw = channel.GenerateOFDMChannel(channel.RayleighBlockFading(1, 4, 2, 1), grid)
        >>> link = cfma.sionna.design(draw(200), grid, rates=2, user_fer=0.1)
        >>> link.n, link.message_bits
        (96, (192, 192))
    """
    layout = Layout(resource_grid)
    if "n" in options:
        raise BadTypeError(f"n is given; the resource grid sets it, to {layout.n}")
    if rates is not None and np.unique(real_array("rates", rates)).size > 1:
        raise refuse("rates", rates, "they must be equal, since one tensor holds all users' bits")
    h, which = layout.gains("h_freq", h_freq), _spread_elements(layout.n)
    if not h.size:
        raise BadValueError(f"h_freq has shape {list(h.shape)}; it holds no draws of the channel")
    most = MAX_SAMPLED // (h.shape[2] * layout.users * len(which))
    channel = SampledGains(layout.by_user(h[:most], which))
    return planning.design(channel, rates, n=layout.n, **options)


def _spread_elements(n: int) -> NDArray[np.intp]:
    """One element of each of some equal runs. The golden ratio spreads them over the symbols."""
    runs = next(count for count in range(_ENOUGH_RUNS, n + 1) if n % count == 0)
    places = np.arange(runs)
    return places * (n // runs) + (places * 0.618034 % 1 * (n // runs)).astype(np.intp)
