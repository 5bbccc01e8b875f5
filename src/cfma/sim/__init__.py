"""Error-rate sweeps and throughput measurements."""

from cfma.sim.crossing import Crossing, find_snr
from cfma.sim.result_file import read_curve
from cfma.sim.results import Curve, Point
from cfma.sim.speed import Speed, measure_speed
from cfma.sim.sweep import SweepInterrupted, simulate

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
