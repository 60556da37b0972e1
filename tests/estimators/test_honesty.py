"""Where an estimator or its error bar cannot be trusted, it is not used, or the result says so."""

import itertools
import math

import numpy as np
import pytest
from reference import sparse_matrix
from scipy import special

import hpchomog
from hpchomog.model.lattice import Lattice
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.slab import Slab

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


@pytest.mark.parametrize(
    "options",
    [
        {"size": "3x3x3", "law": "weibull:scale=1,shape=0.7", "realizations": 4096},
        {"size": 1000, "law": "weibull:scale=1,shape=6", "realizations": 200},
    ],
    ids=["rare paths", "rare weak edges"],
)
def test_plain_draws_that_cannot_know_the_tail_leave_the_interval_open(options):
    plain, default = hpchomog.forward(**options, estimator="sample"), hpchomog.forward(**options)
    assert plain.relvar.interval95[1] == math.inf and any("heavy-tailed" in each for each in plain.warnings)
    assert default.relvar.interval95[1] < math.inf and not default.warnings


def test_a_default_run_ends_however_wide_the_law():
    found = hpchomog.forward(size="2x2x2", law="lognormal:median=1,sigma=2")
    assert found.solves < 10**6 and any("default effort" in each for each in found.warnings)
    assert found.relvar.stderr > 0.01 * found.relvar.value


@pytest.mark.parametrize("observed", [{"mean": 0.7, "count": 5}, {"mean": 0.7}, {"data": [0.7] * 5}])
def test_without_a_measured_spread_a_fit_has_no_interval(observed):
    found = hpchomog.fit(size="16x16", law="weibull:shape=4", unknowns="scale", **observed)
    assert found.converged and found.samples_to_halve is None
    assert [each.interval95 for each in (*found.parameters.values(), *found.radius.values())] == [None] * 3
    assert "95 % interval" not in str(found)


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


def periodic_moments(share, rare, common, most):
    """Exact for 3x3 sites but for fields with more than `most` of the `rare` conductances."""
    moments = np.zeros(3)
    for count in range(most + 1):
        for edges in itertools.combinations(range(18), count):
            a = np.full(18, float(common))
            a[list(edges)] = rare
            k = sparse_matrix(a.reshape(2, 3, 3), "periodic")[0, 0] if count else common
            moments += share**count * (1 - share) ** (18 - count) * k ** np.arange(3)
    mean, square = moments[1:] / moments[0]
    return mean, square / mean**2 - 1


@pytest.mark.parametrize(
    "options", [{"precision": 0.1}, {"estimator": "control", "realizations": 2000}], ids=["auto", "control"]
)
def test_a_few_weak_edges_are_not_missed(options):
    """Control variates fit a sample without two such edges exactly, and wrongly."""
    mean, relvar = periodic_moments(1e-3, 0.01, 1, most=2)
    law = "two-valued:low=0.01,high=1,fraction=0.999"
    for seed in range(3):
        found = hpchomog.forward(size="3x3", quantity="conductance", law=law, seed=seed, **options)
        assert abs(found.mean.value - mean) < 4 * found.mean.stderr + 1e-6
        assert abs(found.relvar.value - relvar) < 4 * found.relvar.stderr + 0.01 * relvar


def test_the_intervals_of_control_variates_hold_among_few_weak_edges():
    """Against all fields of 3x3 sites."""
    is_weak = np.arange(2**18)[:, None] >> np.arange(18) & 1
    k = Corrector(Lattice((3, 3)), "direct", Slab()).solve(np.where(is_weak, 0.01, 1))
    chances = np.where(is_weak, 0.06, 0.94).prod(axis=1)
    exact = {"mean": chances @ k, "relvar": chances @ k**2 / (chances @ k) ** 2 - 1}
    law = "two-valued:low=0.01,high=1,fraction=0.94"
    runs = [hpchomog.forward(size="3x3", quantity="conductance", law=law, seed=seed) for seed in range(300)]
    assert runs[0].estimator == "control"
    for name, value in exact.items():
        low, high = np.transpose([run.observables[name].interval95 for run in runs])
        assert np.mean((low < value) & (value < high)) > 0.95 - 3.5 * math.sqrt(0.95 * 0.05 / len(runs))


def test_a_first_batch_is_large_enough_to_hold_the_rare_value():
    found = hpchomog.forward(size="1x1", law="two-valued:low=0.5,high=1,fraction=0.9999", precision=0.3)
    assert abs(found.relvar.value - 1e-4 * (15 / 16) ** 2) < 4 * found.relvar.stderr


def test_rare_paths_of_wide_channels_are_not_missed():
    """The one sample in three million with a straight path of them makes nearly all the variance."""
    found = hpchomog.forward(size="4x2", law="two-valued:low=1,high=10,fraction=0.02", precision=0.1)
    from_straight_paths = 2 * 0.02**4 * (1e4 / 2) ** 2
    variance = found.relvar.value * found.mean.value**2
    assert found.estimator == "weighted" and 0.7 * from_straight_paths < variance < 1.5 * from_straight_paths


def test_coupled_refuses_a_jump_at_the_closing_of_channels_that_it_would_miss():
    with pytest.raises(hpchomog.InputError, match="gentler law"):
        hpchomog.forward(size="5x4", law="uniform:low=1,high=1.001", coordination=3.5, estimator="coupled")
