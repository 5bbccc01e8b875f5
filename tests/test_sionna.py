"""cfma's blocks between Sionna's own. All but the first two tests need Sionna."""

import copy
import functools
import importlib.util
import subprocess
import sys

import numpy as np
import pytest

import cfma
from cfma.sionna.estimates import whitened

ANTENNAS = 6
PILOTS = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1, 6]}
NULLS = {"num_guard_carriers": (4, 3), "dc_null": True}

if HAS_SIONNA := importlib.util.find_spec("sionna") is not None:
    import torch
    from sionna import phy
    from sionna.phy import channel, ofdm


def needs_sionna(test):
    return pytest.mark.skipif(not HAS_SIONNA, reason="needs Sionna")(test)


def test_importing_loads_no_pytorch_and_a_missing_sionna_is_named():
    program = """
import sys
sys.modules["torch"] = sys.modules["sionna"] = None  # Importing either now fails.
import cfma
design = cfma.sionna.design
try:
    design(None, None)
except ImportError as error:
    print(error)"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert b'pip install ".[sionna]"' in run.stdout


@pytest.mark.parametrize("estimator", ["least squares", "LMMSE"])
def test_whitening_gives_the_true_scale_and_unit_noise(estimator):
    rng, frames, no = np.random.default_rng(0), 20, np.array([[0.5], [1.0]])

    def gaussian(*shape):
        return (rng.standard_normal((*shape, 2)) @ [1, 1j]) * 0.5**0.5

    h, x = gaussian(frames, 2, 3, 2000), gaussian(frames, 1, 3, 2000)
    y = (h * x).sum(axis=2) + gaussian(frames, 2, 2000) * no**0.5
    err_var = np.broadcast_to(rng.choice([0.05, 0.25, 3], 2000), h.shape)
    h_hat = h + err_var**0.5 * gaussian(*h.shape)
    if estimator == "LMMSE":
        h_hat, err_var = h_hat / (1 + err_var), err_var / (1 + err_var)
    samples, gains = whitened(y, h_hat, err_var, np.broadcast_to(no, (frames, 2, 1)))
    signal = (gains * x).sum(axis=2)
    assert np.vdot(signal, samples) / np.vdot(signal, signal) == pytest.approx(1, abs=0.02)
    assert np.mean(abs(samples - signal) ** 2, axis=(0, 2)) == pytest.approx([1, 1], abs=0.03)


def scattered_pilots(shared):
    """Two streams with pilots on every seventh element, on the same ones or not."""
    mask = np.zeros((2, 1, 8 * 24), int)
    mask[0, 0, ::7] = mask[1, 0, 0 if shared else 1 :: 7] = 1
    pilots = np.ones((2, 1, 28), complex)
    return ofdm.PilotPattern(mask.reshape(2, 1, 8, 24), pilots)


GRIDS = {
    "no pilots": lambda: ofdm.ResourceGrid(4, 21, 30e3, 2),
    "guards": lambda: ofdm.ResourceGrid(8, 32, 30e3, 2, **PILOTS, **NULLS),
    "two streams": lambda: ofdm.ResourceGrid(8, 32, 30e3, 2, 2, **PILOTS, **NULLS),
    "scattered": lambda: ofdm.ResourceGrid(
        8, 32, 30e3, 2, pilot_pattern=scattered_pilots(True), **NULLS
    ),
    "unlike masks": lambda: ofdm.ResourceGrid(
        8, 32, 30e3, 2, pilot_pattern=scattered_pilots(False), **NULLS
    ),
}


class Study:
    """Each resource element has gains of its own, so that any element out of place is an error."""

    def __init__(self, name):
        torch.manual_seed(0)
        self.grid = grid = GRIDS[name]()
        self.link = cfma.sionna.design(self.gains(100), grid, rates=2, user_fer=0.1, list_size=8)
        self.encoder = cfma.sionna.Encoder(self.link, grid)
        self.decoder = cfma.sionna.Decoder(self.link, grid)

    def gains(self, frames):
        grid = self.grid
        streams, elements = (
            (grid.num_tx, grid.num_streams_per_tx),
            (grid.num_ofdm_symbols, grid.fft_size),
        )
        return torch.randn(frames, 1, ANTENNAS, *streams, *elements, dtype=torch.complex64)

    def send(self, h, no):
        bits = torch.randint(2, (len(h), *h.shape[3:5], self.link.message_bits[0])).float()
        x = ofdm.ResourceGridMapper(self.grid)(self.encoder(bits))
        return bits, channel.ApplyOFDMChannel()(x, h, no)

    def no(self, margin_db):
        return 10 ** (-(self.link.snr_db + margin_db) / 10)


@pytest.fixture
def study(request):
    made = designed(getattr(request, "param", "guards"))
    phy.config.seed = 0
    torch.manual_seed(1)
    return made


designed = functools.cache(Study)


def wrong(found, bits):
    return float((found != bits).any(dim=-1).float().mean())


@needs_sionna
@pytest.mark.parametrize("study", GRIDS, indirect=True)
def test_any_grid_has_the_error_rate_that_it_is_designed_for(study):
    h = study.gains(150)
    known = ofdm.RemoveNulledSubcarriers(study.grid)(h)
    rates = []
    for no in study.no(-1.5), study.no(0), study.no(3), 0:
        bits, y = study.send(h, no)
        rates.append(wrong(study.decoder(y, known, 0, no), bits))
    assert rates[0] > 0.1 and rates[1] < 0.15
    assert rates[2:] == [0, 0]


@needs_sionna
def test_the_signal_has_unit_power(study):
    x = study.encoder(torch.randint(2, (200, 2, 1, study.link.message_bits[0])))
    assert x.shape == (200, 2, 1, study.grid.num_data_symbols)
    assert x.abs().square().mean() == pytest.approx(1, abs=0.03)


@needs_sionna
def test_the_order_and_size_of_calls_do_not_matter(study):
    h, no = study.gains(12), study.no(4)
    study.send(h[:5], no)
    bits, y = study.send(h, no)
    for part in [7, 2, 9], [0], []:
        found = copy.deepcopy(study.decoder)(y[part], h[part], 0, no)
        assert found.equal(bits[part])
    assert study.encoder(bits[:0]).shape == (0, 2, 1, study.link.n)


@needs_sionna
@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_scale_does_not_matter(study, scale):
    h, no = study.gains(10) * scale, study.no(4) * scale**2
    bits, y = study.send(h, no)
    assert study.decoder(y, h, 0, no).equal(bits)


@needs_sionna
def test_noise_counts_for_each_antenna_and_error_for_each_element(study):
    h, no = study.gains(20), torch.full((20, 1, ANTENNAS), study.no(7))
    no[:10, 0, 0] = no[10:, 0, 3] = 100
    bits, y = study.send(h, no)
    err_var = torch.zeros(ANTENNAS, 1, 1, 1, 32)
    err_var[1:3, ..., 8:14] = 30
    h_hat = h + err_var.sqrt() * torch.randn_like(h)
    assert wrong(study.decoder(y, h_hat, err_var, no), bits) == 0
    assert wrong(study.decoder(y, h_hat, 0, no), bits) > 0.5
    assert wrong(study.decoder(y, h_hat, err_var, no.mean(dim=(1, 2))), bits) > 0.5


@needs_sionna
@pytest.mark.parametrize("kind", ["nn", "lin", "lin_time_avg", "lmmse"])
def test_sim_ber_with_each_estimator(study, kind):
    grid = study.grid
    draw = channel.GenerateOFDMChannel(channel.RayleighBlockFading(1, ANTENNAS, 2, 1), grid)
    if kind == "lmmse":
        flat = [torch.ones(size, size, dtype=torch.complex64) for size in (8, 24)]
        estimator = ofdm.LMMSEChannelEstimator(grid, *flat)
    else:
        estimator = ofdm.LSChannelEstimator(grid, kind)

    def model(batch_size, ebno_db):
        no = 10 ** (-ebno_db / 10)
        bits, y = study.send(draw(batch_size), no)
        return bits, study.decoder(y, *estimator(y, no), no)

    _, bler = phy.utils.sim_ber(model, torch.tensor([-6.0, 14.0]), 20, 1, verbose=False)
    assert bler[0] > 0.8 and bler[1] == 0


@needs_sionna
def test_a_compiled_model_gives_the_same(study):
    h = study.gains(3)
    bits, y = study.send(h, 0.01)

    @torch.compile(backend="eager")
    def both(bits, y):
        return 2 * study.encoder(bits), 1 - study.decoder(y, h, 0, 0.01)

    x, flipped = both(bits, y)
    assert x.equal(2 * study.encoder(bits)) and flipped.equal(1 - bits)


@needs_sionna
def test_the_precision_is_sionnas(study, monkeypatch):
    h = study.gains(2)
    bits, y = study.send(h, 0.01)

    def dtypes(**options):
        x = cfma.sionna.Encoder(study.link, study.grid, **options)(bits)
        decoder = cfma.sionna.Decoder(study.link, study.grid, **options)
        found = decoder(y.cdouble().requires_grad_(), h.cdouble(), 0, 0.01)
        assert (found == bits).all()
        return x.dtype, found.dtype

    assert dtypes() == (torch.complex64, torch.float32)
    assert dtypes(precision="double") == (torch.complex128, torch.float64)
    monkeypatch.setattr(phy.config, "precision", "double")
    assert dtypes() == (torch.complex128, torch.float64)


@needs_sionna
@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("y", lambda y: y.mT, r"y has shape \[2, 1, 6, 32, 8\].*num_ofdm_symbols=8, fft_size=32"),
        ("y", lambda y: y[:1], "batch_size=2"),
        ("y", lambda y: y.real, "y has dtype float32; it must be complex"),
        ("y", lambda y: y / 0, "y holds NaN"),
        ("h_hat", lambda h: h[..., :20], "num_effective_subcarriers=24"),
        ("h_hat", lambda h: h[:, :, :3], "num_rx_ant=6"),
        ("h_hat", lambda h: torch.cat([h, h], 1), "One receiver"),
        ("h_hat", lambda h: torch.cat([h, h], 4), "precoder"),
        ("err_var", lambda _: torch.ones(5), r"err_var has shape \[5\]; it must broadcast"),
        ("err_var", lambda _: -1, "cannot be negative"),
        ("no", lambda _: torch.ones(ANTENNAS), r"no has shape \[6\]; it must be the first axes"),
        ("no", lambda _: torch.ones(2, 1, 6, 8), "no has shape"),
    ],
)
def test_the_decoder_names_a_bad_argument(study, name, change, message):
    h = study.gains(2)
    arguments = {"y": study.send(h, 0.1)[1], "h_hat": h, "err_var": 0, "no": 0.1}
    with pytest.raises((ValueError, TypeError), match=message):
        study.decoder(**arguments | {name: change(arguments[name])})


@needs_sionna
def test_other_mistakes_are_named(study):
    h, grid, size = study.gains(2), study.grid, study.link.message_bits[0]
    design, unequal = cfma.sionna.design, study.link.at(rates=[1, 2])
    mistakes = {
        "message_bits=288": lambda: study.encoder(torch.zeros(2, 2, 1, size + 1)),
        "0 or 1": lambda: study.encoder(torch.full((2, 2, 1, size), 0.5)),
        "must be equal": lambda: cfma.sionna.Encoder(unequal, grid),
        "needs a complex one with 2 and 84": lambda: cfma.sionna.Decoder(
            study.link, GRIDS["no pilots"]()
        ),
        "must be a Link": lambda: cfma.sionna.Encoder(grid, study.link),
        "ResourceGrid": lambda: design(h, cfma.Grid(24), 2, fer=0.1),
        "rates is": lambda: design(h, grid, [1, 2], fer=0.1),
        "sets it, to 144": lambda: design(h, grid, 2, fer=0.1, n=64),
        "no draws": lambda: design(h[:0], grid, 2, fer=0.1),
        "has 48 resource elements": lambda: design(h, ofdm.ResourceGrid(4, 12, 30e3), 2, fer=0.1),
        "9 streams": lambda: design(h, ofdm.ResourceGrid(8, 12, 30e3, 9), 2, fer=0.1),
    }
    for message, mistake in mistakes.items():
        with pytest.raises((ValueError, TypeError), match=message):
            mistake()
