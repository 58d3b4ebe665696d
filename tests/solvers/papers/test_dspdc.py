"""DSPDC for the linear estimators, and FactorizedMatrix."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import Case
from sklearn.model_selection import GridSearchCV, cross_val_predict

from pdsolvers import (
    FactorizedMatrix,
    GraphGuidedSVM,
    OverlappingGroupLasso,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
)
from pdsolvers._kernels.methods import LinearDSPDC
from pdsolvers.datasets import make_factorized_classification
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.solvers import DSPDC

RNG = np.random.default_rng(0)
A = FactorizedMatrix(RNG.standard_normal((60, 4)) + 1, RNG.standard_normal((4, 9)))
TARGET = A @ RNG.standard_normal(9) + 2 * RNG.standard_normal(60)
LABELS = np.median(TARGET) < TARGET
CLASSES = TARGET.argsort().argsort() // 20
WEIGHTS = RNG.integers(4, size=60)


@pytest.mark.parametrize("sizes", [(1, 1), (1, 999), (7, 3), (999, 1), (999, 999)])
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(("loss", "intercept"), [("softmax", True), ("huber", False)])
def test_any_sampling_reaches_the_optimum_of_cvxpy(sizes, convert, loss, intercept):
    case = Case(loss, None, l2=0.02, fit_intercept=intercept)
    model = case.fit(convert, solver=DSPDC(*sizes), max_iter=10_000)
    assert model.objective_ == pytest.approx(case.optimum, rel=2e-6)


def test_the_steps_of_the_theorem_converge():
    case = Case("smooth_hinge", None, l2=0.02, fit_intercept=False)
    model = case.fit(solver=DSPDC(2, 2, adaptive=False), max_iter=10_000)
    assert model.objective_ == pytest.approx(case.optimum, rel=2e-6)


def test_steps_that_diverge_are_shortened(monkeypatch):
    monkeypatch.setattr("pdsolvers.solvers.papers.dspdc.steps.FIRST_SCALE", 100)
    case = Case("squared_error", None, l2=0.02)
    assert case.fit(solver="dspdc").objective_ == pytest.approx(case.optimum, rel=2e-6)


@pytest.mark.parametrize("layout", ["rows", "columns", "factors"])
def test_kernel_follows_algorithm_1(layout):
    (n, p), m, q, tau, sigma, theta, l1, l2 = A.shape, 3, 2, 0.01, 5.0, 2.5, 0.05, 0.1
    matrix, signs, rng = A.toarray(), 2.0 * LABELS - 1, np.random.default_rng(0)
    samples, coordinates = rng.permutation(n), rng.permutation(p)
    starts = rng.integers(n - m + 1, size=80), rng.integers(p - q + 1, size=80)

    x, x_bar, y = np.zeros(p), np.zeros(p), np.zeros(n)
    for first_sample, first_coordinate in zip(*starts, strict=True):
        i, j = samples[first_sample:][:m], coordinates[first_coordinate:][:q]
        new_x, new_y = x.copy(), y.copy()
        free = (matrix[i] @ x_bar - signs[i] + n / sigma * y[i]) / (1 + n / sigma)
        new_y[i] = signs[i] * (signs[i] * free).clip(-1, 0)
        free = x[j] - tau / n * (y + n / m * (new_y - y)) @ matrix[:, j]
        new_x[j] = np.sign(free) * (np.abs(free) - tau * l1).clip(0) / (1 + tau * l2)
        x, x_bar, y = new_x, x + (theta + 1) * (new_x - x), new_y

    factors = {"rows": (matrix, None), "columns": (None, matrix.T), "factors": (A.U, A.V.T)}
    rows = [None if f is None else MatrixDesign(f.copy(), False).rows for f in factors[layout]]
    coef, duals, link, u, v = (np.zeros((size, 1)) for size in (p + 1, n, n, n + 1, n + 1))
    loss = make_loss("smooth_hinge").kernel
    state = coef, duals, link, u, v
    kernel = LinearDSPDC(*rows, loss, signs, np.full(n, 1 / n), l1, l2, *state, 0.01, None)
    steps = np.full(n, n / sigma), np.full(p + 1, tau), n / m, theta
    buffers = np.zeros((m, 1)), np.zeros((q, 1)), np.zeros(q, np.int64)
    for span in np.s_[:33, 33:]:
        kernel.iterate(samples, starts[0][span], coordinates, starts[1][span], *steps, *buffers)
    assert x.any()
    assert_allclose(coef[:-1, 0], x, atol=1e-12)
    assert_allclose(duals[:, 0], y, atol=1e-12)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (PDClassifier(loss="smooth_hinge", l1=0.01, l2=0.01, solver="dspdc"), CLASSES),
        (PDLogisticRegression(C=0.3, solver=DSPDC(1, 1)), CLASSES),
        (PDRegressor(l1=0.1, l2=0.01, solver=DSPDC(50, 2)), TARGET),
        (PDLogisticRegression(l1_ratio=0.5), LABELS),
        (PDRegressor(loss="quantile", l1=0.01, l2=0.01), TARGET),
        (GraphGuidedSVM("chain", l2=0.01), LABELS),
        (GraphGuidedSVM("glasso", l2=0.01), LABELS),
        (OverlappingGroupLasso([[0, 1, 2], [2, 3], [5, 8]], alpha=0.1, l2=0.01), TARGET),
    ],
)
def test_factors_fit_like_their_product(model, y, intercept):
    model.set_params(fit_intercept=intercept, tol=1e-10, max_iter=10_000, random_state=0)
    dense = type(model)(**{**model.get_params(deep=False), "solver": "newton"})
    dense.fit(A.toarray(), y, WEIGHTS)
    model.fit(A, y, WEIGHTS)
    assert_allclose(model.objective_, dense.objective_, rtol=1e-9)
    assert_allclose(model.coef_, dense.coef_, atol=1e-3)
    assert_allclose(model.predict(A), model.predict(A.toarray()))
    assert model.score(A, y) == pytest.approx(dense.score(A, y), abs=1e-3)


@pytest.mark.parametrize("solver", ["auto", DSPDC(300, 3000)])
def test_the_product_is_never_formed(solver):
    rng = np.random.default_rng(0)
    large = FactorizedMatrix(rng.standard_normal((6000, 3)), rng.standard_normal((3, 6000)) / 80)
    y = large.U[:, 0] + rng.standard_normal(6000) > 0
    tracemalloc.start()
    model = PDClassifier(l1=0, l2=0.01, solver=solver, tol=1e-3, random_state=0).fit(large, y)
    assert model.score(large, y) > 0.7
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 20


def test_cross_validation():
    data, y = make_factorized_classification(150, 12, rank=5, random_state=0)
    model = PDLogisticRegression(C=0.1, solver=DSPDC(), random_state=0)
    expected = cross_val_predict(model, data.toarray(), y, cv=3, method="predict_proba")
    assert_allclose(
        cross_val_predict(model, data, y, cv=3, method="predict_proba"), expected, atol=5e-3
    )
    search = GridSearchCV(model, {"solver__n_coordinates": [1, 4]}, cv=2, error_score="raise")
    assert search.fit(data, y).best_estimator_.solver_ == "dspdc"


@given(
    st.one_of(
        st.slices(60),
        st.lists(st.integers(-60, 59), min_size=1),
        st.lists(st.booleans(), min_size=60, max_size=60).map(np.array),
    )
)
def test_indexing_matches_numpy(rows):
    dense = A.toarray()
    assert_allclose(A[rows].toarray(), dense[rows])
    assert_allclose(A[rows, ...].toarray(), dense[rows])
    assert_allclose(A[rows, 2:5].toarray(), dense[rows, 2:5])


def test_products_and_pickle():
    assert A[3].shape == (1, 9)
    assert_allclose(TARGET @ A, TARGET @ A.toarray())
    assert_array_equal(pickle.loads(pickle.dumps(A)).toarray(), A.toarray())


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
def test_constructors_approximate_the_data(convert):
    dense = A.toarray()[:10]
    assert_allclose(FactorizedMatrix.from_svd(convert(dense), 4, 0).toarray(), dense, atol=1e-10)
    for reduce in (
        FactorizedMatrix.from_feature_reduction,
        FactorizedMatrix.from_instance_reduction,
    ):
        error = reduce(convert(dense), 20_000, random_state=0).toarray() - dense
        assert 0 < np.linalg.norm(error) < 0.05 * np.linalg.norm(dense)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FactorizedMatrix(A.U, A.V.T), "as many columns"),
        (lambda: FactorizedMatrix(A.U[0], A.V), "U must be two-dim"),
        (lambda: FactorizedMatrix(A.U, A.V * np.nan), "V contains NaN"),
        (lambda: FactorizedMatrix.from_svd(A.U, 5), "rank=5"),
        (lambda: np.asarray(A), "toarray"),
        (lambda: PDRegressor().fit(A[:0], []), "no samples"),
        (lambda: PDRegressor().fit(FactorizedMatrix(A.U * 1e200, A.V / 1e200), TARGET), "Rescale"),
        (lambda: PDRegressor().fit(A, TARGET).predict(A[:, :3]), "expecting 9 features"),
        (lambda: PDRegressor(solver="sdca").fit(A, TARGET), "factorized data.*'dspdc'"),
        (lambda: PDRegressor(solver=DSPDC(n_coordinates=0)).fit(A, TARGET), "n_coordinates"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
