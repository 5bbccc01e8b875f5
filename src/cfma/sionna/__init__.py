"""cfma in a Sionna study of an OFDM uplink.

`Encoder` stands for Sionna's LDPC encoder and mapper, and `Decoder` for its detector and LDPC
decoder. Each stream of the resource grid is a user, counted by transmitter and then by stream. The
work is done on the CPU, and no gradient passes through it. PyTorch is imported on first use.

Examples:
    >>> import cfma
    >>> from sionna.phy import channel, mapping, ofdm
    >>> grid = ofdm.ResourceGrid(
    ...     14, 12, 30e3, num_tx=2, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2, 11]
    ... )
    >>> draw = channel.GenerateOFDMChannel(channel.RayleighBlockFading(1, 4, 2, 1), grid)
    >>> link = cfma.sionna.design(draw(200), grid, rates=2, user_fer=0.1)
    >>> bits = mapping.BinarySource()([10, 2, 1, link.message_bits[0]])
    >>> x = ofdm.ResourceGridMapper(grid)(cfma.sionna.Encoder(link, grid)(bits))
    >>> y = channel.ApplyOFDMChannel()(x, draw(10), 1e-4)
    >>> h_hat, err_var = ofdm.LSChannelEstimator(grid)(y, 1e-4)
    >>> cfma.sionna.Decoder(link, grid)(y, h_hat, err_var, 1e-4).equal(bits)
    True
"""

from cfma.sionna.blocks import Decoder, Encoder
from cfma.sionna.planning import design

__all__ = ["Decoder", "Encoder", "design"]
