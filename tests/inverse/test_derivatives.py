"""Exact derivatives against finite differences, on a fixed sample."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import hpchomog
from hpchomog.commands.fit import FitOptions, fit_settings
from hpchomog.estimators.realizer import Realizer, Workspace
from hpchomog.estimators.sampling import ESTIMATORS
from hpchomog.estimators.simulator import Simulator
from hpchomog.inverse.problem import predict
from hpchomog.model.law_text import parse_law
from hpchomog.solvers.settings import SolverSettings
from hpchomog.solvers.slab import Slab

ALL = {"unknowns": "scale,shape,correlation"}
CLOSED = {"unknowns": "scale,shape,coordination"}
WIDE = "weibull:scale=1,shape=1.2"
CASES = [
    {"size": 2000, "estimator": "chain", "law": "weibull:scale=1.1,shape=12"},
    {"size": 30, "estimator": "coupled"},
    {"size": "5x4", "estimator": "sample", "boundary": "reservoir"},
    {"size": "3x4x3", "estimator": "coupled", "law": "lognormal:median=2,sigma=0.5"},
    {"size": "40x33", "estimator": "coupled"},
    {"size": "40x33", "estimator": "coupled", "law": "weibull:scale=1,shape=1"},
    {"size": "8x9x7", "estimator": "sample", "law": "gamma:scale=1,shape=7"},
    {"size": "6x6", "estimator": "coupled", "law": "truncated-weibull:scale=1,shape=2,min=0.1,max=2"},
    {"size": "6x6", "estimator": "coupled", "law": stats.fisk(9.0)},
    {"size": "10x9", "estimator": "coupled", "correlation": 1.3, **ALL},
    {"size": "5x4x6", "estimator": "sample", "correlation": 0.7, **ALL},
    {"size": "9x8", "estimator": "weighted", "correlation": 2.5, **ALL},
    {"size": "3x4x3", "estimator": "weighted", "law": WIDE, "boundary": "sealed", "axis": "y"},
    {"size": "90x90", "compute_size": 16, "estimator": "coupled", "boundary": "reservoir"},
    {"size": "40x33", "estimator": "coupled", "law": WIDE, "coordination": 3.3},
    {"size": "14x13", "estimator": "coupled", "law": WIDE, "coordination": 3.3, **CLOSED},
    {"size": "6x7x5", "estimator": "sample", "law": "lognormal:median=1,sigma=0.6", "coordination": 3.1}
    | {"unknowns": "sigma,coordination", "boundary": "reservoir"},
    {"size": "6x6", "estimator": "sample", "law": WIDE, "coordination": 3.5, "correlation": 0.9}
    | {"unknowns": "shape,correlation,coordination"},
    {"size": "40x33", "estimator": "coupled", "boundary": "sealed", "axis": "y"},
    {"size": "8x9x7", "estimator": "coupled", "boundary": "dirichlet", "axis": "z"},
    {"size": "5x4x6", "estimator": "sample", "boundary": "sealed", "law_z": "weibull:scale=0.9"},
    {"size": "6x5", "estimator": "coupled", "law_y": "weibull:shape=3", "boundary": "dirichlet"},
    {"size": "6x5", "estimator": "coupled", "law_y": "uniform:low=1,high=2", "unknowns": "shape,low_y,high_y"},
    {"size": "6x6", "estimator": "coupled", "law": WIDE, "law_y": "weibull:shape=2", "coordination": 3.3}
    | {"unknowns": "shape,shape_y,coordination"},
    {"size": "9x8", "estimator": "coupled", "correlation": "1.3x0.7", "unknowns": "shape,correlation,correlation_y"},
    {"size": "6x5", "estimator": "coupled", "quantity": "cell", "boundary": "dirichlet", "correlation": 1.1}
    | {"unknowns": "shape,correlation"},
    {"size": "40x33", "estimator": "coupled", "quantity": "cell", "boundary": "sealed"},
    {"size": "3x4x3", "estimator": "sample", "quantity": "cell"},
    {"size": "64x64", "compute_size": 16, "estimator": "sample", "correlation": "3x2", **ALL},
    *(
        {"size": "64x64", "compute_size": 16, "estimator": "coupled", "correlation": length, **ALL}
        for length in (0.8, 3, 11)
    ),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['estimator']}-{case['size']}")
def test_gradient_and_hessian(case, monkeypatch):
    given = {"law": "weibull:scale=1.3,shape=5", "mean": 1, "relvar": 0.1, "realizations": 6}
    given["formation_factor"] = None if "quantity" in case else 1
    settings, workspace = fit_settings(FitOptions(**given | case, solver="builtin").checked()), Workspace(Slab())
    problem = settings.problem
    simulator = Simulator(
        settings.simulation,
        lambda task, count: ESTIMATORS[task.estimator].rows(Realizer(task, workspace), range(count)),
    )
    x = np.log([problem.model.medium.parameters[name] for name in problem.unknowns])
    model, h = partial(predict, problem, simulator, plan=simulator.first_plan(problem.model.medium)), 2e-3
    at = model(x, order=2)
    np.testing.assert_allclose(model(x).jacobian, at.jacobian, atol=1e-12)
    if "coordination" in problem.unknowns:
        h = 4e-6  # or an edge would pass through the whole of its closing within one step
        monkeypatch.setattr(SolverSettings, "has_lanes", lambda *_: False)  # so short a step needs exact solves
    for i, step in enumerate(h * np.eye(x.size)):
        above, below = model(x + step), model(x - step)
        np.testing.assert_allclose(at.jacobian[:, i], (above.values - below.values) / (2 * h), rtol=3e-4, atol=3e-4)
        hessians = [jet.hessian(x.size)[i] for jet in at.logs]
        np.testing.assert_allclose(hessians, (above.jacobian - below.jacobian) / (2 * h), rtol=3e-3, atol=3e-3)


@pytest.mark.parametrize("text", ["weibull:scale=2,shape=1.5", "lognormal:median=3,sigma=0.7"])
def test_closed_form_derivatives_of_the_laws(text):
    assert max(parse_law(text, False)[0].check_derivatives().values()) < 1e-9


def test_a_wrong_derivative_is_refused():
    class Careless(hpchomog.Law):
        def radius(self, g):
            return self.scale * np.exp(self.width * g)

        def derivative(self, g, name):
            return np.ones_like(g) if name == "scale" else g

    law = Careless(scale=1, width=0.2)
    assert law.check_derivatives()["scale"] < 1e-9 < 1 < law.check_derivatives()["width"]
    with pytest.raises(hpchomog.InputError, match="derivative in 'width'"):
        hpchomog.forward(size=4, law=law)
