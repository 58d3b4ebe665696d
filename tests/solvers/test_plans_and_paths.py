"""The plan for a problem, and paths that resume."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from pdsolvers import GraphPenalty, GroupPenalty, PDClassifier, PDRegressor, regularization_path
from pdsolvers.model_selection.pipelines import FinalFit
from pdsolvers.model_selection.walker import Walker
from pdsolvers.solvers import SDCA
from pdsolvers.solvers.contraction.starter import OnFusedSets

CHAIN = GraphPenalty("chain")
WINDOWS = GroupPenalty([range(start, start + 5) for start in range(0, 445, 3)])


def sample(n, p, targets="one"):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    z = X[:, :8].sum(axis=1) + rng.normal(size=n)
    return X, {"one": z, "two": np.c_[z, X[:, 9] - z], "classes": np.digitize(z, [-1, 1])}[targets]


def walker_of(model, param, X, y):
    return Walker(FinalFit(clone(model), X, y, None), param)


@pytest.mark.parametrize(
    ("model", "p", "plan"),
    [
        (PDRegressor(), 10, "newton on one Gram matrix"),
        (PDRegressor("huber"), 10, "newton on the whole problem"),
        (PDRegressor(l1=0.1), 450, "bcd; if need be, newton or sdca on working sets"),
        (PDRegressor(penalty=CHAIN), 600, "active_set, then newton or sdca on fused sets"),
        (PDRegressor(l1=0.5, solver="sdca"), 450, "sdca on working sets"),
        (
            PDRegressor(l1=0.5, l2=1, solver=SDCA(working_set=False)),
            450,
            "sdca on the whole problem",
        ),
    ],
)
def test_verbose_prints_the_plan(model, p, plan, capsys):
    clone(model).set_params(verbose=1).fit(*sample(40, p, "two"))
    assert capsys.readouterr().err.count(f"Plan: {plan}.") == 1


def test_a_path_prints_its_plan_once(capsys):
    regularization_path(PDRegressor(l1=1), *sample(40, 10), strengths=5, verbose=1)
    shown = capsys.readouterr().err
    assert shown.count("Plan: ") == 1
    assert "bcd on batches of strengths" in shown


@pytest.mark.parametrize(
    ("model", "param", "shape", "stretches"),
    [
        (PDRegressor(l1=1, l2=0), "l1", (40, 450, "two"), True),
        (PDRegressor(l1=1, n_jobs=2), "l1", (40, 450, "two"), True),
        (PDClassifier("squared_hinge", l1=1, n_jobs=2), "l1", (40, 450, "classes"), True),
        (PDClassifier("hinge", l1=1), "l1", (30, 450, "classes"), True),
        (PDRegressor(), "l2", (200, 12), True),
        (PDRegressor(penalty=WINDOWS), "alpha", (30, 450), True),
        (PDRegressor(penalty=CHAIN), "alpha", (30, 600), False),
        (PDClassifier("hinge", CHAIN, l2=0.01, n_jobs=2), "alpha", (60, 12, "classes"), False),
    ],
)
def test_a_path_resumes_in_either_direction(model, param, shape, stretches, request):
    (X, y), threads = sample(*shape), threading.active_count()
    calls = [[0.5], [0.4, 0.3, 0.2], [], [0.1], [0.15, 0.25], [2.0, 2.0], [0.05, 0.6]]
    cold = {v: clone(model).set_params(**{param: v}).fit(X, y) for call in calls for v in call}
    if stretches:
        request.getfixturevalue("no_single_fits")
    walker = walker_of(model, param, X, y)
    for values in calls:
        for value, complaint in zip(values, walker.walk(values), strict=True):
            assert not complaint
            assert_allclose(walker.model.objective_, cold[value].objective_, rtol=2e-6)
            assert threading.active_count() <= threads


def test_a_walk_may_be_left_unfinished():
    model, (X, y) = PDRegressor(l1=1, l2=0), sample(40, 450)
    walker = walker_of(model, "l1", X, y)
    next(walker.walk([0.5, 0.4, 0.3, 0.2, 0.1]))
    assert not walker.fit(0.45)
    cold = model.set_params(l1=0.45).fit(X, y)
    assert walker.model.objective_ == pytest.approx(cold.objective_, rel=2e-6)


def test_several_targets_go_on_to_a_strength_of_zero():
    model, (X, y) = PDRegressor(l1=1), sample(40, 10, "two")
    path = regularization_path(model, X, y, strengths=[0.1, 0.03, 0])
    assert path.objectives[-1] == pytest.approx(model.set_params(l1=0).fit(X, y).objective_)


def test_one_starter_serves_a_path_and_sees_each_solution(monkeypatch):
    calls, start = [], OnFusedSets.start

    def record(self, problem, point, previous, method):
        calls.append((self, previous))
        return start(self, problem, point, previous, method)

    monkeypatch.setattr(OnFusedSets, "start", record)
    model, strengths = PDRegressor(penalty=CHAIN), [0.5, 0.4, 0.3, 0.2]
    path = regularization_path(model, *sample(30, 600), strengths=strengths)
    starters, solutions = zip(*calls, strict=True)
    assert len(set(starters)) == 1
    assert solutions[0] is None
    assert np.array_equal([point.coef[:-1, 0] for point in solutions[1:]], path.coefs[:-1])
