import runpy
import time
from pathlib import Path

import numpy as np
import pytest
from ofdm.cells import GRID, arrived, heard, payloads, slot_link

import cfma
from cfma.sim import simulate_slots, slots_trial, workers


def test_the_error_rate_is_that_of_the_plain_channel():
    link, rng = slot_link().at(snr_db=11), np.random.default_rng(0)
    bits = payloads(link, 1000, rng)
    plain = 1 - arrived(cfma.ofdm.SlotReceiver(link).decode(heard(link, bits, rng)), bits).mean()
    (point,) = simulate_slots(link, slots=1000)
    assert point.frames == point.transmissions == (1000, 1000)
    assert point.errors == point.first_errors and point.undetected == (0, 0)
    assert 0.2 < plain < 0.8 and np.mean(point.user_fer) == pytest.approx(plain, abs=0.07)
    assert point.throughput == pytest.approx((2000 - sum(point.errors)) * 552 / 0.5)


def test_retransmissions_are_counted_alike_by_any_workers(backend):
    options = {"snr_db": [-20, 8, 40], "slots": 520, "transmissions": 2}
    dead, middle, clear = points = simulate_slots(slot_link(), **options, workers=1)
    assert dead.transmissions == (520, 520) and dead.errors == dead.frames == (260, 260)
    assert dead.throughput == 0 and clear.throughput_share == pytest.approx(1, abs=0.01)
    assert np.array_equal(middle.transmissions, np.add(middle.frames, middle.first_errors))
    assert 0 < max(middle.user_fer) < min(middle.user_first_fer) / 2
    options["snr_db"] = 8
    assert simulate_slots(slot_link(), **options, workers=2) == points[1:2]
    assert simulate_slots(slot_link(), **options, seed=1) != points[1:2]


@pytest.mark.slow
def test_processes_count_as_threads_do(monkeypatch):
    """On many cores, a sweep that lasts moves to processes. Here the threads wait for them."""
    options = {"snr_db": 10, "slots": 1600, "transmissions": 2}
    expected, run = simulate_slots(slot_link(), **options, workers=1), workers.Processes.run

    def in_a_process(processes, *task):
        while (outcome := run(processes, *task)) is None:
            assert not processes._failed
            time.sleep(0.05)
        served.append(task)
        return outcome

    served = []
    monkeypatch.setattr(workers.Processes, "run", in_a_process)
    monkeypatch.setattr(workers, "PROCESS_AFTER_SECONDS", 0)
    monkeypatch.setattr(workers, "GIL_WORKERS", 0)
    assert simulate_slots(slot_link(), **options, workers=2) == expected and served


def test_a_coarse_adc_costs_frames_and_a_fine_one_does_not():
    coarse, fine, none = (
        sum(simulate_slots(slot_link(), 14, slots=300, adc_bits=bits)[0].errors)
        for bits in (1, 12, None)
    )
    assert coarse > 2 * none > 0 and abs(fine - none) <= 3


@pytest.mark.parametrize("runs", [1, 24, 288])
def test_sampled_gains_on_a_grid_are_swept(runs):
    h = np.eye(2)[None, :, :, None] * np.exp(-0.1j * (np.arange(runs) * 24 // runs))
    link = cfma.design(cfma.SampledGains(h, grid=GRID), rates=2, snr_db=14)
    low, high = simulate_slots(link, [2, 14], slots=50)
    assert low.errors == (50, 50) and high.errors == (0, 0)


def test_ctrl_c_keeps_the_counts(monkeypatch):
    run = slots_trial.SlotTrial.run

    def interrupted(trial, *arguments):
        if trial.link.snr_db > 15:
            raise KeyboardInterrupt
        return run(trial, *arguments)

    monkeypatch.setattr(slots_trial.SlotTrial, "run", interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        simulate_slots(slot_link(), [10, 20], slots=10, workers=1)
    assert stop.value.points == simulate_slots(slot_link(), 10, slots=1e1)


@pytest.mark.parametrize(
    "option", [{"slots": 0}, {"transmissions": 33}, {"adc_bits": 0}, {"snr_db": []}, {"seed": -1}]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        simulate_slots(slot_link(), **option)


@pytest.mark.slow
def test_the_example_gains_by_adapting_the_rates(tmp_path):
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples/rate_adaptation.py"))["main"]
    curves = main(["--cells", "40", "--snr-db", "6", "16", "--output", str(tmp_path / "a.png")])
    assert (curves.pop("adapted") > np.max(list(curves.values()), axis=0)).all()
    assert (tmp_path / "a.png").stat().st_size > 5000
