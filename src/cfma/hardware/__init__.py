"""Test vectors for a receiver in hardware. Internal: the public name is `cfma.radio.vectors`."""

from cfma.hardware.memory_files import vectors

__all__ = ["vectors"]
