"""Fortran-ordered and CSC data, and folds that share X."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import check_scoring
from sklearn.model_selection import ShuffleSplit
from sparse_problems import LOSSES, Sparse

from pdsolvers import PathSearchCV, PDRegressor, regularization_path
from pdsolvers._threads import Workers
from pdsolvers.model_selection import dataset, folds
from pdsolvers.problem.designs.columns import column_design

LAYOUTS = {
    "fortran": np.asfortranarray,
    "fortran32": lambda X: np.asfortranarray(X, np.float32),
    "csc": sp.csc_matrix,
    "frame": lambda X: pd.DataFrame(np.asfortranarray(X)),
}


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", ["fortran", "fortran32", "csc"])
@pytest.mark.parametrize("shift", [0, 1e6])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_products_by_columns(layout, shift, fit_intercept):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(70, 3000)) + shift).astype(np.float32).astype(np.float64)
    X *= rng.random(X.shape) < (0.3 if layout == "csc" else 1)
    weights = rng.dirichlet(np.ones(70))
    design, _ = column_design(LAYOUTS[layout](X), weights, fit_intercept, Workers())
    assert_allclose(design.offset, (fit_intercept and layout != "csc") * (weights @ X), atol=1e-8)
    whole = np.column_stack([X - design.offset, np.full(70, fit_intercept)])
    coef, duals, close = rng.normal(size=(3001, 2)), rng.normal(size=(70, 2)), {"rtol": 1e-9}
    assert_allclose(design.multiply(coef), whole @ coef, **close)
    assert_allclose(design.accumulate(duals), whole.T @ duals, **close)
    assert_allclose(design.moments(weights)[1], weights @ whole**2, **close)
    assert "X" not in vars(design)
    assert_allclose(design.gather(np.arange(5)), whole[:5], **close)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("penalty", ["lasso", "latent", "sum"])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("design", "n", "p"), [("one-hot", 30, 500), ("uncentred", 200, 50)])
def test_the_same_fit_and_path(layout, penalty, loss, design, n, p):
    case = Sparse(loss, penalty, design, n, p)
    X, y, _ = case.data
    X[:] = X.astype(np.float32)
    given, model = LAYOUTS[layout](X), case.estimator(0.02)
    objectives = [model.fit(data, y).objective_ for data in (X, given)]
    objectives.append(regularization_path(model, given, y, strengths=[0.04, 0.02]).objectives[1])
    assert_allclose(objectives, objectives[0], rtol=1e-6)
    assert_array_equal(given.toarray() if layout == "csc" else given, X)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_x_is_not_copied(layout):
    rng = np.random.default_rng(0)
    X = rng.random((600, 8000)) * (rng.random((600, 8000)) < 0.8)
    y, given, model = X[:, :5].sum(axis=1), LAYOUTS[layout](X), PDRegressor(l1=0.02, l2=0)
    assert peak_bytes(lambda: model.fit(given, y)) < X.nbytes / 3
    grid = {"strengths": 4, "min_ratio": 0.2}
    assert peak_bytes(lambda: regularization_path(model, given, y, **grid)) < X.nbytes / 3


def test_folds_on_threads_do_not_copy_x():
    X = np.random.default_rng(0).normal(size=(600, 8000))
    model = PDRegressor(l1=1, l2=0)
    search = PathSearchCV(model, strengths=4, min_ratio=0.2, n_jobs=2)
    assert peak_bytes(lambda: search.fit(X, X[:, :5].sum(axis=1))) < X.nbytes / 2
    assert np.count_nonzero(search.best_estimator_.coef_[:5]) == 5


@pytest.mark.parametrize("convert", [np.asarray, sp.csc_matrix])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("loss", "scoring"),
    [("squared_error", None), ("log_loss", "roc_auc"), ("softmax", "neg_log_loss")],
)
def test_folds_in_place_score_as_copies_do(loss, scoring, weighted, convert, monkeypatch):
    monkeypatch.setattr(dataset, "LARGE_DATA", 0)
    monkeypatch.setattr(folds, "SCORING_ENTRIES", 150)
    case = Sparse(loss, "elastic net", n=80, p=12)
    (X, y, weights), model = case.data, case.estimator(tol=1e-12)
    if loss == "softmax":
        model.set_params(class_weight="balanced")
    splits = list(ShuffleSplit(2, test_size=0.3, random_state=0).split(X))
    splits.append((np.append(splits[0][0], splits[0][0][:9]), splits[0][1]))  # repeats count
    options = {"scoring": scoring, "cv": splits, "return_train_score": True}
    grid, params = {"l1": [0.1, 0.01, 0.03]}, {"sample_weight": weights} if weighted else {}
    path = PathSearchCV(model, grid, **options).fit(convert(X), y, **params)
    for k, (train, test) in enumerate(splits):
        for index, l1 in enumerate(grid["l1"]):
            own = [weights[rows] if weighted else None for rows in (train, test)]
            model.set_params(l1=l1).fit(X[train], y[train], own[0])
            for name, rows, rows_weights in ("train", train, own[0]), ("test", test, own[1]):
                expected = check_scoring(model, scoring)(
                    model, X[rows], y[rows], sample_weight=rows_weights
                )
                found = path.cv_results_[f"split{k}_{name}_score"][index]
                assert found == pytest.approx(expected, abs=1e-6)
