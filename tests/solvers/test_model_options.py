"""Factors, bounds, sums of penalties, several targets and counts, in every combination."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from reference import BOUNDS, LOSSES, PENALTIES, REGRESSION, SUMS, Case
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import GraphPenalty, GroupPenalty, PDClassifier, PDRegressor, regularization_path
from pdsolvers.graphs import grid_graph
from pdsolvers.solvers import Newton
from pdsolvers.solvers.registry import SOLVERS

ORACLE_ERROR = 1e-8  # relative, of cvxpy's optimum


def chooser(*seed):
    rng = np.random.default_rng(seed)
    return lambda *options: options[rng.integers(len(options))]


def draw_case(seed, **fixed):
    """Return a tall case, so that the free features cannot explain y alone."""
    choose = chooser(seed, 1)
    loss = choose(*LOSSES, "poisson", "squared_error")
    l1, l2 = choose((0.003, 0.0), (0.03, 0.0), (0.0, 0.01), (0.01, 0.01))
    options = choose(0.003, 0.03, 0.3), choose(True, True, False), 2 * seed + 2, choose(0, 1)
    extras = choose(False, True), choose(*BOUNDS), choose(1, 3) if loss in REGRESSION else 1
    return replace(Case(loss, choose(*PENALTIES, *SUMS), l1, l2, *options, *extras), **fixed)


def assert_honest(case, model):
    (lower, upper), coef = case.bounds, np.atleast_2d(model.coef_)
    assert ((lower <= coef) & (coef <= upper)).all()
    assert not coef[:, case.penalty_factor == np.inf].any()
    assert model.objective_ == pytest.approx(case.objective(model), rel=ORACLE_ERROR)
    assert model.objective_ - model.dual_gap_ <= case.optimum * (1 + ORACLE_ERROR)


def assert_certified(case, model):
    assert_honest(case, model)
    assert model.dual_gap_ <= model.tol * model.objective_


@pytest.mark.parametrize("seed", range(100))
def test_the_default_solver_agrees_with_cvxpy_and_is_honest_when_cut_short(seed):
    case, convert = draw_case(seed), (np.asarray, np.asfortranarray, sp.csr_matrix)[seed % 3]
    assert_certified(case, case.fit(convert))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        assert_honest(case, case.fit(convert, max_iter=1 + seed % 5))


@pytest.mark.parametrize("solver", sorted(set(SOLVERS) - {"auto", "direct"}))
@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("penalty_factor", {"factors": True}),
        ("bounds", {"bounded": "mixed"}),
        ("targets", {"targets": 3, "penalty": "latent group", "l1": 0.0}),
    ],
)
def test_a_named_solver_takes_what_it_declares_and_refuses_the_rest(solver, extra, options):
    takes = SOLVERS[solver]().capabilities
    penalty = {"penalty": "graph"} if solver == "active_set" else {}
    case = Case("squared_error", **penalty | options)
    if any(extra in name for name in takes.extras):
        assert_certified(case, case.fit(solver=solver, max_iter=100_000))
    else:
        with pytest.raises(ValueError, match=r"does not take.*newton"):
            case.fit(solver=solver)


@pytest.mark.parametrize("penalty", SUMS)
@pytest.mark.parametrize("solver", ["sdca", "newton", "sdca_admm", "asvrg_admm", "rbpd"])
def test_sums_under_named_solvers(solver, penalty):
    case = Case("log_loss", penalty)
    if "latent" in penalty and "latent group" not in SOLVERS[solver]().capabilities.penalties:
        with pytest.raises(ValueError, match="does not take latent group"):
            case.fit(solver=solver)
    else:
        assert_certified(case, case.fit(solver=solver, max_iter=100_000))


@pytest.mark.parametrize("seed", range(100, 125))
def test_paths_and_warm_starts(seed):
    case = draw_case(seed)
    (X, y, weights), model = case.data, case.estimator(warm_start=True)
    path = regularization_path(model, X, y, strengths=5, min_ratio=0.03, sample_weight=weights)
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()
    for strength, objective in zip(path.strengths[::-2], path.objectives[::-2], strict=True):
        assert objective == pytest.approx(replace(case, **{path.param: strength}).optimum, rel=2e-6)
        model.set_params(**{path.param: strength}).fit(X, y, weights)
        assert model.objective_ == pytest.approx(objective, rel=2e-6)
    assert len(model.fit(X, y, weights).history_) <= case.targets


@pytest.mark.parametrize("seed", range(200, 220))
def test_dask(seed):
    da = pytest.importorskip("dask.array")
    case = draw_case(seed)
    (X, y, weights), model = case.data, case.estimator(tol=1e-5)
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        model.fit(*(da.from_array(a, (40, *a.shape[1:])) for a in (X, y, weights)))
        assert_certified(case, model)
        lazy = da.from_array(X, (25, -1))
        np.testing.assert_allclose(model.predict(lazy).compute(), model.predict(X))
        assert model.score(lazy, y) == pytest.approx(model.score(X, y))


def wide_problem(seed, side=25):
    """Return a case that is wide enough for reductions, or has an identity matrix for X."""
    choose, rng, p = chooser(seed, 2), np.random.default_rng(seed), side**2
    loss = choose("squared_error", "squared_error", "poisson", "log_loss", "huber")
    X = rng.normal(size=(60, p)) + 0.5 * rng.normal(size=(60, 1))
    hollow = sp.csr_matrix(X * (rng.random(X.shape) < 0.2) * (np.arange(p) % 4 == 0))
    X = choose(X, X, sp.csr_matrix(X * (rng.random(X.shape) < 0.1)), hollow, sp.identity(p).tocsr())
    signal = X @ np.repeat([1.0, 0, -1, 0, 0], p // 5)
    targets = choose((), (2,)) if loss != "log_loss" else ()
    y = (signal / signal.std() + 0.5 * rng.normal(size=(*targets, len(signal)))).T
    runs, grid = np.arange(p).reshape(-1, 5), GraphPenalty(grid_graph((side, side)))
    windows = [*runs, *(runs[:-1] + 2)]
    groups = (
        GroupPenalty(runs.tolist()),
        GroupPenalty(windows),
        GroupPenalty(windows, None, "latent"),
    )
    penalty = choose(None, grid, GraphPenalty("chain"), *groups, [groups[0], grid])
    factors = rng.permutation(np.append([0, 0, np.inf], rng.uniform(0.3, 3, p - 3)))
    lower = np.where(rng.random(p) < 0.5, -np.inf, -0.02)
    options = {"bounds": choose(None, (0, None), (-0.02, 0.05), (lower, None)), "random_state": 0}
    options |= {"penalty_factor": choose(None, factors), "fit_intercept": choose(True, False)}
    unit = abs(X.T @ (y - y.mean(axis=0))).max() / len(y)
    options |= {"l1": unit * choose(0.05, 0.1 * (not penalty)), "l2": unit * choose(0.0, 0.01)}
    options |= {"penalty": penalty, "alpha": 0.1 * unit * bool(penalty)}
    if loss == "log_loss":
        return PDClassifier(loss, **options | {"l2": 0.01 * unit, "penalty_factor": None}), X, y > 0
    return PDRegressor(loss, **options), X, np.exp(y / 2) if loss == "poisson" else y


@pytest.mark.parametrize("seed", range(40))
def test_reductions_agree_with_a_fit_of_the_whole_problem(seed):
    model, X, y = wide_problem(seed)
    whole = clone(model).set_params(solver=Newton(working_set=False)).fit(X, y)
    assert model.fit(X, y).objective_ == pytest.approx(whole.objective_, rel=2e-6)
    assert model.dual_gap_ <= 1e-6 * model.objective_
    param = "alpha" if model.penalty else "l1"
    strengths = getattr(model, param) * np.array([2, 1.5, 1.2, 1])
    path = regularization_path(model, X, y, param=param, strengths=strengths)
    assert path.objectives[-1] == pytest.approx(whole.objective_, rel=2e-6)
    if model.bounds:
        assert (path.coefs >= model.bounds[0]).all()
