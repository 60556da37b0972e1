"""Many small lattices at once, against exact elimination by other code."""

import numpy as np
import percolation
import pytest
from percolation import PROMISE, Case, open_weibull
from scipy import ndimage, special

import hpchomog
from hpchomog.errors import InputError
from hpchomog.model.lattice import BOUNDARIES, Lattice
from hpchomog.model.noise import Noise, batch_size
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.lattice.lanes import Lanes
from hpchomog.solvers.monitor import FOR_ENERGY
from hpchomog.solvers.slab import Slab


def in_lanes(lattice, kind="builtin"):
    return Corrector(lattice, kind, Slab(), in_lanes=True)


def fields(shape, count, k, share=1.0, length=0.0):
    """Of the shape (count, edges), from Weibull radii of the shape `k`."""
    g = np.random.default_rng(0).normal(size=(count, len(shape), *shape))
    if length:
        g = ndimage.gaussian_filter(g[:, :1], [0, 0, *[length] * len(shape)], mode="wrap").repeat(len(shape), axis=1)
    return np.maximum(np.log(share) - special.log_ndtr(-g / g.std()), 0).reshape(count, -1) ** (4 / k)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(2, 2), (4, 4), (13, 12), (2, 3, 2), (5, 1, 6), (6, 5, 4)])
def test_k_drops_and_responses_of_mild_wide_and_blocked_fields(shape, boundary):
    rng = np.random.default_rng(1)
    laws = [(share, k) for share in (1, 0.9, 0.6, 0.4, 1e-9) for k in (15, 1.5, 0.5, 0.15)]
    cases = [Case(open_weibull(shape, share, k, rng), boundary) for share, k in laws]
    assert percolation.measure(in_lanes(cases[0].lattice), cases).max() <= PROMISE


@pytest.mark.parametrize(
    ("shape", "k", "share", "length"),
    [((7, 7, 7), 1, 0.5, 0), ((6, 6, 6), 1.5, 0.36, 0), ((7, 7, 6), 0.7, 0.67, 1), ((16, 16), 1.5, 0.58, 0)],
)
def test_clusters_behind_weak_edges_do_not_escape(shape, k, share, length):
    """CG's own estimate leaves errors of up to 1e-5 on some of these fields."""
    a = fields(shape, 640, k, share, length)
    lattice = Lattice(shape, "sealed")
    found, left = Lanes(lattice).solve(a, None, 0, FOR_ENERGY)
    assert 0 < len(left) < 600
    exact = Corrector(lattice, "direct", Slab()).solve(a)
    np.testing.assert_allclose(np.delete(found, left), np.delete(exact, left), rtol=PROMISE)


@pytest.mark.parametrize(
    ("boundary", "k", "share", "first", "count"), [("dirichlet", 0.5, 0.62, 0, 400), ("periodic", 1, 0.6, 17382, 1)]
)
def test_clusters_that_are_all_but_cut_off(boundary, k, share, first, count):
    """Rounding pushes some of the first kind far away. In the last field, the most grounded site is on an island."""
    lattice, rng = Lattice((8, 32), boundary), np.random.default_rng(1)
    rng.bit_generator.advance(first * 2 * lattice.sites)
    a = np.array([open_weibull(lattice.shape, share, k, rng).ravel() for _ in range(count)])
    found = Corrector(lattice, "direct", Slab(), smooth=True, in_lanes=True).solve(a)
    np.testing.assert_allclose(found, Corrector(lattice, "direct", Slab()).solve(a), rtol=PROMISE)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(3, 3), (4, 4), (31, 30), (4, 4, 4), (9, 8, 8)])
def test_rock_stays_in_the_lanes_in_any_unit(shape, boundary):
    a = fields(shape, 20, k=1.5)
    lanes = Lanes(Lattice(shape, boundary))
    e = np.empty_like(a)
    found, left = lanes.solve(a, e, 1 if boundary == "periodic" else 0, 2e-10)
    assert not left.size and not lanes.respond(a * e * np.log(a), e).size
    small, left = lanes.solve(1e-22 * a, None, 1 if boundary == "periodic" else 0, FOR_ENERGY)
    assert not left.size
    np.testing.assert_allclose(small, 1e-22 * found, rtol=PROMISE)


def test_a_wide_law_stays_in_the_lanes_at_the_tolerance_of_gradients():
    a = fields((8, 8, 8), 64, k=0.67)
    _, left = Lanes(Lattice((8, 8, 8))).solve(a, np.empty_like(a), 0, 2e-10)
    assert len(left) <= 4


def test_layers_and_uniform_fields():
    rng = np.random.default_rng(2)
    layers = np.array([np.where(rng.random(12) < 0.3, 10.0**-power, 1) for power in range(10) for _ in range(3)])
    a = np.broadcast_to(layers[:, None, :, None, None], (30, 3, 12, 5, 6)).reshape(30, -1)
    found = in_lanes(Lattice((12, 5, 6))).solve(a)
    np.testing.assert_allclose(found, 1 / np.mean(1 / layers, axis=1), rtol=PROMISE)


def test_digits_depend_on_neither_the_batch_nor_the_neighbours():
    shape = (8, 8, 6)
    a = np.concatenate([fields(shape, 7, k, share) for k, share in ((15, 1), (1.5, 1), (1, 0.5), (0.4, 1), (1, 0.3))])
    corrector = in_lanes(Lattice(shape))

    def solved(a):
        e, response = np.empty_like(a), np.empty_like(a)
        permeability = corrector.solve(a, e)
        corrector.respond(a * e * np.sqrt(a), response)
        return np.column_stack([permeability, e, response])

    together = solved(a)
    order = np.random.default_rng(3).permutation(len(a))
    np.testing.assert_array_equal(solved(a[order]), together[order])
    np.testing.assert_array_equal([solved(field[None])[0] for field in a], together)


@pytest.mark.parametrize("fault", [-1e-3, np.nan, np.inf])
def test_what_is_no_conductance_is_named(fault):
    a = fields((8, 8, 8), 3, k=15)
    a[1, 700] = fault
    with pytest.raises(InputError, match="finite and not negative"):
        in_lanes(Lattice((8, 8, 8))).solve(a)


@pytest.mark.parametrize("shape", [(12, 12, 12), (24, 24, 24)])
def test_noise_is_the_same_across_the_ends_of_its_batches(shape):
    noise = Noise(Lattice(shape), seed=1, stream=0)
    members = range(2, 4 + 2 * batch_size(Lattice(shape)))
    for draw in (lambda some: noise.normal(some, 0, 3, range(shape[0])), lambda some: noise.uniform(some, 2)):
        np.testing.assert_array_equal(draw(members), [draw(range(m, m + 1))[0] for m in members])


@pytest.mark.parametrize("estimator", ["sample", "coupled"])
@pytest.mark.parametrize("medium", [{}, {"coordination": 4}, {"correlation": 1.5}, {"quantity": "cell"}])
def test_a_run_has_the_figures_of_one_field_at_a_time(monkeypatch, estimator, medium):
    def run():
        law = "weibull:scale=1,shape=1.5"
        return hpchomog.forward(size="8x8x8", law=law, estimator=estimator, realizations=6, **medium)

    found = run()
    monkeypatch.setattr("hpchomog.solvers.settings.SolverSettings.has_lanes", lambda *_: False)
    expected = run()
    assert found.mean.value != expected.mean.value  # or the lanes had no part in it
    assert (found.mean.value, found.relvar.value) == pytest.approx(
        (expected.mean.value, expected.relvar.value), rel=1e-4
    )
