"""PathSearchCV with the one-standard-error rule, and with a transformed target."""

import pickle

import numpy as np
import pytest
import sklearn
from linear import GROUPS, N, make_data, tight
from numpy.testing import assert_allclose
from remarks import on_a_short_range
from scipy.stats import sem
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_diabetes
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PowerTransformer, StandardScaler

from pdsolvers import OverlappingGroupLasso, PathSearchCV, PDLogisticRegression, regularization_path

pytestmark = pytest.mark.filterwarnings("error")

LASSO = tight(OverlappingGroupLasso(GROUPS))
X, y = make_data(LASSO)
POSITIVE = np.exp(y / 4)
WEIGHTS = np.random.default_rng(0).uniform(0.1, 3, N)


def textbook_rule(param, strongest):
    def choose(results):
        scores = np.array([results[f"split{k}_test_score"] for k in range(5)]).T
        best = scores.mean(axis=1).argmax()
        rest = [{**candidate, param: None} for candidate in results["params"]]
        good = scores.mean(axis=1) >= scores[best].mean() - sem(scores[best])
        eligible = [k for k in np.flatnonzero(good) if rest[k] == rest[best]]
        return strongest(eligible, key=lambda k: results["params"][k][param])

    return choose


@pytest.mark.parametrize(
    ("model", "grid", "scoring", "strongest"),
    [
        (LASSO, {"alpha": [0.1, 2.0, 0.01, 0.3, 0.2, 0.03]}, None, max),
        (LASSO, {"alpha": [0.01, 0.1, 0.2, 0.3, 0.4], "l2": [0.3, 0.0, 0.1]}, "r2", max),
        (tight(PDLogisticRegression()), {"C": [10, 0.001, 0.3, 1, 0.1, 0.03]}, "neg_log_loss", min),
    ],
)
def test_one_standard_error(model, grid, scoring, strongest):
    data, rule = make_data(model), textbook_rule(next(iter(grid)), strongest)
    search = PathSearchCV(model, grid, scoring=scoring, refit="1se").fit(*data)
    expected = GridSearchCV(model, grid, scoring=scoring, refit=rule).fit(*data)
    assert (search.best_index_, search.best_params_) == (
        expected.best_index_,
        expected.best_params_,
    )
    means = search.cv_results_["mean_test_score"]
    assert search.best_score_ == means[search.best_index_] < means.max()
    assert_allclose(search.coef_, expected.best_estimator_.coef_)


def scripted(table):
    """A scorer that gives each (alpha, l2) its listed score in each of two folds."""
    return lambda model, data, _: table[model.alpha, model.l2][int(len(data) == N // 2)]


UNEVEN = [(np.arange(30), np.arange(30, 50)), (np.arange(30, 60), np.arange(30))]


@on_a_short_range
def test_the_choice_stays_on_the_best_path_and_skips_nan():
    table = {(1, 0): (8, 12), (2, 0): (0, 0), (3, 0): (8, 8), (4, 0): (np.nan, 20), (5, 0): (7, 8)}
    table |= {(alpha, 1): (9, 9) for alpha in range(1, 6)}
    grid = {"alpha": [1, 2, 3, 4, 5], "l2": [0, 1]}
    search = PathSearchCV(LASSO, grid, scoring=scripted(table), cv=UNEVEN, refit="1se")
    with pytest.warns(UserWarning, match="rank last"):
        assert search.fit(X, y).best_params_ == {"alpha": 3, "l2": 0}


def test_without_a_standard_error_the_best_is_chosen():
    scoring = scripted({(1, 0): (np.inf, 1), (2, 0): (1, 1)})
    search = PathSearchCV(LASSO, strengths=[2, 1], scoring=scoring, cv=UNEVEN, refit="1se")
    assert search.fit(X, y).best_params_ == {"alpha": 1}


def test_the_advice_is_about_the_highest_score():
    search = PathSearchCV(OverlappingGroupLasso(), min_ratio=0.3, refit="1se")
    with pytest.warns(UserWarning, match="weakest of its path"):
        assert search.fit(*load_diabetes(return_X_y=True)).best_index_ < 29


@pytest.mark.parametrize("scoring", ["accuracy", "balanced_accuracy"])
@on_a_short_range
def test_an_empty_model_that_the_rule_chooses_is_no_cause_for_advice(scoring):
    # The weak candidates tie, and beat the majority on average, but are always wrong in one fold.
    labels = np.arange(N) % 2
    data = np.where(np.arange(N) < 50, labels, 1 - labels)[:, None]
    folds = [(np.arange(30), np.arange(start, start + 10)) for start in (30, 40, 50)]
    options = {"strengths": [1e-3, 10.0, 20.0], "scoring": scoring, "cv": folds, "refit": "1se"}
    search = PathSearchCV(PDLogisticRegression(l1_ratio=1.0), **options).fit(data, labels)
    assert search.cv_results_["rank_test_score"].tolist() == [3, 1, 1]
    assert not search.coef_.any()


@pytest.mark.parametrize("scoring", [["r2", "explained_variance"], lambda *_: {"a": 1, "b": 2}])
def test_the_rule_takes_one_metric(scoring):
    with pytest.raises(ValueError, match="rule needs a single metric"):
        PathSearchCV(LASSO, strengths=2, scoring=scoring, refit="1se").fit(X, y)


def test_a_metric_may_be_named_like_the_rule():
    scoring = {"1se": "r2", "other": "explained_variance"}
    search = PathSearchCV(LASSO, strengths=9, scoring=scoring, refit="1se").fit(X, y)
    assert search.best_score_ == search.cv_results_["mean_test_1se"].max()


def powered(regressor):
    return TransformedTargetRegressor(regressor, transformer=PowerTransformer())


def logged(regressor):
    return TransformedTargetRegressor(regressor, func=np.log, inverse_func=np.exp)


def scaled(model):
    return Pipeline([("scale", StandardScaler()), ("last", model)])


# The estimator, and the prefixes of the linear estimator's parameters and of its fit's.
WRAPPED = {
    "bare": (powered(LASSO), "regressor__", ""),
    "around a pipeline": (powered(scaled(LASSO)), "regressor__last__", "last__"),
    "in a pipeline": (scaled(powered(LASSO)), "last__regressor__", "last__"),
    "twice": (logged(scaled(powered(LASSO))), "regressor__last__regressor__", "last__"),
}
every_wrapping = pytest.mark.parametrize(
    ("estimator", "prefix", "fit_prefix"), WRAPPED.values(), ids=WRAPPED
)


@every_wrapping
@pytest.mark.parametrize(
    "scoring", [None, "neg_mean_absolute_error", make_scorer(mean_squared_error)], ids=str
)
@on_a_short_range
def test_scores_are_on_the_original_scale(estimator, prefix, fit_prefix, scoring):
    grid, options = {prefix + "alpha": [0.02, 0.2]}, {"cv": 3, "return_train_score": True}
    ours, theirs = (
        kind(estimator, grid, scoring=scoring, **options).fit(X, POSITIVE)
        for kind in (PathSearchCV, GridSearchCV)
    )
    for key in "mean_test_score", "mean_train_score", "split0_test_score":
        assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], atol=1e-5)
    assert ours.path_param_ == prefix + "alpha"
    assert ours.coef_.shape == (6,)
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(X), theirs.predict(X))


@every_wrapping
def test_weights_reach_the_linear_estimator(estimator, prefix, fit_prefix):
    train, test = np.arange(40), np.arange(40, N)
    search = PathSearchCV(estimator, strengths=[0.1], cv=[(train, test)])
    search.fit(X, POSITIVE, sample_weight=WEIGHTS)
    model, name = clone(estimator).set_params(**search.best_params_), fit_prefix + "sample_weight"
    model.fit(X[train], POSITIVE[train], **{name: WEIGHTS[train]})
    expected = model.score(X[test], POSITIVE[test], sample_weight=WEIGHTS[test])
    assert search.best_score_ == pytest.approx(expected, abs=1e-5)
    assert_allclose(search.predict(X), model.fit(X, POSITIVE, **{name: WEIGHTS}).predict(X))


def test_routed_weights_reach_the_linear_estimator():
    with sklearn.config_context(enable_metadata_routing=True):
        model = logged(clone(LASSO).set_fit_request(sample_weight="fit_weight"))
        ours, theirs = (
            kind(model, {"regressor__alpha": [0.1]}, cv=2).fit(X, POSITIVE, fit_weight=WEIGHTS)
            for kind in (PathSearchCV, GridSearchCV)
        )
    assert ours.best_score_ == pytest.approx(theirs.best_score_, abs=1e-5)


def test_the_target_is_transformed_once_per_fold(no_single_fits):
    sizes = []

    class Counting(StandardScaler):
        def fit(self, X, y=None):
            sizes.append(len(X))
            return super().fit(X)

    model = TransformedTargetRegressor(OverlappingGroupLasso(), transformer=Counting())
    PathSearchCV(model, strengths=4, cv=2).fit(X, y)
    # The strengths, the folds, the refit, and the constant that the best must beat.
    assert sizes == [N, N // 2, N // 2, N, N]
    assert not hasattr(model, "regressor_")


def test_the_path_of_a_transformed_target():
    fitted = logged(scaled(LASSO)).fit(X[:9], POSITIVE[:9])
    path = regularization_path(fitted, X, POSITIVE, strengths=3, sample_weight=WEIGHTS)
    expected = regularization_path(scaled(LASSO), X, y / 4, strengths=3, sample_weight=WEIGHTS)
    assert_allclose(path.strengths, expected.strengths)
    assert_allclose(path.coefs, expected.coefs, atol=1e-6)
