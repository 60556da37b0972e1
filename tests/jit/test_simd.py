"""The vectors of the kernels, and the normal numbers, against NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpchomog.jit.simd import LANES, gather_pairs, interleave, load, store, total, unzip, where
from hpchomog.model.ziggurat import TAIL, fill_normal


@numba.njit
def exercise(singles, doubles, count, out):
    x, y = load(singles, 1, count, 7.0), load(doubles, 0)
    even, odd = unzip(y, load(doubles, LANES))
    low, high = interleave(even, odd)
    at, after = gather_pairs(doubles, 1, y)
    for row, vector in enumerate((where(x > 0, abs(x - y) / 2, min(y, 3) * y), even, odd, low, high, at, after)):
        store(out[row], 0, vector, count)
    return total(x)


@given(st.integers(-3, 2 * LANES), st.integers(0, 99))
def test_vectors(count, seed):
    rng = np.random.default_rng(seed)
    singles, doubles = rng.integers(-9, 9, LANES + 1).astype(np.float32), rng.permutation(2 * LANES) % 14.0
    out = np.full((7, 2 * LANES), np.nan)
    found = exercise(singles, doubles, count, out)

    kept = min(max(count, 0), LANES)
    x, y = np.where(np.arange(LANES) < count, singles[1:], 7), doubles[:LANES]
    places = y.astype(int) + 1
    chosen = np.where(x > 0, abs(x - y) / 2, np.minimum(y, 3) * y)
    expected = np.array([chosen, doubles[::2], doubles[1::2], y, doubles[LANES:], doubles[places], doubles[places + 1]])
    assert found == x.sum() and (out[:, :kept] == expected[:, :kept]).all() and np.isnan(out[:, kept:]).all()


@pytest.mark.parametrize("skipped", [0, 12345])
def test_a_seed_gives_numpys_normal_numbers(skipped):
    expected = np.random.Generator(np.random.SFC64(5)).standard_normal(1_000_000)[skipped:]
    found = np.empty_like(expected)
    fill_normal(np.random.SFC64(5), found, skipped)
    assert min(expected) < -TAIL and max(expected) > TAIL
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)
