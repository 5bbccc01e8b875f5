"""The channels whose regions can be drawn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfma._util import BadTypeError, BadValueError, FloatArray, real_array, refuse
from cfma.link import Link
from cfma.theory import arguments


class Scene(NamedTuple):
    """The arguments of `region`, as checked arrays."""

    gains: FloatArray
    power: float
    coefficients: NDArray[np.int64] | None
    interference: FloatArray | None

    @classmethod
    def checked(
        cls,
        gains: ArrayLike,
        power: float,
        coefficients: ArrayLike | None,
        interference: ArrayLike | None,
    ) -> "Scene":
        """Refuse what no picture shows."""
        h = real_array("gains", gains)
        if h.shape not in {(2,), (3,)} and not (h.shape[1:] == (2,) and 0 < len(h) <= 8):
            rule = "a picture takes two or three users, or up to 8 receivers' rows of two"
            raise refuse("gains", gains, rule)
        p = arguments.one_power(power, arguments.gains(h.ravel()))
        if not p:
            raise refuse("power", power, "a picture needs a positive power")
        for name, value in {"interference": interference, "coefficients": coefficients}.items():
            if value is not None and h.shape != (2,):
                raise refuse(name, value, "it can be drawn only for two users and one receiver")
        if coefficients is not None and interference is not None:
            raise refuse("coefficients", coefficients, "the dirty region chooses its own")
        q = None if interference is None else arguments.interference(interference, 2, batch=False)
        matrix = None if coefficients is None else arguments.matrix(coefficients, 2, square=False)
        return cls(h, p, matrix, q)

    @classmethod
    def of_link(cls, link: Link) -> "Scene":
        """A link's channel, at its power."""
        if not isinstance(link, Link):
            raise BadTypeError(f"link has type {type(link).__name__}; it must be a cfma.Link")
        if link.is_complex:
            raise BadValueError(
                f"the link is complex ({link.channel_model}), and regions are drawn for real "
                "gains. A sweep's plot shows its outage bound or its capacity limit"
            )
        sums = link.coefficients if link.is_relay else None
        return cls.checked(link.gains, link.power, sums, link.interference)

    def rates(self, value: ArrayLike) -> FloatArray:
        """Check rates to mark."""
        return marked_rates(value, self.gains.shape[-1])


def marked_rates(value: ArrayLike, users: int) -> FloatArray:
    """Check one rate for each user."""
    return arguments.rates(value, users, batch=False)
