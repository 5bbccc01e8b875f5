"""Error-rate sweeps and throughput measurements.

Here belongs whatever runs a link many times and counts: the batches and their seeds, the rule that
ends a point, the workers and clusters, and the result files. Channels and receivers belong below
this package, and pictures and tables above it.
"""

from cfma.sim.crossing import Crossing, find_snr
from cfma.sim.result_format import read_curve
from cfma.sim.results import Curve, Point
from cfma.sim.slots import SlotPoint, simulate_slots
from cfma.sim.speed import BatchSpeed, Speed, measure_speed
from cfma.sim.speed import frames_for_a_glance as frames_for_a_glance
from cfma.sim.speed import transmitters_share as transmitters_share
from cfma.sim.sweep import SweepInterrupted, simulate

__all__ = [
    "BatchSpeed",
    "Crossing",
    "Curve",
    "Point",
    "SlotPoint",
    "Speed",
    "SweepInterrupted",
    "find_snr",
    "measure_speed",
    "read_curve",
    "simulate",
    "simulate_slots",
]
