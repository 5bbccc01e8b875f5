"""List shaping and the adaptive decoder on blocks of int16 frames."""

import list_model
import numpy as np
import pytest

from cfma._core import polar

N = 64
PROFILE = np.array([3 - (i.bit_count() + 1) // 2 for i in range(N)], np.uint8)


def modelled(r, frac_bits, top, list_size, check):
    """The list runs on the top 8 bits of r mod 2^top, and the bits below pass through."""
    below = frac_bits + top - 8
    window = list_model.wrap(r >> below, 256)
    residual, _ = list_model.quantize(window, PROFILE + 8 - top, list_size, check)
    return (residual << below) + r % (1 << below)


@pytest.mark.parametrize("frac_bits", [5, 8])
def test_without_a_check_every_frame_gets_the_list(backend, frac_bits):
    r = np.random.default_rng(0).integers(-(2**15), 2**15, (70, N))
    got = polar.Lattice(PROFILE, [8]).reduce(r.astype(np.int16), frac_bits, backend)
    for f in (0, 17, 63, 69):
        np.testing.assert_array_equal(got[f], modelled(r[f], frac_bits, 3, 8, None))


@pytest.mark.parametrize("top", [3, 4])
def test_only_frames_that_fail_the_check_get_the_list(backend, top):
    rng = np.random.default_rng(top)
    check = (rng.integers(1, 2**16, N) * (top > PROFILE)).astype(np.uint16)
    r = np.rint(rng.normal(0, 0.5 * 2**7, (100, N))).astype(np.int16)
    plain = polar.Lattice(PROFILE).reduce(r, 7, backend)
    got = polar.Lattice(PROFILE, [4], check).reduce(r, 7, backend)

    failed = list_model.syndrome(r - plain, PROFILE + 7, check) != 0
    assert 10 < failed.sum() < 90
    np.testing.assert_array_equal(got[~failed], plain[~failed])
    for f in np.flatnonzero(failed)[::5]:
        np.testing.assert_array_equal(got[f], modelled(r[f].astype(np.int64), 7, top, 4, check))
    assert (got != r).any(axis=1).sum() < (plain != r).any(axis=1).sum()


def test_without_lists_the_plain_decision_stands(backend):
    check = (PROFILE < 3).astype(np.uint16)
    r = np.random.default_rng(0).integers(-(2**15), 2**15, (70, N), np.int16)
    np.testing.assert_array_equal(
        polar.Lattice(PROFILE, [], check).reduce(r, 7, backend),
        polar.Lattice(PROFILE).reduce(r, 7, backend),
    )
