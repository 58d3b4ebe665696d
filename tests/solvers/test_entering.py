"""Which violators enter a working set."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pdsolvers import PDRegressor
from pdsolvers.solvers.common.entering import among_largest, largest_within
from pdsolvers.solvers.reductions.working_set import WorkingSet

SCORES = np.array([9.0, 1.0, 5.0, 3.0, 7.0, 5.0])


@pytest.mark.parametrize(
    ("budget", "costs", "expected"),
    [(2, None, {2, 4}), (9, None, {1, 2, 3, 4}), (4, [1, 1, 2, 1, 3, 1], {2, 4})],
)
def test_the_best_candidates_enter_until_the_budget_is_used(budget, costs, expected):
    costs = costs and np.array(costs)
    assert set(largest_within(np.arange(1, 5), SCORES, budget, costs)) == expected


def test_ties_enter_together():
    assert_array_equal(among_largest(SCORES, 3), SCORES >= 5)
    assert_array_equal(among_largest(SCORES, 2), SCORES >= 7)
    assert among_largest(SCORES, 7).all()


def test_the_first_working_set_is_small_and_has_the_features_that_matter(monkeypatch):
    sets, reduce = [], WorkingSet.reduce

    def record(self, exhausted):
        reduced = reduce(self, exhausted)
        sets.append(set(self.columns))
        return reduced

    monkeypatch.setattr(WorkingSet, "reduce", record)
    X = np.random.default_rng(0).normal(size=(100, 800))
    PDRegressor(l1=0.05, solver="newton").fit(X, X[:, [5, 300, 799]].sum(axis=1))
    assert len(sets[0]) == 100
    assert sets[0] >= {5, 300, 799}
