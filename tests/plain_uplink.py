"""Version 2 of the signal and its channel, from their specification, in NumPy and SciPy alone.

The pulses are made in the frequency domain, and the channel interpolates with splines, so neither
shares a method with the product.
"""

import hashlib
import zlib

import numpy as np
from scipy import fft, interpolate, signal


def crc32c(data):
    value = 0xFFFFFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0x82F63B78 * (value & 1)
    return value ^ 0xFFFFFFFF


def preamble_length(users):
    return 520 + 1712 * users


def symbols(link, user, data):
    """What a user sends, at the symbol rate."""
    users, amplitude = link.users, np.sqrt(link.power)
    digest = hashlib.shake_128(b"cfma uplink" + bytes([user])).digest(352)
    signs = 1 - 2.0 * np.unpackbits(np.frombuffer(digest, np.uint8))
    known = amplitude * (signs[::2] + 1j * signs[1::2])
    field = bytes.fromhex(link.fingerprint[:8]) + len(data).to_bytes(5, "little")
    check = zlib.crc32(bytes([2, user]) + field).to_bytes(4, "little")[:3]
    number = int.from_bytes(field + check, "big")
    digits = [number >> 90 - 6 * group & 63 for group in range(16)]
    tones = np.exp(2j * np.pi * np.repeat(digits, 64) * np.arange(1024) / 64)
    out = np.zeros(preamble_length(users), complex)
    out[520 + 1568 * user :][:1536] = np.r_[known[:256], known[:256], known[256:1280] * tones]
    out[520 + 1568 * users + 144 * user :][:128] = known[1280:]

    bits = link.message_bits[user]
    payload = bits // 8 - 4
    bodies = -(-max(-(-len(data) // payload), 1) * link.n // 1024)
    frames = []
    for frame in range(bodies * 1024 // link.n):
        part = data[frame * payload :][:payload].ljust(payload, b"\0")
        head = (256 * len(data) + user).to_bytes(8, "little") + frame.to_bytes(8, "little")
        whole = part + crc32c(head + part).to_bytes(4, "little")
        frames.append(np.unpackbits(np.frombuffer(whole, np.uint8), count=bits))
    pilots = amplitude * np.exp(1j * np.pi * (np.arange(44) - 2 - 40 // users * user) ** 2 / 40)
    coded = link.transmitter(user).encode(np.array(frames)).ravel()
    coded = np.pad(coded, (0, 1024 * bodies - len(coded))).reshape(bodies, 1024)
    return np.concatenate([out, pilots, *(np.r_[body, pilots] for body in coded)])


def shaped(sent, sps):
    """Root-raised-cosine pulses of the roll-off 0.35, which are not cut off."""
    count = fft.next_fast_len(len(sent) + 64)
    edge = np.clip((np.abs(fft.fftfreq(count * sps, 1 / sps)) - 0.325) / 0.35, 0, 1)
    spectrum = np.tile(fft.fft(sent, count), sps) * np.cos(np.pi / 2 * edge)
    return sps * fft.ifft(spectrum)[: sps * (len(sent) + 8)]


def arrivals(signals, sps=2, delay=0.0, tail=100, ppm=0.0, carrier=0.0, delays=0.0, carriers=0.0):
    """Each sample's time in symbols, and the users' signals on that clock, as (samples, users).

    `delay` and `tail` are in samples, `delays` in symbols, and carriers in cycles a symbol.
    """
    rate, up = sps * (1 + ppm / 1e6), -(-16 // sps)
    delays, carriers = (np.broadcast_to(each, len(signals)) for each in (delays, carriers))
    count = int(delay + rate * (max(map(len, signals)) / sps + delays.max())) + tail
    times = (np.arange(count) - delay) / rate
    out = np.empty((count, len(signals)), complex)
    for k, x in enumerate(signals):
        size = fft.next_fast_len(len(x))
        fine = np.pad(signal.resample(np.pad(x, (0, size - len(x))), up * size), 4)
        place = np.clip((times - delays[k]) * sps * up + 4, 1, len(fine) - 3)
        late = interpolate.BSpline(np.arange(-2.0, len(fine) + 2), _sharpened(fine), 3)(place)
        out[:, k] = late * np.exp(2j * np.pi * (carrier + carriers[k]) * times)
    return times, out


def recorded(y, sps=2, noise=1.0, dc=0.0, adc_bits=None, seed=0):
    """Add noise and DC to (samples, antennas), and round to an ADC whose limit is 8 rms."""
    white = np.random.default_rng(seed).standard_normal((len(y), 2 * y.shape[1])).view(complex)
    y = y + white * (noise * np.sqrt(sps / 2))
    rms = np.sqrt(np.mean(np.abs(y) ** 2, axis=0).max() / 2)
    y += dc * rms
    if adc_bits is None:
        return y
    top = 2 ** (adc_bits - 1)
    return np.rint(y.view(float) * (top / (8 * rms))).clip(-top, top - 1).view(complex)


def air(signals, gains, sps=2, *, noise=1.0, dc=0.0, adc_bits=None, seed=0, **offsets):
    """What the antennas record. `gains` is (antennas, users), or a function of the times."""
    times, x = arrivals(signals, sps, **offsets)
    y = np.einsum("tak,tk->ta", gains(times), x) if callable(gains) else x @ np.transpose(gains)
    return recorded(y, sps, noise, dc, adc_bits, seed)


def _sharpened(values):
    """The coefficients of the cubic spline through smooth values, to the fourth order."""
    return signal.convolve(values, np.array([1, -10, 54, -10, 1]) / 36, "same", "direct")
