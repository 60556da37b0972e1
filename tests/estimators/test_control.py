"""Control variates against exact values: all fields of a tiny lattice, and duality."""

import itertools
import math

import numpy as np
import pytest
from reference import sparse_matrix
from scipy import stats

import hpchomog
from hpchomog.estimators.control import Expansion
from hpchomog.estimators.realizer import Realizer, Workspace
from hpchomog.estimators.task import Task, tabulate
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_text import parse_law
from hpchomog.model.medium import AxisLaw, Medium
from hpchomog.model.transport import FLOW, Quantity, entry, responses_of
from hpchomog.solvers.slab import Slab

MIX = {"quantity": "conductance", "law": "two-valued:low=1,high=9"}
UNEVEN = {"quantity": "conductance", "law": "two-valued:low=1,high=9,fraction=0.3", "law_y": "two-valued:high=2"}


def all_fields(shape):
    """Those of `UNEVEN`, with their probabilities."""
    high = np.array(list(itertools.product([False, True], repeat=2 * math.prod(shape)))).reshape(-1, 2, *shape)
    return np.where(high, np.reshape([9.0, 2.0], (2, 1, 1)), 1.0), np.where(high, 0.3, 0.7).prod(axis=(1, 2, 3))


def assert_unbiased(estimates, exact):
    """Over seeds. The stated errors must also be those of the scatter."""
    values, errors = np.transpose(estimates)
    assert abs(values.mean() - exact) < 4 * stats.sem(values)
    assert values.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.25)


def test_the_terms_and_their_products_have_the_stated_means_exactly():
    lattice = Lattice((3, 2))
    law, along_y = (parse_law(text, False).law for text in (UNEVEN["law"], "two-valued:low=1,high=2,fraction=0.3"))
    medium = Medium(law, quantity=Quantity.CONDUCTANCE, axis_laws={1: AxisLaw(along_y, ("high",))})
    responses = responses_of(lattice, [FLOW], with_matrix=True)
    task = Task(lattice, tabulate(medium, 2), "direct", 0, "control", responses)
    fields, chances = all_fields(lattice.shape)
    terms = Expansion(Realizer(task, Workspace(Slab())), FLOW).terms(fields.reshape(len(fields), -1), responses)
    for (_, i, j), (first, second, third, first_square, coupling) in terms.items():
        assert second.std() > 1e-3
        np.testing.assert_allclose([chances @ term for term in (first, second, third)], 0, atol=1e-13)
        assert chances @ first**2 == pytest.approx(first_square[0], rel=1e-12)
        assert chances @ second**2 == pytest.approx((1 + (i == j)) * coupling[0], rel=1e-12)
        along_i, along_j = terms[entry(FLOW, i, i)], terms[entry(FLOW, j, j)]
        assert chances @ (along_i.first * along_j.third) == pytest.approx(coupling[0], rel=1e-12)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet"])
def test_few_realizations_leave_the_mean_unbiased(boundary):
    fields, chances = all_fields((2, 2))
    exact = np.tensordot(chances, [sparse_matrix(a, boundary) for a in fields], 1)
    options = {"size": "2x2", "boundary": boundary, "matrix": True, "estimator": "control", "realizations": 24}
    found = [hpchomog.forward(**UNEVEN, **options, seed=seed).matrix for seed in range(150)]
    for i, j in [(0, 0), (1, 1)]:
        values = [each.mean[i][j] for each in found]
        assert abs(np.mean(values) - exact[i, j]) < 4 * stats.sem(values) + 1e-9


def test_the_mean_and_the_covariances_of_a_lattice_whose_fields_can_be_counted():
    fields, chances = all_fields((3, 2))
    matrices = np.array([hpchomog.homogenized_matrix(a) for a in fields])
    mean = np.tensordot(chances, matrices, 1)
    covariance = np.einsum("r,rij,rkl->ijkl", chances, matrices - mean, matrices - mean)
    options = {"size": "3x2", "matrix": True, "estimator": "control", "realizations": 1000}
    found = [hpchomog.forward(**UNEVEN, **options, seed=seed).matrix for seed in range(80)]
    for i, j in [(0, 0), (0, 1), (1, 1)]:
        assert_unbiased([(each.mean[i][j], each.stderr[i][j]) for each in found], mean[i, j])
    for index in [(0, 0, 0, 0), (0, 0, 1, 1), (0, 1, 0, 1)]:
        estimates = [(np.array(each.covariance)[index], np.array(each.covariance_stderr)[index]) for each in found]
        assert_unbiased(estimates, covariance[index])


@pytest.mark.parametrize(
    "medium",
    [
        {"law": "weibull:scale=1,shape=2", "coordination": 3.4, "boundary": "sealed", "axis": "y"},
        {"law": "lognormal:median=1,sigma=0.2", "correlation": "2x0.5", "boundary": "reservoir"},
        {"law": "uniform:low=0,high=1", "law_y": "two-valued:low=0,high=1,fraction=0.8", "formation_factor": True},
    ],
    ids=["closed", "correlated", "mixed"],
)
def test_it_agrees_with_a_long_plain_run(medium):
    plain = hpchomog.forward(size="6x5", **medium, estimator="sample", realizations=100_000)
    found = hpchomog.forward(size="6x5", **medium, estimator="control", realizations=20_000, seed=1)
    assert found.mean.stderr**2 * found.realizations < plain.mean.stderr**2 * plain.realizations / 2
    for name, value in found.observables.items():
        expected = plain.observables[name]
        assert abs(value.value - expected.value) < 4 * math.hypot(value.stderr, expected.stderr)


def test_a_law_with_a_jump_has_the_exact_mean_of_duality():
    class Symmetric(hpchomog.Law):
        def radius(self, g):
            return np.exp(self.width * g + 0.5 * np.sign(g))

    found = hpchomog.limit(dim=2, sizes=[8, 16, 32], quantity="conductance", law=Symmetric(width=0.1), realizations=500)
    assert found.estimator == "control" and found.limit.stderr < 5e-5
    assert abs(found.limit.value - 1) < 4 * found.limit.stderr + found.limit.systematic


def test_the_gain_on_the_even_mix():
    plain, found = (
        hpchomog.forward(size="64x64", **MIX, estimator=name, realizations=200) for name in ("sample", "control")
    )
    assert (plain.mean.stderr / found.mean.stderr) ** 2 > 40 and (plain.relvar.stderr / found.relvar.stderr) ** 2 > 8
    assert abs(found.mean.value - 3 - 2.8 / 64**2) < 4 * found.mean.stderr


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (MIX, "control"),
        (MIX | {"realizations": 20}, "sample"),
        (MIX | {"realizations": 20, "precision_of": "mean"}, "control"),
        ({"law": "weibull:scale=1,shape=15"}, "coupled"),
        ({"law": "weibull:scale=1,shape=15", "precision_of": "mean"}, "control"),
        ({"law": "weibull:scale=1,shape=15", "precision": 1e-3}, "control"),
        ({"law": "weibull:scale=1,shape=1", "precision": 0.2}, "weighted"),
        (MIX | {"size": 30, "precision": 0.1}, "sample"),
    ],
)
def test_the_automatic_choice(options, expected):
    assert hpchomog.forward(**{"size": "8x8"} | options).estimator == expected


def test_the_precision_can_be_that_of_the_mean():
    found = hpchomog.forward(size="8x8", **MIX, precision=2e-4, precision_of="mean")
    assert 1e-4 < found.mean.stderr / found.mean.value <= 2e-4 < found.relvar.stderr / found.relvar.value


def test_a_uniform_lattice_and_one_that_never_conducts():
    for low, high, fraction in [(2, 2, 0.5), (0, 1, 0)]:
        law = f"two-valued:low={low},high={high},fraction={fraction}"
        found = hpchomog.forward(size="5x5", quantity="conductance", law=law, estimator="control")
        assert found.mean.value == pytest.approx(low, abs=1e-12) and found.mean.stderr < 1e-7


def test_a_fit_can_use_it():
    rock = hpchomog.forward(size="8x8", law="weibull:scale=2,shape=6", precision=1e-3)
    found = hpchomog.fit(size="8x8", mean=rock.mean.value, relvar=rock.relvar.value, estimator="control", seed=1)
    assert found.parameters["shape"].value == pytest.approx(6, abs=4 * found.parameters["shape"].stderr + 0.012)
