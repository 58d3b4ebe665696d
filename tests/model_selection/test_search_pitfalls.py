"""PathSearchCV on folds, metrics and steps that are awkward."""

import pickle
import pickletools

import numpy as np
import pytest
import sklearn
from callback_bases import FitCallback
from linear import make_data
from numpy.testing import assert_allclose
from remarks import on_a_short_range
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, make_classification
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from pdsolvers import OverlappingGroupLasso, PathSearchCV, PDLogisticRegression

pytestmark = pytest.mark.filterwarnings("error", "ignore:The least populated class")

LASSO, SPARSE = OverlappingGroupLasso(), PDLogisticRegression(l1_ratio=1.0)
X, y = make_data(LASSO)
ALPHAS = {"alpha": [0.3, 0.03]}


def test_a_level_that_a_fold_lacks_is_an_error():
    levels = np.append(np.arange(59) % 3, 7)[:, None]
    search = PathSearchCV(make_pipeline(OneHotEncoder(), LASSO), strengths=3)
    with pytest.raises(ValueError, match=r"NaN.* In fold 4: .*unknown categories"):
        search.fit(levels, y)
    assert not hasattr(search, "best_params_")


def test_a_metric_that_is_undefined_in_a_fold_is_an_error():
    def undefined_once(model, X, y):
        return np.nan if len(y) == 8 else 1.0

    with pytest.raises(ValueError, match="In fold 4: scoring returned NaN"):
        PathSearchCV(LASSO, ALPHAS, cv=7, scoring=undefined_once).fit(X, y)


@pytest.mark.parametrize("scoring", ["neg_log_loss", ["neg_log_loss", "top_k_accuracy"]])
@pytest.mark.parametrize("sizes", [(60, 60, 3), (60, 1, 60), (1, 40, 40, 40)])
@pytest.mark.parametrize("wrap", [clone, make_pipeline])
def test_a_fold_that_lacks_a_class_is_scored_on_all(wrap, sizes, scoring):
    labels = np.array(list("abcd"))[np.arange(len(sizes)).repeat(sizes)]
    classes, codes = np.unique(labels, return_inverse=True)
    data = np.random.default_rng(0).normal(size=(len(labels), 3)) + codes[:, None]
    model, cv, losses = PDLogisticRegression(tol=1e-12), StratifiedKFold(), []
    search = PathSearchCV(wrap(model), strengths=[1.0], scoring=scoring, refit="neg_log_loss")
    for train, test in cv.split(data, labels):
        chances = np.zeros((len(test), len(classes)))
        model.fit(data[train], labels[train])
        chances[:, np.isin(classes, model.classes_)] = model.predict_proba(data[test])
        losses.append(log_loss(labels[test], chances, labels=classes))
    assert search.fit(data, labels).best_score_ == pytest.approx(-np.mean(losses), rel=1e-5)


def test_a_path_that_ends_too_early():
    with pytest.warns(UserWarning, match=r"weakest of its path.* Lower min_ratio") as caught:
        short = PathSearchCV(LASSO, min_ratio=0.5).fit(*load_diabetes(return_X_y=True))
    assert caught[0].filename == __file__
    listed = short.cv_results_["param_alpha"].tolist()
    with pytest.warns(UserWarning, match="weakest of its path.* List weaker"):
        PathSearchCV(LASSO, strengths=listed).fit(*load_diabetes(return_X_y=True))


@pytest.mark.parametrize("noise", [0, 0.1, 1])
def test_a_score_that_has_levelled_off(noise):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(500, 5))
    assert (
        PathSearchCV(LASSO).fit(data, data.sum(axis=1) + noise * rng.normal(size=500)).coef_.all()
    )


@pytest.mark.parametrize("load", [load_iris, load_breast_cancer])
@pytest.mark.parametrize("model", [SPARSE, PDLogisticRegression()], ids=["l1", "l2"])
def test_ordinary_classification(model, load):
    search = PathSearchCV(make_pipeline(StandardScaler(), model), strengths=15)
    assert search.fit(*load(return_X_y=True)).best_score_ > 0.9


def test_accuracy_cannot_see_rare_positives():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(500, 10))
    risk = 0.5 * data[:, 0] + rng.normal(size=500)
    labels = risk > np.quantile(risk, 0.94)
    with pytest.warns(UserWarning, match=r"94% of the samples.* Set scoring"):
        assert not PathSearchCV(SPARSE).fit(data, labels).coef_.any()
    assert PathSearchCV(SPARSE, scoring="neg_log_loss").fit(data, labels).coef_[0, 0] > 0
    with pytest.warns(UserWarning, match="wins only by a tie"):
        PathSearchCV(SPARSE, strengths=[1e-3, 1e-2], scoring="balanced_accuracy").fit(data, labels)


class Doubler(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return 2 * X


def assert_as_grid_search(estimator, grid, metrics=("score",), **options):
    ours, theirs = (
        kind(estimator, grid, **options).fit(X, y) for kind in (PathSearchCV, GridSearchCV)
    )
    for name in metrics:
        key = f"mean_test_{name}"
        assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], atol=1e-3)


@on_a_short_range
def test_a_stateless_step_before_the_model():
    assert_as_grid_search(
        make_pipeline(Doubler(), LASSO), {"overlappinggrouplasso__alpha": [0.3, 0.03]}
    )


def fails_when_sparse(model, X, y):
    return 1 / int(model.coef_.all() and model.alpha < 0.1)


@pytest.mark.parametrize("error_score", [np.nan, -1.0])
@on_a_short_range
def test_a_failing_metric_takes_no_other_score_with_it(error_score):
    grid, scoring = {"alpha": [0.3, 1e-4]}, {"r2": "r2", "other": fails_when_sparse}
    with pytest.warns(UserWarning, match="Scoring failed|NaN|non-finite") as caught:
        assert_as_grid_search(
            LASSO, grid, scoring, scoring=scoring, refit="r2", error_score=error_score
        )
    assert "ZeroDivisionError" in str(caught[0].message)
    with pytest.warns(UserWarning, match="Scoring failed|NaN|non-finite"):
        assert_as_grid_search(LASSO, grid, scoring=fails_when_sparse, error_score=error_score)
    with pytest.raises(ZeroDivisionError):
        PathSearchCV(LASSO, grid, scoring=scoring, refit="r2", error_score="raise").fit(X, y)


class Diary(FitCallback):
    def __init__(self):
        self.events = []

    def setup(self, estimator, context):
        self.events.append("setup")

    def teardown(self, estimator, context):
        self.events.append("teardown")

    def on_fit_task_begin(self, estimator, context):
        self.events.append(f"begin {context.task_name}")

    def on_fit_task_end(self, estimator, context):
        self.events.append(f"end {context.task_name}")


@pytest.mark.skipif(
    not hasattr(GridSearchCV, "set_callbacks"), reason=f"{sklearn.__version__} has none"
)
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_callbacks(n_jobs):
    diary = Diary()
    PathSearchCV(LASSO, ALPHAS, cv=KFold(3), n_jobs=n_jobs).set_callbacks(diary).fit(X, y)
    assert diary.events[:3] == ["setup", "begin fit", "begin search"]
    paths = [f"{word} path-split-evaluation" for word in ("begin", "end") for _ in range(3)]
    assert sorted(diary.events[3:9]) == paths
    refit = [f"{word} refit-with-best-params" for word in ("begin", "end")]
    assert diary.events[9:] == ["end search", *refit, "end fit", "teardown"]


@pytest.mark.parametrize("scoring", [None, "neg_log_loss", ["accuracy", "neg_log_loss"]])
def test_a_pickle_holds_no_scorer(scoring):
    data = make_classification(100, 5, random_state=0)
    refit = "neg_log_loss" if scoring else True
    search = PathSearchCV(SPARSE, strengths=[1.0], scoring=scoring, refit=refit).fit(*data)
    stored = pickle.dumps(search.set_params(scoring="f1"))
    assert not any(
        "sklearn" in str(word).removesuffix("_sklearn_version")
        for _, word, _ in pickletools.genops(stored)
    )
    assert pickle.loads(stored).score(*data) == search.score(*data)
