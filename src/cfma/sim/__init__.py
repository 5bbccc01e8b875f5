"""Error-rate sweeps and throughput measurements."""

from cfma.sim._results import Curve, Point
from cfma.sim._search import Crossing, find_snr
from cfma.sim._speed import Speed, measure_speed
from cfma.sim._sweep import SweepInterrupted, simulate
from cfma.sim._table import read_curve

__all__ = [
    "Crossing",
    "Curve",
    "Point",
    "Speed",
    "SweepInterrupted",
    "find_snr",
    "measure_speed",
    "read_curve",
    "simulate",
]
