"""What both searches say when they may have misled, and the odd input that they take."""

import signal
import threading
import time
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from callback_bases import AutoPropagatedCallbackMixin, FitCallback
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import make_scorer, mean_pinball_loss, r2_score
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import (
    AutoSearchCV,
    GraphGuidedSVM,
    MultiTaskLMNN,
    OperatorPenalty,
    OverlappingGroupLasso,
    PathSearchCV,
    PDLogisticRegression,
    PDRegressor,
    regularization_path,
)
from pdsolvers.model_selection.folds import Fold

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("kind", [PathSearchCV, AutoSearchCV])

LASSO, COUNTS = PDRegressor(l1=0.1, l2=0), PDRegressor("poisson", l1=0.1, l2=0)
rng = np.random.default_rng(0)
X = rng.normal(size=(120, 20))
y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=120)
counts, weights = rng.poisson(np.exp(1 + X[:, 0] / 2)), rng.uniform(0.2, 3, 120)


def scores(search, *data, **params):
    return clone(search).fit(*data, **params).cv_results_["mean_test_score"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strengths": [2, 1, 0.5]}, "l1, 0.5, is the weakest.* smaller l1"),
        ({"strengths": [0.02, 0.01, 0.005]}, "l1, 0.02, is the strongest.* larger l1"),
        (
            {"param_grid": {"l2": [1.0, 3.0]}, "min_ratio": 1e-4},
            "l2, 1, is the weakest.* smaller l2",
        ),
    ],
)
def test_the_best_at_an_end(options, message):
    with pytest.warns(UserWarning, match=message):
        PathSearchCV(LASSO, **options).fit(X, y)


def test_the_best_on_a_plateau_before_smaller_columns_enter():
    with pytest.warns(UserWarning, match="weakest of its path.* min_ratio.* larger C"):
        PathSearchCV(PDLogisticRegression()).fit(*load_breast_cancer(return_X_y=True))


@pytest.mark.parametrize(
    "options",
    [
        {"strengths": [1, 0.1, 0.01]},
        {"strengths": [0.5]},
        {"strengths": [2, 1, 0]},
        {"param_grid": {"l2": [0.0, 1.0]}},
        {"param_grid": {"l2": [1e-8, 1e-6]}},
    ],
)
def test_no_warning_at_a_peak_a_level_end_or_zero(options):
    assert PathSearchCV(LASSO, **options).fit(X, y).best_score_ > 0.5


@both
@pytest.mark.parametrize("scoring", [None, "r2", "neg_mean_absolute_error"])
def test_no_better_than_a_constant(kind, scoring):
    with pytest.warns(UserWarning, match="better than a constant"):
        kind(LASSO, scoring=scoring).fit(X, np.sin(np.arange(120)))


def test_a_stall_at_a_huge_alpha_asks_for_a_lower_one():
    signal = np.sin(np.linspace(0, 6, 400)) + 0.2 * np.random.default_rng(1).normal(size=400)
    fifth = OperatorPenalty(np.diff(np.eye(400), 5, axis=0))
    model = PDRegressor(penalty=fifth, alpha=1e11, l2=0, fit_intercept=False)
    with pytest.warns(ConvergenceWarning, match="Lower alpha"):
        model.fit(sp.identity(400, format="csr"), signal)


@both
def test_a_quantile_needs_the_pinball_loss(kind):
    model = PDRegressor("quantile", quantile=0.2, l1=0.1, l2=0)
    with pytest.warns(UserWarning, match=r"r2 rewards.*mean_pinball_loss, alpha=0.2"):
        kind(model, scoring="r2").fit(X, y)
    pinball = make_scorer(mean_pinball_loss, alpha=0.2, greater_is_better=False)
    assert kind(model, scoring=pinball).fit(X, y).coef_[0] > 1


@pytest.mark.parametrize(
    "search", [PathSearchCV(LASSO), PathSearchCV(COUNTS), AutoSearchCV(LASSO, scoring="r2")]
)
def test_r2_and_d2_need_two_samples(search):
    with pytest.raises(ValueError, match=r"two samples.*neg_mean_squared_error"):
        clone(search).set_params(cv=LeaveOneOut()).fit(X[:20], counts[:20])
    folds = list(KFold(3).split(X))
    expected = scores(clone(search).set_params(cv=folds), X, counts)
    with pytest.warns(UserWarning, match="1 of the 4 folds are left out.*single sample"):
        found = scores(clone(search).set_params(cv=[(range(1, 120), [0]), *folds]), X, counts)
    assert_allclose(found, expected)


@both
def test_weights_for_one_step_leave_the_scores_unweighted(kind):
    search = kind(Pipeline([("scale", StandardScaler()), ("model", LASSO)]))
    with pytest.warns(UserWarning, match="model__sample_weight weights the fits, but not"):
        search.fit(X, y, model__sample_weight=weights)
    search.fit(X, y, sample_weight=weights, scale__sample_weight=weights)


@both
@pytest.mark.parametrize("options", [{}, {"scoring": "r2"}, {"scoring": ["r2"], "refit": "r2"}])
def test_a_weighted_score(kind, options):
    search = kind(Pipeline([("model", LASSO)]), **options).fit(X, y)
    expected = r2_score(y, search.predict(X), sample_weight=weights)
    assert search.score(X, y, sample_weight=weights) == pytest.approx(expected)
    with pytest.raises(ValueError, match="no argument 'weights'"):
        search.score(X, y, weights=weights)


@both
def test_a_misspelt_refit(kind):
    with pytest.warns(UserWarning, match="'1SE' is taken for True.* refit='1se'"):
        kind(LASSO, refit="1SE").fit(X, y)
    assert kind(LASSO, scoring="r2", refit="r2").fit(X, y).best_score_ > 0.5


@both
def test_a_fold_without_held_out_weight_is_left_out(kind):
    folds, some = list(KFold(5).split(X)), weights * (np.arange(120) >= 24)
    search = kind(LASSO, cv=folds, refit="1se").fit(X, y, sample_weight=some)
    others = kind(LASSO, cv=folds[1:], refit="1se").fit(X, y, sample_weight=some)
    assert (search.best_score_, search.n_splits_) == (others.best_score_, 5)
    assert np.isnan(search.cv_results_["split0_test_score"]).all()


@both
@pytest.mark.parametrize("model", [PDLogisticRegression(), COUNTS], ids=["one class", "no count"])
def test_a_fold_that_admits_no_model_is_left_out(kind, model):
    order = np.argsort(-X[:, 0])
    data, folds = (
        (X[order], 1 * (np.arange(120) < 12)),
        list(KFold(3, shuffle=True, random_state=0).split(X)),
    )
    metric = "neg_log_loss" if model is not COUNTS else "neg_mean_squared_error"
    search = kind(model, cv=[(np.arange(20, 120), np.arange(20)), *folds], scoring=metric)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_allclose(scores(search, *data), scores(clone(search).set_params(cv=folds), *data))
    assert "1 of the 4 folds are left out" in str(caught[0].message)
    with pytest.raises(ValueError, match=r"one class|all zero"):
        search.set_params(error_score="raise").fit(*data)


@both
@pytest.mark.filterwarnings("ignore:The best C", "ignore:No candidate")
def test_a_class_weight_for_a_class_that_a_fold_lacks(kind):
    labels = np.where(np.arange(120) < 3, 2, y > 0)
    short, full = (
        scores(kind(PDLogisticRegression(class_weight=each), cv=KFold(3)), X, labels)
        for each in ({2: 9}, {0: 1, 1: 1, 2: 9})
    )
    assert_allclose(short, full)
    with pytest.raises(ValueError, match="class_weight names 7"):
        kind(PDLogisticRegression(class_weight={7: 9}), cv=KFold(3)).fit(X, labels)


@both
def test_a_target_that_is_zero_in_a_fold_is_left_out_of_it(kind):
    both_counts = np.c_[counts, np.arange(120) < 3]
    search = kind(COUNTS, cv=KFold(5)).fit(X, both_counts)
    train, test = next(KFold(5).split(X))
    alone = clone(COUNTS).set_params(**search.best_params_).fit(X[train], counts[train])
    expected = search.scorer_(alone, X[test], counts[test])
    found = search.cv_results_["split0_test_score"][search.best_index_]
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("solver", ["auto", "bcd", "newton"])
@pytest.mark.parametrize("overlap", ["sum", "latent"])
@pytest.mark.parametrize("targets", [y, np.c_[y, counts]], ids=["one", "two"])
def test_paths_on_which_the_groups_have_no_strength(targets, overlap, solver):
    groups = [range(k, min(k + 4, 20)) for k in range(0, 20, 4 - (overlap == "latent"))]
    model = OverlappingGroupLasso(list(map(list, groups)), overlap=overlap, solver=solver)
    ending = regularization_path(model, X, targets, strengths=[0.1, 0.03, 0])
    assert_allclose(ending.coefs[-1], PDRegressor(l2=0).fit(X, targets).coef_, atol=1e-2)
    found, expected = (
        regularization_path(each, X, targets, param="l1", strengths=[0.3, 0.1, 0]).coefs
        for each in (model.set_params(alpha=0), LASSO)
    )
    assert_allclose(found, expected, atol=1e-2)


@both
def test_samplers_act_on_the_training_rows_alone(kind):
    from imblearn.pipeline import make_pipeline
    from imblearn.under_sampling import RandomUnderSampler

    steps = RandomUnderSampler(random_state=0), StandardScaler(), PDLogisticRegression(tol=1e-10)
    pipeline, options = make_pipeline(*steps), {"scoring": "roc_auc", "cv": KFold(3)}
    search = kind(pipeline, **options).fit(X, y > 1)
    grid = {name: [value] for name, value in search.best_params_.items()}
    expected = GridSearchCV(pipeline, grid, **options).fit(X, y > 1)
    assert search.best_score_ == pytest.approx(expected.best_score_, abs=1e-3)
    path = regularization_path(pipeline, X, y > 1, strengths=grid[search.path_param_])
    assert_allclose(path.coefs[0], search.coef_, atol=1e-3)


@both
def test_weights_and_folds_in_other_forms(kind):
    import pyarrow

    plain = [(np.arange(40, 120), np.arange(40)), (np.arange(80), np.arange(80, 120))]
    others = [(range(40, 120), range(40)), (np.arange(120) < 80, slice(80, None))]
    expected = scores(kind(LASSO, cv=plain), X, y, sample_weight=np.arange(1, 121))
    for form in range(1, 121), pyarrow.array(range(1, 121)), pyarrow.chunked_array([range(1, 121)]):
        assert_allclose(scores(kind(LASSO, cv=others), X, y, sample_weight=form), expected)


@both
def test_dask_arrays_are_searched_and_frames_refused(kind):
    import dask.array as da
    import dask.dataframe as dd

    search, table = kind(LASSO, cv=2), dd.from_array(X[:, :2])
    search.set_params(**{"strengths": [1, 0.03, 0]} if kind is PathSearchCV else {})
    expected = clone(search).fit(X[:, :2], y).best_score_
    found = search.fit(da.from_array(X[:, :2], (60, 2)), da.from_array(y, 60)).best_score_
    assert found == pytest.approx(expected, rel=1e-2)
    with pytest.raises(TypeError, match=r"X is a Dask DataFrame.*to_dask_array"):
        search.fit(table, y)


class Tasks(AutoPropagatedCallbackMixin, FitCallback):
    """A callback that scikit-learn hands on to the estimators inside."""

    max_propagation_depth = None

    def __init__(self):
        self.seen = []

    def setup(self, estimator, context):
        pass

    teardown = on_fit_task_end = setup

    def on_fit_task_begin(self, estimator, context):
        self.seen.append((type(estimator), context.task_name))


@both
@pytest.mark.skipif(
    not hasattr(GridSearchCV, "set_callbacks"), reason=f"{sklearn.__version__} has none"
)
def test_callbacks_reach_the_steps_in_each_fold_and_the_refit(kind):
    tasks, pipeline = Tasks(), Pipeline([("scale", StandardScaler()), ("model", LASSO)])
    # The warning is the Pipeline's, and scikit-learn 1.10 adds words to it.
    with pytest.warns(UserWarning, match="PDRegressor (because the latter )?does not support call"):
        kind(pipeline, cv=3).set_callbacks(tasks).fit(X, y)
    assert tasks.seen.count((StandardScaler, "fit")) == 3 + 1


@pytest.mark.parametrize(
    "search",
    [
        PathSearchCV(GraphGuidedSVM("chain"), strengths=np.geomspace(0.1, 1e-5, 5000), n_jobs=2),
        AutoSearchCV(GraphGuidedSVM("chain", solver="sdca", tol=0, max_iter=10**8), n_jobs=2),
        AutoSearchCV(MultiTaskLMNN(tol=0, max_iter=10**8), n_jobs=2),
    ],
    ids=["path", "auto", "metric"],
)
def test_ctrl_c_ends_the_folds_in_all_threads(search, monkeypatch):
    data = np.random.default_rng(0).normal(size=(1300, 400))
    data = data[:, :10] if isinstance(search.estimator, MultiTaskLMNN) else data
    walk, running, first = Fold.walk, [], threading.Lock()

    def watched(*arguments):
        if first.acquire(blocking=False):
            main = threading.main_thread().ident
            threading.Timer(0.2, signal.pthread_kill, [main, signal.SIGINT]).start()
        running.append(None)
        try:
            return walk(*arguments)
        finally:
            running.pop()

    monkeypatch.setattr(Fold, "walk", watched)
    with pytest.raises(KeyboardInterrupt):
        search.fit(data, data[:, :5].sum(axis=1) + np.sin(np.arange(1300)) > 0)
    for _ in range(200):  # far shorter than any of these folds
        time.sleep(0.05 * bool(running))
    assert not running
