"""Count wrong blocks in a Sionna study of 3GPP's urban microcell (UMi), with estimated gains.

Four users send 2 bits on each data element of 72 subcarriers to 8 antennas. cfma and 5G LDPC with
the LMMSE detector meet the same gains and noise, and use the same least-squares estimator.
"""

import argparse

import torch
from sionna.phy import channel, config, mapping, mimo, ofdm
from sionna.phy.channel import tr38901
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import cfma

USERS, RATE, CARRIER_HZ, BATCH = 4, 2, 3.5e9, 20


def resource_grid():
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    nulls = {"num_guard_carriers": (4, 3), "dc_null": True}
    return ofdm.ResourceGrid(14, 80, 30e3, USERS, **pilots, **nulls)


def draws(grid, frames):
    """Each frame has new places for the users, who stand still, and gains of mean power 1."""
    handset = tr38901.AntennaArray(1, 1, "single", "V", "omni", CARRIER_HZ)
    station = tr38901.AntennaArray(1, 4, "dual", "cross", "38.901", CARRIER_HZ)
    model = tr38901.UMi(
        CARRIER_HZ,
        "low",
        handset,
        station,
        "uplink",
        enable_pathloss=False,
        enable_shadow_fading=False,
    )
    frequencies = channel.subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
    gains = []
    for _ in range(0, frames, BATCH):
        model.set_topology(*channel.gen_single_sector_topology(BATCH, USERS, "umi"))
        paths = model(1, 1 / grid.ofdm_symbol_duration)
        gains.append(channel.cir_to_ofdm_channel(frequencies, *paths, normalize=True))
    return torch.cat(gains).expand(-1, -1, -1, -1, -1, grid.num_ofdm_symbols, -1)


def ldpc(grid, symbol_bits):
    """The message's length, the transmitter and the receiver."""
    size = RATE * grid.num_data_symbols
    encoder = LDPC5GEncoder(size, symbol_bits * grid.num_data_symbols, symbol_bits)
    mapper, decoder = mapping.Mapper("qam", symbol_bits), LDPC5GDecoder(encoder)
    streams = mimo.StreamManagement([[1] * USERS], 1)
    detector = ofdm.LinearDetector("lmmse", "bit", "app", grid, streams, "qam", symbol_bits)
    return size, lambda bits: mapper(encoder(bits)), lambda *seen: decoder(detector(*seen))


def wrong_blocks(grid, h_freq, no, estimator, size, encode, decode):
    config.seed, wrong = 1, 0
    source, mapper = mapping.BinarySource(), ofdm.ResourceGridMapper(grid)
    for h in h_freq.split(BATCH):
        bits = source([len(h), USERS, 1, size])
        y = channel.ApplyOFDMChannel()(mapper(encode(bits)), h, no)
        wrong += int((decode(y, *estimator(y, no), no) != bits).any(dim=-1).sum())
    return wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", type=int, help=f"for each count; a multiple of {BATCH}")
    parser.add_argument("snr_db", type=float, nargs="+", help="of one user at one antenna")
    parser.add_argument("--interpolation", choices=["nn", "lin", "lin_time_avg"], default="nn")
    args = parser.parse_args()
    torch.set_num_threads(1)
    config.seed, grid = 0, resource_grid()
    link = cfma.sionna.design(draws(grid, 1000), grid, rates=RATE, user_fer=0.1, list_size=8)
    ours = link.message_bits[0], cfma.sionna.Encoder(link, grid), cfma.sionna.Decoder(link, grid)
    h_freq, estimator = draws(grid, args.frames), ofdm.LSChannelEstimator(grid, args.interpolation)
    print(f"Wrong blocks of {len(h_freq) * USERS}\n    dB  cfma  LDPC")
    for snr_db in args.snr_db:
        study = grid, h_freq, torch.tensor(10 ** (-snr_db / 10)), estimator
        counts = [wrong_blocks(*study, *side) for side in (ours, ldpc(grid, 4))]
        print(f"{snr_db:6}", *(f"{count:5}" for count in counts), flush=True)


if __name__ == "__main__":
    main()
