"""How `auto` goes from one method to another, by counted work."""

from math import inf

import numpy as np
import pytest
import scipy.sparse as sp

from pdsolvers import OverlappingGroupLassoClassifier, PDLogisticRegression
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.progress import Progress
from pdsolvers.solvers.race import Entrant, Race
from pdsolvers.solvers.reductions.base import ReducedRun


class Linear(Run):
    """A run whose step costs one unit, and divides the error, which is its point, by `rate`."""

    def __init__(self, method, rate, error, floor=0.0):
        self.method, self.rate, self.estimate, self.floor = method, rate, error, floor
        self.progress = Progress(1.0)

    def step(self):
        self.spent, self.estimate = self.spent + 1, self.estimate / self.rate
        self.progress.record(self.spent, self.estimate)
        self.stalled = self.estimate < self.floor

    def point(self):
        return self.estimate

    def work_to_go(self):
        return self.progress.to_go()


def entrant(name, forecast, rate, floor=0.0):
    return Entrant(name, forecast, lambda error: Linear(name, rate, error, floor))


def turns(*entrants):
    """Return the method of each step, until the error is small."""
    race, methods = Race(entrants, 1.0), []
    while not race.stalled and race.point() > 1e-8:
        race.step()
        methods.append(race.method)
    return "".join(methods)


@pytest.mark.parametrize("rate", [1.01, 1.5, 3])
def test_a_linear_rate_is_forecast_exactly(rate):
    run = Linear("a", rate, 1.0)
    for _ in range(6):
        run.step()
    assert run.work_to_go() == pytest.approx(np.log(1e8) / np.log(rate) - 6)


def test_an_error_that_falls_as_a_power_is_forecast_too():
    progress = Progress(1.0)
    for step in range(1, 201):
        progress.record(step, 1e-8 * (2000 / step) ** 2)
    assert progress.to_go() == pytest.approx(1800, rel=0.1)


@pytest.mark.parametrize("rate", [1, 1.0001])
def test_a_run_that_would_not_end_has_no_forecast(rate):
    run = Linear("a", rate, 1.0)
    for _ in range(6):
        run.step()
    assert run.work_to_go() == inf


def test_a_method_that_is_on_course_keeps_going():
    assert set(turns(entrant("b", 80, 2), entrant("a", 10, 1.4))) == {"a"}


def test_a_slow_method_hands_over_its_point_after_an_eighth_of_the_next_ones_work():
    assert turns(entrant("a", 10, 1.1), entrant("b", 80, 2)) == 10 * "a" + 26 * "b"


def test_a_method_is_called_back_if_the_next_proves_slower_still():
    methods = turns(entrant("a", 10, 1.1), entrant("b", 80, 1.01))
    assert methods.count("a") == np.ceil(np.log(1e8) / np.log(1.1))
    assert 0 < methods.count("b") < methods.count("a") / 7


def test_only_the_last_methods_stall_ends_the_race():
    assert turns(entrant("a", 1, 10, 0.05), entrant("b", 80, 10, 5e-4)) == "aabb"


def test_a_wide_softmax_on_raw_counts_stays_with_sdca():
    rng = np.random.default_rng(0)
    y, lengths = np.arange(1500) % 5, np.exp(rng.normal(size=(1500, 1)))
    topics = rng.dirichlet(np.full(3000, 2.0), 5) / np.arange(5, 3005)
    X = sp.csr_matrix(rng.poisson(40 * lengths * (topics / topics.sum(axis=1)[:, None])[y]))
    assert set(PDLogisticRegression().fit(X, y).history_["solver"]) == {"sdca"}


def test_a_sum_of_tangled_groups_at_a_weak_strength_stays_on_working_sets(monkeypatch):
    rng = np.random.default_rng(0)
    X, chances = rng.normal(size=(150, 5000)), rng.pareto(2, 5000) + 0.2
    groups = [rng.choice(5000, 60, False, chances / chances.sum()) for _ in range(800)]
    groups.append(np.setdiff1d(np.arange(5000), np.concatenate(groups)))
    y, sizes, enter = X[:, groups[0]].sum(axis=1) > 0, [], ReducedRun.enter

    def recorded(run, small):
        sizes.append(small.problem.p)
        enter(run, small)

    monkeypatch.setattr(ReducedRun, "enter", recorded)
    model = OverlappingGroupLassoClassifier(groups, alpha=3e-4).fit(X, y)
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert max(sizes) < 2500
