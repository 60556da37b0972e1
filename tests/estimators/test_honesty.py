"""Where an estimator or its error bar cannot be trusted, it is not used, or the result says so."""

import math

import numpy as np
import pytest
from scipy import special

import hpchomog

AT = 0.3011  # between two knots of the law's table


class TwoPopulations(hpchomog.Law):
    def radius(self, g):
        return self.scale * np.exp(self.width * g) * np.where(g > self.at, 3, 1)


class NarrowGap(hpchomog.Law):
    def radius(self, g):
        return self.scale * np.exp(0.05 * g) * (2 + np.tanh(60 * g))


JUMPING = TwoPopulations(scale=1, width=0.05, at=AT)


@pytest.mark.parametrize("law", [JUMPING, NarrowGap(scale=1)], ids=["jump", "gap"])
def test_a_law_with_a_jump_or_a_gap_gets_a_valid_estimator(law):
    found = hpchomog.forward(size="8x8", law=law, realizations=20, seed=3)
    assert found.estimator == "sample" and found.relvar.value > 0


def test_what_a_jump_rules_out_is_refused_by_name():
    with pytest.raises(hpchomog.InputError, match="coupled estimator .* TwoPopulations jumps at g = 0.301"):
        hpchomog.forward(size="8x8", law=JUMPING, estimator="coupled")
    with pytest.raises(hpchomog.InputError, match="at moves a jump"):
        hpchomog.fit(size="8x8", law=JUMPING, mean=5, relvar=0.2, unknowns="scale,at")
    assert hpchomog.fit(size="8x8", law=JUMPING, mean=5, unknowns="scale", realizations=20).converged


@pytest.mark.parametrize("coordination", [4, 3])
def test_no_channel_gets_a_radius_from_within_the_jump(coordination):
    """K of a single site is its one conductance along the flow."""
    found = hpchomog.forward(size="1x1", law=JUMPING, coordination=coordination, realizations=40_000)
    radii = found.arrays["permeabilities"] ** 0.25
    assert not np.any((radii > 1.001 * math.exp(0.05 * AT)) & (radii < 2.997 * math.exp(0.05 * AT)))
    share = coordination / 4 * special.ndtr(-AT)
    assert np.mean(radii > 2) == pytest.approx(share, abs=4 * math.sqrt(share / radii.size))


def is_warned(result):
    return any("heavy-tailed" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_heavy_tails_are_warned_of_and_light_ones_are_not(seed):
    options = {"size": "4x4x4", "boundary": "reservoir", "precision": 0.02, "seed": seed}
    assert is_warned(hpchomog.fit(mean=1, relvar=0.5, **options))
    assert not is_warned(hpchomog.fit(mean=1, relvar=0.12, **options))
    assert is_warned(hpchomog.forward(law="weibull:scale=1,shape=0.8", **options | {"precision": 0.2}))


@pytest.mark.parametrize(
    ("size", "shape", "vanishes"), [(50, 4, True), (50, 2, True), (50, 4.1, False), ("8x8", 2, False)]
)
def test_a_chain_that_conducts_nothing_in_the_limit_says_so(size, shape, vanishes):
    found = hpchomog.forward(size=size, law=f"weibull:scale=1,shape={shape}", realizations=10)
    assert any("permeability zero" in warning for warning in found.warnings) == vanishes


def test_a_field_in_lattice_units_with_a_spacing_is_warned_of():
    ones = np.ones((2, 4, 4))
    assert "radius of about 1 m" in str(hpchomog.solve(ones, spacing="1um"))
    assert not hpchomog.solve(ones * 1e-20, spacing="50um").warnings
