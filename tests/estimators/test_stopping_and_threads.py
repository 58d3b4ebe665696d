"""The warning, Ctrl-C, and fits that run side by side."""

import _thread
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from linear import MODELS, assert_identical_fit, every_model, every_solver, make_data, tight
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from threadpoolctl import threadpool_info

from pdsolvers import GraphGuidedSVM
from pdsolvers.solvers import SDCA


@every_model
@every_solver
def test_warns_exactly_when_the_gap_exceeds_the_tolerance(model, solver):
    X, y = make_data(model, n_classes=3)
    outcomes = set()
    for max_iter, tol in [(1, 1e-12), (1, 1e-2), (1, 1.0), (3, 1e-3), (8, 1e-6), (10_000, 1e-6)]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fitted = tight(model, solver=solver, max_iter=max_iter, tol=tol).fit(X, y)
        exceeded = bool(np.any(fitted.dual_gap_ > tol * fitted.objective_))
        assert [warning.category for warning in caught] == [ConvergenceWarning] * exceeded
        assert 1 <= fitted.n_iter_ <= max_iter
        outcomes.add(exceeded)
    assert outcomes == {True, False}


def test_the_warning_gives_the_gap_and_points_at_the_caller():
    with pytest.warns(ConvergenceWarning, match="max_iter=1 .*Raise max_iter") as caught:
        model = tight(MODELS[1], max_iter=1).fit(*make_data())
    assert f"{model.dual_gap_:.3g}" in str(caught[0].message)
    assert caught[0].filename == __file__


@every_solver
def test_four_threads_equal_serial_fits(solver):
    def fit(model):
        return tight(model, solver=solver, tol=1e-6).fit(*make_data(model, n_classes=3, n=200))

    serial = list(map(fit, MODELS))
    limits = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for threaded, expected in zip(pool.map(fit, MODELS * 2), serial * 2, strict=True):
            assert_identical_fit(threaded, expected)
    assert threadpool_info() == limits


def test_learning_graphs_in_threads_silences_no_warning():
    X, y = make_data()
    model = tight(GraphGuidedSVM("glasso"), max_iter=1)
    with pytest.warns(ConvergenceWarning) as caught, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: tight(model).fit(X, y), range(12)))
    assert len(caught) == 12


def test_a_seed_leaves_the_global_generator_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    tight(MODELS[0], solver="sdca").fit(*make_data())
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


class Interrupted(SDCA):
    """Presses Ctrl-C after the first epoch on the first sample's class."""

    def start(self, problem, point, rng):
        run = super().start(problem, point, rng)
        if problem.data.y[0] > 0:
            step = run.step

            def step_and_interrupt():
                step()
                run.step = step
                _thread.interrupt_main()

            run.step = step_and_interrupt
        return run


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("fitted_before", [False, True])
def test_a_fit_after_ctrl_c(fitted_before, n_jobs):
    X, y = make_data(n_classes=3)
    model = GraphGuidedSVM("chain", l2=0.1, warm_start=True, random_state=0, n_jobs=n_jobs)
    untouched = tight(model, tol=model.tol)
    if fitted_before:
        model.fit(X, y), untouched.fit(X, y)
    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        model.set_params(solver=Interrupted(), alpha=0.02).fit(X, y)
    for thread in set(threading.enumerate()) - threads:
        thread.join(10)
        assert not thread.is_alive()
    if fitted_before:
        assert_identical_fit(model, untouched)
    else:
        with pytest.raises(NotFittedError):
            model.predict(X)
    model.set_params(solver="auto").fit(X, y)
    assert_identical_fit(model, untouched.set_params(alpha=0.02).fit(X, y))
