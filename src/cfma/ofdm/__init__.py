"""Whole uplink slots on a wideband link: pilots, channel estimation, a CRC and retransmissions.

Here belongs what lies between a link's frames and an OFDM grid. Sweeps over slots belong above this
package, in `cfma.sim`.
"""

from cfma.ofdm.arguments import grid_of as grid_of
from cfma.ofdm.modem import demodulate, modulate
from cfma.ofdm.receiver import SlotReceiver
from cfma.ofdm.results import DecodedSlots
from cfma.ofdm.transmitter import SlotTransmitter

__all__ = ["DecodedSlots", "SlotReceiver", "SlotTransmitter", "demodulate", "modulate"]
