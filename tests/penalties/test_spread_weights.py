"""group_weights="spread": the root of the sum of a group's column variances."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from linear import GROUPS, N, P, assert_same_fit, make_data, tight
from numpy.testing import assert_allclose

from pdsolvers import (
    FactorizedMatrix,
    GraphPenalty,
    GroupPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PDRegressor,
    regularization_path,
)
from pdsolvers._threads import Workers
from pdsolvers.penalties.moments import column_variances

X, y = make_data(PDRegressor())
X = X * [1, 3, 0.2, 1, 5, 1]
COUNTS = np.arange(N) % 3
LAYOUTS = {
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "CSR": sp.csr_matrix,
    "CSC": sp.csc_matrix,
    "factorized": lambda X: FactorizedMatrix(X, np.eye(X.shape[1])),
    "dask": lambda X: da.from_array(X, (25, -1)),
}


def spreads(X, groups=GROUPS):
    return [X[:, group].var(axis=0).sum() ** 0.5 for group in groups]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_variances_are_those_of_the_weighted_rows(layout, fit_intercept):
    model = tight(OverlappingGroupLasso(GROUPS, 0.1, l2=0.01, fit_intercept=fit_intercept))
    found = tight(model, group_weights="spread").fit(LAYOUTS[layout](X), y, COUNTS)
    repeated = X.repeat(COUNTS, axis=0)
    model.set_params(group_weights=spreads(repeated))
    assert_same_fit(found, model.fit(repeated, y.repeat(COUNTS)))


@pytest.mark.parametrize(
    "make",
    [
        lambda w: OverlappingGroupLassoClassifier(GROUPS, group_weights=w, overlap="latent"),
        lambda w: OverlappingGroupLassoClassifier(GROUPS, loss="squared_hinge", group_weights=w),
        lambda w: PDRegressor("poisson", [GroupPenalty(GROUPS, w), GraphPenalty("chain")], l2=0),
    ],
    ids=["softmax", "one-vs-rest", "in a list"],
)
def test_paths(make):
    target = make_data(n_classes=3)[1]
    found, expected = (
        regularization_path(tight(make(weights)), X, target, strengths=[0.1, 0.02]).objectives
        for weights in ("spread", spreads(X))
    )
    assert_allclose(found, expected, rtol=1e-9)


@given(st.integers(0, 10**6), st.sampled_from(["C", "Fortran", "CSR", "CSC"]), st.booleans())
def test_variances_keep_their_digits_beside_any_mean(seed, layout, fit_intercept):
    rng = np.random.default_rng(seed)
    scales = 10 ** rng.uniform(-3, 4, P) * (np.arange(P) > 0)
    data = 10 ** rng.uniform(-3, 4, P) + scales * rng.normal(size=(N, P))
    data[COUNTS == 0, :3] = 0
    model = OverlappingGroupLasso(fit_intercept=fit_intercept)
    term = model._training_set(LAYOUTS[layout](data), y, COUNTS, Workers()).terms[0]
    expected = data.repeat(COUNTS, axis=0).var(axis=0) * (scales > 0)
    assert_allclose(column_variances(term), expected, rtol=1e-7)


@pytest.mark.parametrize("layout", ["C", "CSR"])
@pytest.mark.parametrize(("constant", "fit_intercept"), [(0, False), (0, True), (0.1, True)])
def test_a_group_of_constant_columns_stays_at_zero(layout, constant, fit_intercept):
    data = LAYOUTS[layout](np.column_stack([X, constant * (COUNTS > 0)]))
    model = tight(OverlappingGroupLasso(group_weights="spread", fit_intercept=fit_intercept))
    expected = model.fit(X, y, COUNTS).coef_
    assert_allclose(model.fit(data, y, COUNTS).coef_, [*expected, 0], atol=1e-5)
    assert P not in model.active_groups_


def test_only_the_columns_with_entries_are_measured(monkeypatch):
    monkeypatch.setattr("pdsolvers.estimators.empty_columns.MANY_COLUMNS", 0)
    wide = sp.hstack([sp.csr_matrix((N, 1000)), X], "csr")
    model = tight(OverlappingGroupLasso(alpha=0.1, group_weights="spread"))
    expected = tight(model, group_weights=X.std(axis=0)).fit(X, y).coef_
    assert_allclose(model.fit(wide, y).coef_[1000:], expected, atol=1e-5)


def test_a_variable_with_many_levels_is_not_handicapped():
    rng = np.random.default_rng(0)
    level, number = rng.integers(30, size=1000), rng.normal(size=1000)
    data, groups = np.column_stack([np.eye(30)[level], number]), [range(30), [30]]
    target = rng.normal(size=30)[level] + 0.1 * number
    for weights, first in (None, 1), ("spread", 0):
        model = OverlappingGroupLasso(groups, group_weights=weights)
        path = regularization_path(model, data, target, strengths=2, min_ratio=0.95)
        assert np.flatnonzero(path.group_norms[1]).tolist() == [first]
