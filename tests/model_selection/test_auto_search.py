"""AutoSearchCV against wide grids, and as a scikit-learn estimator."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.metrics import (
    brier_score_loss,
    hinge_loss,
    log_loss,
    mean_pinball_loss,
    mean_poisson_deviance,
    mean_squared_error,
)
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from pdsolvers import (
    AutoSearchCV,
    GraphPenalty,
    GroupPenalty,
    MultiTaskLMNN,
    PathSearchCV,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
    plot,
)
from pdsolvers.model_selection import trials
from pdsolvers.model_selection.curves import Yardstick
from pdsolvers.model_selection.exploration import Axis, Explorer

pytestmark = pytest.mark.filterwarnings("error")

FOLDS = KFold(5, shuffle=True, random_state=0)
LASSO, RIDGE = PDRegressor(l1=1.0, l2=0), PDRegressor(l2=1.0)
FUSED = PDRegressor(penalty=GraphPenalty("chain"), l2=0)
MSE = "neg_mean_squared_error"


def regression(n=100, p=40, noise=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, X[:, :4].sum(axis=1) - X[:, -4:].sum(axis=1) + noise * rng.normal(size=n)


def tasks_data():
    """Two columns tell the classes apart, and six are noise."""
    rng = np.random.default_rng(0)
    X, tasks = rng.normal(size=(150, 8)), np.arange(150) % 3
    return X, X[:, 0] + (tasks - 1) * X[:, 1] + 0.5 * rng.normal(size=150) > 0, tasks


def best_of_grid(model, X, y, ratio, grid=None):
    search = PathSearchCV(model, grid, strengths=60, min_ratio=ratio, cv=FOLDS, scoring=MSE)
    return search.set_params(refit=lambda results: 0).fit(X, y).cv_results_["mean_test_score"].max()


class Curve:
    """Stands in for the folds, whose scores are a function of the point plus an offset."""

    def __init__(self, score, restrained=lambda point: False):
        self.score, self.restrained = score, restrained

    def scores(self, points):
        return [(self.score(*point) + np.linspace(0, 0.01, 5), False) for point in points]

    def is_restrained(self, point, axis):
        return self.restrained(point)


def explored(curve, *others):
    explorer = Explorer(curve, [Axis(0.0, 0.0, True), *others], Yardstick(0.0))
    explorer.walk_first_axis()
    explorer.finish_path()
    return explorer


def test_of_equal_scores_the_strongest_penalty_is_the_best():
    explorer = explored(Curve(lambda x: -max(2 + x, 1)))
    assert explorer.best == pytest.approx((-1,))
    assert min(explorer.found)[0] < -1.5


@given(peak=st.floats(-20, -0.5), width=st.floats(0.5, 5))
def test_a_walk_finds_a_peak_at_any_depth_and_stops_soon_after(peak, width):
    def score(x):
        return -np.hypot(1, (x - peak) / width)

    explorer = explored(Curve(score))
    assert score(*explorer.best) > -1.01
    assert min(explorer.found)[0] > peak - 2.5


@given(first=st.floats(-4, -1), second=st.floats(-6, -1), coupling=st.floats(-0.6, 0.6))
def test_alternating_walks_find_the_peak_of_two_strengths(first, second, coupling):
    def score(x, y):
        u, v = x - first, (y - second) / 2
        return -np.sqrt(1 + u * u + v * v + 2 * coupling * u * v)

    assert score(*explored(Curve(score), Axis(-4.0, 0.0)).best) > -1.02


def test_a_flat_start_does_not_end_a_walk():
    explorer = explored(Curve(lambda x: -min(2, 1 + (x + 3.5) ** 2)))
    assert explorer.best[0] == pytest.approx(-3.5, abs=0.1)


def test_a_plateau_does_not_end_a_walk_while_its_gains_grow():
    explorer = explored(Curve(lambda x: -max(1, 2 + x) - 0.2 / (1 + 10 ** (-x - 6))))
    assert explorer.best[0] < -7


def test_an_interpolating_model_is_followed_until_its_l2_term_takes_over():
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(60, 200)).cumsum(axis=1)
    wide /= wide.std(axis=0)
    target = wide.mean(axis=1) + 0.02 * rng.normal(size=60)
    model = PDRegressor("quantile", penalty=GroupPenalty(np.arange(200).reshape(40, 5).tolist()))
    strengths, options = np.logspace(0, -10, 21), {"cv": FOLDS, "refit": False}
    grid = PathSearchCV(model, strengths=strengths, scoring="neg_mean_absolute_error", **options)
    found = AutoSearchCV(model, **options).fit(wide, target).best_score_
    assert 2 * found > 1.02 * grid.fit(wide, target).best_score_


def test_a_walk_goes_on_while_the_model_is_restrained():
    def score(x):
        return -min(2 + (x + 1) ** 2 / 10, 1 + (x + 8) ** 2)

    assert explored(Curve(score)).best[0] == pytest.approx(-1, abs=0.2)
    restrained = Curve(score, lambda point: point[0] > -7.5)
    assert explored(restrained).best[0] == pytest.approx(-8, abs=0.2)


@pytest.mark.parametrize("spread", [1, 1e-4])
@pytest.mark.parametrize(("model", "ratio"), [(LASSO, 1e-8), (RIDGE, 1e-14), (FUSED, 1e-8)])
def test_it_matches_a_wide_grid_whatever_the_columns_scales(model, ratio, spread):
    X, y = regression(200, 16)
    X[:, 8:] *= spread
    search = AutoSearchCV(model, cv=FOLDS).fit(X, y)
    assert 2 * search.best_score_ > 1.01 * best_of_grid(model, X, y, ratio)
    assert len(search.cv_results_["params"]) < 30


@pytest.mark.parametrize("scoring", [None, "accuracy", "roc_auc"])
def test_unscaled_breast_cancer(scoring):
    X, y = load_breast_cancer(return_X_y=True)
    search = AutoSearchCV(PDLogisticRegression(), scoring=scoring).fit(X, y)
    assert 10 < search.best_params_["C"] < 1e5
    assert search.score(X, y) > 0.97


def test_its_folds_are_shuffled_and_repeat():
    y = np.repeat([0.0, 2, -1, 1], 75) + 0.5 * np.random.default_rng(0).normal(size=300)
    X = sp.identity(300, format="csr")
    first, again, other = (AutoSearchCV(FUSED, random_state=s).fit(X, y) for s in (None, None, 1))
    assert first.best_score_ == again.best_score_ != other.best_score_
    assert 2 * first.best_score_ > 1.01 * best_of_grid(FUSED, X, y, 1e-4)
    with pytest.warns(UserWarning, match="constant.*shuffled"):
        AutoSearchCV(FUSED, cv=KFold(4)).fit(X, y)


@pytest.mark.parametrize("model", [LASSO, PDLogisticRegression()])
def test_groups_stay_together(model):
    (X, y), groups, held_out = regression(), np.arange(100) // 4, []

    def record(estimator, X, y):
        held_out.append(X[:, -1])
        return estimator.score(X, y)

    X[:, -1], y = groups, y if model is LASSO else y > 0
    AutoSearchCV(model, cv=3, scoring=record).fit(X, y, groups=groups)
    assert all(set(np.unique(each, return_counts=True)[1]) == {4} for each in held_out)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(
    ("model", "target", "loss"),
    [
        (LASSO, lambda z: z, lambda m, X, y, w: mean_squared_error(y, m.predict(X), **w) / 2),
        (
            LASSO,
            lambda z: np.c_[z, -z],
            lambda m, X, y, w: mean_squared_error(y, m.predict(X), **w),
        ),
        (
            PDRegressor("quantile", quantile=0.2, l2=1.0),
            lambda z: z,
            lambda m, X, y, w: mean_pinball_loss(y, m.predict(X), alpha=0.2, **w),
        ),
        (
            PDRegressor("poisson", l2=1.0),
            lambda z: np.exp(z / 3).round(),
            lambda m, X, y, w: mean_poisson_deviance(y, m.predict(X), **w) / 2,
        ),
        (
            PDClassifier("hinge"),
            lambda z: np.where(z > 0, "yes", "no"),
            lambda m, X, y, w: hinge_loss(y, m.decision_function(X), **w),
        ),
        (
            PDLogisticRegression(),
            lambda z: np.digitize(z, [-1, 1]),
            lambda m, X, y, w: log_loss(y, m.predict_proba(X), **w),
        ),
    ],
    ids=["squared", "two targets", "quantile", "poisson", "hinge", "softmax"],
)
def test_the_default_score_is_the_held_out_loss(model, target, loss, convert):
    X, z = regression(p=10)
    X, y, weights = convert(X), target(z), np.linspace(0.5, 2, 100)
    model = clone(model).set_params(tol=1e-10)
    search = AutoSearchCV(model, cv=FOLDS).fit(X, y, sample_weight=weights)
    model.set_params(**search.best_params_)
    losses = [
        loss(model.fit(X[a], y[a], weights[a]), X[b], y[b], {"sample_weight": weights[b]})
        for a, b in FOLDS.split(X)
    ]
    assert search.best_score_ == pytest.approx(-np.mean(losses), rel=1e-4)
    assert search.scoring_ == f"neg_{model.loss}"
    assert search.score(X, y) == search.best_estimator_.score(X, y)


def test_the_default_score_has_the_class_weights():
    X, y = regression(p=10)
    search = AutoSearchCV(PDLogisticRegression(class_weight={True: 5})).fit(X, y > 2)
    expected = log_loss(y > 2, search.predict_proba(X), sample_weight=1 + 4 * (y > 2))
    assert search.scorer_(search.best_estimator_, X, y > 2) == pytest.approx(-expected)


def test_a_transformed_target_is_scored_on_its_new_scale():
    X, y = load_diabetes(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(), LASSO)
    logged = TransformedTargetRegressor(pipeline, func=np.log, inverse_func=np.exp)
    wrapped, plain = AutoSearchCV(logged).fit(X, y), AutoSearchCV(pipeline).fit(X, np.log(y))
    assert wrapped.best_score_ == pytest.approx(plain.best_score_)
    assert wrapped.tuned_params_ == ["regressor__pdregressor__l1"]


@pytest.mark.parametrize("params", [["l1", "l2"], ["l2", "l1"], ["alpha", "l1"]])
def test_two_strengths_match_a_grid(params):
    X, y = regression(60, 60)
    model = clone(FUSED if "alpha" in params else LASSO).set_params(l2=1e-3, l1=0.0)
    search = AutoSearchCV(model, params=params, cv=FOLDS).fit(X, y)
    grid = {params[0]: np.geomspace(3, 1e-3, 22), params[1]: np.geomspace(1, 1e-4, 9)}
    wide = PathSearchCV(model, grid, param=params[0], cv=FOLDS, scoring=MSE, refit=lambda _: 0)
    assert 2 * search.best_score_ > 1.02 * wide.fit(X, y).cv_results_["mean_test_score"].max()
    assert list(search.best_params_) == search.tuned_params_ == params
    assert len(search.cv_results_["params"]) < 70


def test_it_names_a_default_that_holds_the_model_back(capsys):
    X, y = regression(noise=0.1)
    model = PDRegressor(penalty=GraphPenalty("chain"))
    with pytest.warns(UserWarning, match="default l2"):  # the refit's own
        search = AutoSearchCV(model, verbose=1).fit(X / 100, y)
    assert search.held_back_by_ == {"l2": "weaker"}
    printed = capsys.readouterr().err
    assert "default l2 holds the model back" in printed
    assert "candidates" in printed
    both = AutoSearchCV(model, params=["alpha", "l2"]).fit(X / 100, y)
    assert both.held_back_by_ == AutoSearchCV(model).fit(X, y).held_back_by_ == {}
    assert both.best_score_ > search.best_score_ / 10


@pytest.mark.parametrize("kind", [AutoSearchCV, PathSearchCV, GridSearchCV])
def test_a_grid_reaches_one_penalty_of_a_list(kind):
    penalties = [GraphPenalty("chain"), GroupPenalty(np.arange(40) // 4)]
    search = kind(PDRegressor(penalty=penalties, l2=0), {"penalty__1__weights": [0.0, 2.0]}, cv=3)
    best = search.fit(*regression()).best_estimator_
    chosen = search.best_params_["penalty__1__weights"]
    assert best.penalty[1].weights == best.get_params()["penalty__1__weights"] == chosen
    assert len(set(search.cv_results_["mean_test_score"])) > 1
    assert penalties[1].weights not in (0.0, 2.0)
    with pytest.raises(ValueError, match="penalty__2__weights"):
        best.set_params(penalty__2__weights=1.0)


def test_a_grid_of_losses_is_scored_by_one_metric():
    X, y = load_breast_cancer(return_X_y=True)
    search = AutoSearchCV(PDClassifier(), {"loss": ["hinge", "log_loss"]}).fit(scale(X), y)
    assert set(search.cv_results_["param_loss"]) == {"hinge", "log_loss"}
    assert search.scoring_ == "accuracy"
    assert 0.96 < search.best_score_ < 1


def test_the_one_standard_error_rule():
    top, simple = (AutoSearchCV(LASSO, refit=each).fit(*regression()) for each in (True, "1se"))
    error = top.cv_results_["std_test_score"][top.best_index_] / 2
    assert simple.best_params_["l1"] > top.best_params_["l1"]
    assert top.best_score_ - error <= simple.best_score_ < top.best_score_


def test_the_one_standard_error_rule_raises_the_first_of_two_strengths():
    X, y = load_diabetes(return_X_y=True)
    model = PDRegressor(l1=1.0, l2=1e-7)
    one, two = (AutoSearchCV(model, params=p, refit="1se").fit(X, y) for p in ("l1", ["l1", "l2"]))
    assert two.best_params_["l1"] == pytest.approx(one.best_params_["l1"], rel=0.5)
    assert two.best_params_["l1"] > 0.1


def test_the_metric_that_refit_names_guides_the_search():
    options = {"scoring": ["accuracy", "neg_log_loss"], "refit": "neg_log_loss"}
    X, y = load_iris(return_X_y=True)
    several = AutoSearchCV(PDLogisticRegression(), **options).fit(X, y)
    one = AutoSearchCV(PDLogisticRegression(), scoring="neg_log_loss").fit(X, y)
    assert several.best_params_ == one.best_params_
    assert "mean_test_accuracy" in several.cv_results_


def test_it_warns_if_it_gives_up_on_a_rising_score():
    search = AutoSearchCV(RIDGE, scoring=lambda model, X, y: -np.log(model.l2))
    with pytest.warns(UserWarning, match="gave up at l2=.* still rising towards weaker"):
        search.fit(*regression(p=10))
    short = clone(LASSO).set_params(solver="sdca", max_iter=2, random_state=0)
    with pytest.warns(ConvergenceWarning), pytest.warns(UserWarning, match="gave up.*max_iter"):
        AutoSearchCV(short).fit(*regression(noise=0.01))


def test_classes_that_separate_end_it_quietly():
    X, y = load_iris(return_X_y=True)
    assert AutoSearchCV(PDLogisticRegression()).fit(X, y == 0).best_score_ > -1e-4


def test_a_fold_that_always_fails_leaves_the_others_to_guide():
    class Fussy(StandardScaler):
        def fit(self, X, y=None):
            if len(X) == 79:
                raise ValueError("odd fold")
            return super().fit(X)

    X, y = regression(99)
    search = AutoSearchCV(make_pipeline(Fussy(), LASSO), cv=4, error_score=0.0)
    folds = [*KFold(4).split(X), (np.arange(79), np.arange(79, 99))]
    expected = search.set_params(cv=folds[:4]).fit(X, y).best_params_
    with pytest.warns(FitFailedWarning, match="odd fold"):
        assert search.set_params(cv=folds).fit(X, y).best_params_ == expected


def test_the_refit_starts_warm_and_is_an_ordinary_model():
    X, y = load_breast_cancer(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(), PDLogisticRegression())
    search = AutoSearchCV(pipeline).fit(X, y)
    warm, cold = (
        search.best_estimator_[-1],
        pipeline.set_params(**search.best_params_).fit(X, y)[-1],
    )
    assert warm.n_iter_ < cold.n_iter_
    assert warm.objective_ == pytest.approx(cold.objective_, rel=1e-6)
    assert warm.get_params() == cold.get_params()


def test_threads_and_released_folds_give_the_same_choice(monkeypatch):
    X, y = regression(30, 10)
    search = AutoSearchCV(LASSO, cv=LeaveOneOut())
    expected = clone(search).fit(X, y).cv_results_["mean_test_score"]
    threaded = clone(search).set_params(n_jobs=2).fit(X, y)
    assert_array_equal(threaded.cv_results_["mean_test_score"], expected)
    monkeypatch.setattr(trials, "LASTING_ENTRIES", 0)
    assert search.fit(X, y).best_score_ == pytest.approx(expected.max(), rel=1e-3)


@pytest.mark.parametrize("scoring", [None, "r2", ["r2"]])
def test_it_pickles_nests_and_plots(scoring):
    X, y = regression()
    refit = "r2" if scoring else True
    search = AutoSearchCV(LASSO, params=["l1", "l2"], scoring=scoring, refit=refit)
    copy = pickle.loads(pickle.dumps(search.fit(X, y)))
    assert_array_equal(copy.predict(X), search.predict(X))
    assert repr(copy.scorer_) == repr(search.scorer_)
    assert copy.score(X, y) == search.score(X, y)
    assert cross_val_score(search, X, y, cv=2).min() > 0.5
    figure = Figure()
    labels = [t.get_text() for t in plot.cv_curve(copy, ax=figure.add_subplot()).get_legend().texts]
    assert any(label.startswith("best: l1 = ") and ", l2 = " in label for label in labels)


def test_strengths_that_differ_by_task_are_left_alone():
    X, y, tasks = tasks_data()
    model = MultiTaskLMNN(l2_task=dict.fromkeys(tasks.tolist(), 0.1), n_rounds=1)
    assert AutoSearchCV(model, cv=2).fit(X, y, tasks=tasks).tuned_params_ == ["l2_shared"]


def test_a_metric_is_tuned_by_the_brier_score():
    X, y, tasks = tasks_data()
    model, table = MultiTaskLMNN(task_column=0), np.c_[tasks, X]
    search = AutoSearchCV(model, cv=FOLDS).fit(table, y)

    def brier(model):
        pairs = FOLDS.split(X)
        shares = [(y[b], model.fit(table[a], y[a]).predict_proba(table[b])[:, 1]) for a, b in pairs]
        return np.mean([brier_score_loss(*each) for each in shares])

    assert (search.scoring_, search.tuned_params_) == ("neg_brier_score", ["l2_shared", "l2_task"])
    assert -search.best_score_ == pytest.approx(brier(search.best_estimator_), abs=0.005)
    assert search.best_score_ > search.cv_results_["mean_test_score"].min() + 0.02
    for name in search.tuned_params_:
        tried = search.cv_results_[f"param_{name}"]
        assert tried.min() < getattr(model, name) < tried.max()
    assert not search.best_estimator_.warm_start


@pytest.mark.parametrize("scoring", [None, "accuracy"])
def test_tasks_as_an_argument_reach_the_fits_and_the_scores(scoring):
    X, y, tasks = tasks_data()
    options = {"cv": 2, "scoring": scoring, "params": "l2_task"}
    by_column = AutoSearchCV(MultiTaskLMNN(task_column=0), **options).fit(np.c_[tasks, X], y)
    pipeline = make_pipeline(StandardScaler(with_std=False), MultiTaskLMNN())
    search = AutoSearchCV(pipeline, **options).fit(X, y, tasks=tasks)
    assert search.best_score_ == pytest.approx(by_column.best_score_)
    assert search.score(X, y, tasks=tasks) == by_column.score(np.c_[tasks, X], y)
    assert_allclose(search.predict_proba(X, tasks=tasks), by_column.predict_proba(np.c_[tasks, X]))


def test_routed_tasks_and_weights():
    X, y, tasks = tasks_data()
    weights, search = (
        np.linspace(0.1, 3, 150),
        AutoSearchCV(MultiTaskLMNN(), cv=2, params="l2_task"),
    )
    expected = clone(search).fit(X, y, tasks=tasks).best_score_
    weighted = AutoSearchCV(PDLogisticRegression()).fit(X, y, sample_weight=weights).best_score_
    with config_context(enable_metadata_routing=True):
        assert search.fit(X, y, tasks=tasks).best_score_ == expected
        model = PDLogisticRegression().set_fit_request(sample_weight=True)
        routed = AutoSearchCV(model.set_score_request(sample_weight=True), n_jobs=2)
        assert routed.fit(X, y, sample_weight=weights).best_score_ == pytest.approx(weighted)


def test_without_tasks_only_the_shared_metric_is_tuned():
    search = AutoSearchCV(make_pipeline(StandardScaler(), MultiTaskLMNN()), cv=3)
    assert list(search.fit(*load_wine(return_X_y=True)).best_params_) == [
        "multitasklmnn__l2_shared"
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": ["C"]}, "params must be"),
        ({"params": []}, "params must be"),
        ({"params": 3}, "params must be"),
        ({"param_grid": {"l1": [0.1]}}, "param_grid lists l1.*PathSearchCV"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": "seed"}, "random_state"),
        ({"error_score": "ignore"}, "error_score"),
        ({"cv": [([0, 1], [500])]}, "cv must give positions"),
        ({"estimator": StandardScaler()}, "estimator must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AutoSearchCV(LASSO).set_params(**options).fit(*regression())
