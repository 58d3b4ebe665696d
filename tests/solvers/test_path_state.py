"""What a path keeps from one strength to the next, and what it must bring up to date."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sparse_problems import Sparse

from pdsolvers import GraphPenalty, PDRegressor, regularization_path
from pdsolvers.solvers import Newton, bundle
from pdsolvers.solvers.contraction.partition import Partition
from pdsolvers.solvers.contraction.starter import OnFusedSets
from pdsolvers.solvers.path import Path


def chain_path(strengths, **options):
    X = np.random.default_rng(0).normal(size=(30, 200))
    model = PDRegressor(penalty=GraphPenalty("chain"), **options)
    return regularization_path(model, X, X[:, :50].sum(axis=1), strengths=strengths)


@pytest.fixture
def starts(monkeypatch):
    """Record the arguments of each start on fused sets."""
    calls, start = [], OnFusedSets.start

    def record(self, problem, point, previous, method):
        calls.append((problem, point, previous, method))
        return start(self, problem, point, previous, method)

    monkeypatch.setattr(OnFusedSets, "start", record)
    return calls


@pytest.mark.usefixtures("no_single_fits")
def test_a_lasting_working_set_follows_l2(monkeypatch):
    case, strengths = Sparse("squared_error", "sum", n=20, p=450), [0.3, 0.2, 0.1]
    X, y, _ = case.data
    path = regularization_path(case.estimator(0.1), X, y, param="l2", strengths=strengths)
    monkeypatch.undo()
    whole = case.estimator(0.1, solver=Newton(working_set=False))
    cold = [whole.set_params(l2=l2).fit(X, y).objective_ for l2 in strengths]
    assert_allclose(path.objectives, cold, rtol=2e-6)


def test_the_carried_duals_shrink_with_their_strength(starts, monkeypatch):
    solutions, fit = [], Path._fit
    monkeypatch.setattr(Path, "_fit", lambda *args: solutions.append(fit(*args)) or solutions[-1])
    chain_path([0.4, 0.1], l1=0.01)
    solved, (_, _, carried, _) = solutions[0].point, starts[1]
    assert np.abs(solved.structure_dual).max() == pytest.approx(0.4)
    assert_allclose(carried.structure_dual, solved.structure_dual / 4)
    assert_array_equal(carried.l1_dual, solved.l1_dual)


def test_a_partition_is_kept_only_for_the_solution_that_it_holds(starts):
    chain_path([0.4, 0.3, 0.2])
    first, second, third = starts[:3]
    starter = OnFusedSets()
    starter.start(*first)
    partition = starter.partition
    starter.start(*second)
    assert starter.partition is partition

    # Another method has solved the problem in between, so the partition is out of date.
    problem, point, previous, method = third
    elsewhere = replace(previous, solved_at=problem.strengths)
    starter.start(problem, point, elsewhere, method)
    assert_array_equal(starter.partition.point(None, {}).coef, previous.coef)


@pytest.mark.parametrize(("budget", "expected"), [(2**28, 1), (1000, 3)])
def test_a_partition_outlives_a_strength_only_within_the_budget(budget, expected, monkeypatch):
    built, build = [], Partition.__init__
    monkeypatch.setattr(Partition, "__init__", lambda *args: built.append(1) or build(*args))
    monkeypatch.setattr(bundle, "column_budget", lambda design: budget)
    chain_path([0.4, 0.3, 0.2])
    assert len(built) == expected
