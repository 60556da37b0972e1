"""The shares of the lattice and its tail are the nearest point of a triangle."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hpchomog.calibration.laws import nearest_in_triangle


@given(arrays(float, (3, 4), elements=st.integers(-5, 5)))
def test_no_corner_lies_downhill_of_the_nearest_point(corners):
    weights = nearest_in_triangle(corners)
    point = weights @ corners
    assert weights.min() >= 0 and abs(weights.sum() - 1) < 1e-12
    assert np.all((corners - point) @ point > -1e-9)
