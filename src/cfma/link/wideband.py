"""Wideband links: complex links on which each run of samples has its own gains."""

from dataclasses import dataclass

import numpy as np

from cfma._core import link as core_link
from cfma._util import AnyArray
from cfma.link.complex import ComplexLink, traced_runs
from cfma.link.kind import FileFields
from cfma.link.results import WidebandTrace


@dataclass(frozen=True, eq=False)
class WidebandLink(ComplexLink):
    """A complex link whose samples are interleaved, and each weighed by its own noise."""

    name = "wideband"
    low_top = True

    def header(self) -> FileFields:
        return super().header() | {"version": 3}

    def trace(self, arrays: list[AnyArray]) -> WidebandTrace:
        fields, classes = traced_runs(arrays)
        order = np.array(core_link.interleaved_order(self.sent.code.n))
        return WidebandTrace(**fields, noise_classes=classes[..., 0].astype(np.uint8), order=order)
