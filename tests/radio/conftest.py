from types import SimpleNamespace

import numpy as np
import pytest
from links import default_link

import cfma


@pytest.fixture(scope="session")
def link():
    """The default link, 3 dB above its design point, so that no frame fails by chance."""
    return default_link().at(snr_db=default_link().snr_db + 3)


@pytest.fixture(scope="session")
def send(tmp_path_factory):
    """Transmit random files of given sizes. `air(...)` adds them up, in NumPy alone."""

    def send(link, sizes):
        folder = tmp_path_factory.mktemp("sent")
        rng = np.random.default_rng(list(sizes))
        data = [rng.bytes(size) for size in sizes]
        recordings = []
        for user, content in enumerate(data):
            (folder / f"file{user}").write_bytes(content)
            path = folder / f"user{user}.sigmf-meta"
            recordings.append(cfma.radio.transmit(link, folder / f"file{user}", path, user=user))
        signals = [np.fromfile(path.with_suffix(".sigmf-data"), "<c8") for path in recordings]

        def air(delay=0, tail=0, noise=1.0, gains=link.gains, seed=0):
            count = delay + max(map(len, signals)) + tail
            y = noise * np.random.default_rng(seed).standard_normal(2 * count).view(complex)
            for h, x in zip(gains, signals, strict=True):
                y[delay : delay + len(x)] += h * x
            return y

        return SimpleNamespace(data=data, recordings=recordings, signals=signals, air=air)

    return send


@pytest.fixture(scope="session")
def sent(link, send):
    """Files of 48 and 27 frames."""
    return send(link, [9000, 5001])


@pytest.fixture(scope="session")
def decode():
    """Run chunks through a StreamReceiver. Gives the files, with zeros in gaps, and the report."""

    def decode(link, chunks, *args, **options):
        stream = cfma.radio.StreamReceiver(link, *args, **options)
        pieces = [piece for chunk in chunks for piece in stream.feed(chunk)] + stream.finish()
        files = [bytearray(user.size or 0) for user in stream.report.users]
        for user, offset, data in pieces:
            files[user][offset : offset + len(data)] = data
        return files, stream.report

    return decode
