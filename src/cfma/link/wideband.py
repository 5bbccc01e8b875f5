"""Wideband links: complex links on which each run of samples has its own gains."""

from dataclasses import dataclass

import numpy as np

from cfma._core import link as core_link
from cfma._util import AnyArray
from cfma.link.complex import ComplexLink, traced_runs
from cfma.link.kind import Fields
from cfma.link.results import WidebandTrace


@dataclass(frozen=True, eq=False)
class WidebandLink(ComplexLink):
    """Its samples are interleaved, and its receiver weighs each by its noise."""

    name = "wideband"

    def header(self) -> Fields:
        return super().header() | {"version": 3}

    def trace(self, arrays: list[AnyArray]) -> WidebandTrace:
        fields, classes = traced_runs(arrays)
        order = np.array(core_link.interleaved_order(self.sent.code.n))
        return WidebandTrace(**fields, noise_classes=classes[..., 0].astype(np.uint8), order=order)
