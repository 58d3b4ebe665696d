"""The linear estimators inside scikit-learn's meta-estimators."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from linear import GROUPS, NAMES, N, assert_identical_fit, every_model, make_data, tight
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    KFold,
    cross_val_score,
    cross_validate,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency

from pdsolvers import (
    GraphGuidedSVM,
    GroupPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PDClassifier,
    PDLogisticRegression,
)
from pdsolvers.solvers import SDCA, Newton


@every_model
def test_pipeline(model):
    X, y = make_data(model)
    pipeline = make_pipeline(StandardScaler(), tight(model)).fit(X, y)
    scaled = StandardScaler().fit_transform(X)
    assert_array_equal(pipeline.predict(X), tight(model).fit(scaled, y).predict(scaled))


def test_groups_name_the_columns_of_a_column_transformer():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"town": rng.choice(list("xyz"), 90), "day": rng.choice(list("mt"), 90)}
        | {"age": rng.normal(size=90)}
    )
    y = 3.0 * (frame.town == "x") + frame.age + 0.1 * rng.normal(size=90)
    encode = ColumnTransformer(
        [("hot", OneHotEncoder(sparse_output=False), ["town", "day"])],
        remainder=StandardScaler(),
        verbose_feature_names_out=False,
    )
    groups = {"town": ["town_x", "town_y", "town_z"], "day": ["day_m", "day_t"], "age": ["age"]}
    pipeline = make_pipeline(encode, OverlappingGroupLasso(groups, alpha=0.1))
    with pytest.raises(ValueError, match="set_output"):
        pipeline.fit(frame, y)
    pipeline.set_output(transform="pandas").fit(frame, y)
    assert pipeline[-1].active_groups_.tolist() == ["town", "age"]


def test_grid_search_in_two_processes_over_solver_and_penalty_options():
    X, y = make_data()
    model = PDClassifier(penalty=GroupPenalty(GROUPS), random_state=0)
    shared = {"alpha": [0.01, 10.0], "penalty__overlap": ["sum", "latent"]}
    grid = [
        {"solver": [Newton()], "solver__system": ["cholesky", "cg"], **shared},
        {"solver": [SDCA()], "solver__shrinking": [False], **shared},
    ]
    options = {"cv": 2, "scoring": "neg_log_loss", "error_score": "raise"}
    parallel = GridSearchCV(model, grid, n_jobs=2, **options).fit(X, y)
    serial = GridSearchCV(model, grid, **options).fit(X, y)
    assert_allclose(parallel.cv_results_["mean_test_score"], serial.cv_results_["mean_test_score"])
    assert parallel.best_params_["alpha"] == 0.01
    assert model.penalty.overlap == "sum"


def test_halving_search():
    X, y = make_data(n=200)
    grid = {"C": [1e-8, 1e-7, 1e-6, 1.0]}
    search = HalvingGridSearchCV(PDLogisticRegression(), grid, cv=2, random_state=0)
    assert search.fit(X, y).best_params_ == {"C": 1.0}


@pytest.mark.parametrize("n_classes", [2, 3])
def test_select_from_model_keeps_the_active_groups(n_classes):
    X, y = make_data(n_classes=n_classes, n=200)
    model = OverlappingGroupLassoClassifier([[0, 1], [2, 3], [4, 5]], alpha=0.06)
    selector = SelectFromModel(model, threshold=1e-300).fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2, 3]


def test_calibration_gives_an_svm_probabilities():
    X, y = make_data(n=200)
    svm = GraphGuidedSVM("chain")
    assert not hasattr(svm, "predict_proba")
    positive = CalibratedClassifierCV(svm, cv=2).fit(X, y).predict_proba(X)[:, 1]
    assert positive.mean() == pytest.approx(y.mean(), abs=0.03)
    assert positive[y == 1].mean() > positive[y == 0].mean() + 0.2


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge", "smooth_hinge"])
def test_one_vs_rest_equals_the_meta_estimator(loss, n_jobs):
    X, y = make_data(n_classes=3)
    model = tight(GraphGuidedSVM("chain", l2=0.05, loss=loss, fit_intercept=False, n_jobs=n_jobs))
    wrapped = OneVsRestClassifier(model).fit(X, y)
    model.fit(X, y)
    assert_allclose(model.decision_function(X), wrapped.decision_function(X), atol=1e-4)
    assert_allclose(model.objective_, [part.objective_ for part in wrapped.estimators_])
    assert model.dual_gap_.shape == model.intercept_.shape == (3,)
    assert set(model.history_["output"]) == {0, 1, 2}


@every_model
def test_metadata_routing(model):
    X, y = make_data(model)
    weights = np.random.default_rng(0).uniform(0.1, 3, N)
    train, test = next(KFold(2).split(X))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = tight(model).set_fit_request(sample_weight=True)
        routed.set_score_request(sample_weight=True)
        scores = cross_validate(routed, X, y, cv=[(train, test)], params={"sample_weight": weights})
    direct = tight(model).fit(X[train], y[train], weights[train])
    assert scores["test_score"] == pytest.approx([direct.score(X[test], y[test], weights[test])])


@every_model
def test_clone_pickle_and_joblib(model, tmp_path):
    X, y = make_data(model)
    fitted = tight(model).fit(X, y)
    assert not hasattr(clone(fitted), "coef_")
    assert_identical_fit(clone(fitted).fit(X, y), fitted)
    joblib.dump(fitted, tmp_path / "model")
    for copy in pickle.loads(pickle.dumps(fitted)), joblib.load(tmp_path / "model", mmap_mode="r"):
        assert_array_equal(copy.predict(X), fitted.predict(X))
        assert_identical_fit(copy.fit(X, y), fitted)


@every_model
def test_a_pickle_holds_no_private_class_and_no_sample(model):
    small, large = (pickle.dumps(tight(model).fit(*make_data(model, n=n))) for n in (N, 2000))
    assert b"pdsolvers.problem" not in small
    assert len(large) < len(small) + 8 * 1000


@every_model
def test_warm_start_from_a_read_only_pickle(model, tmp_path):
    X, y = make_data(model)
    joblib.dump(tight(model, warm_start=True).fit(X, y), tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert len(loaded.fit(X, y).history_) == 1
    stronger = {"C": 0.5} if hasattr(model, "C") else {"l2": 0.1}
    cold = tight(model, **stronger).fit(X, y)
    assert loaded.set_params(**stronger).fit(X, y).objective_ == pytest.approx(cold.objective_)


@every_model
def test_column_names(model):
    X, y = make_data(model)
    assert tight(model).fit(pd.DataFrame(X, columns=NAMES), y).feature_names_in_.tolist() == NAMES
    check_dataframe_column_names_consistency(type(model).__name__, type(model)())


def test_glasso_learns_its_graph_within_each_fold():
    X, y = make_data()
    X[: N // 2, 1], X[N // 2 :, 3] = X[: N // 2, 0], X[N // 2 :, 2]
    folds = cross_validate(GraphGuidedSVM("glasso"), X, y, cv=KFold(2), return_estimator=True)
    for fitted, (train, _) in zip(folds["estimator"], KFold(2).split(X), strict=True):
        assert_array_equal(fitted.edges_, GraphGuidedSVM("glasso").fit(X[train], y[train]).edges_)
    assert [2, 3] in folds["estimator"][0].edges_.tolist()
    assert [0, 1] in folds["estimator"][1].edges_.tolist()


def test_scorers_that_need_scores():
    X, y = make_data(n=200)
    assert cross_val_score(GraphGuidedSVM("chain"), X, y, cv=2, scoring="roc_auc").min() > 0.75


@every_model
def test_a_notebook_can_display_it(model):
    assert type(model).__name__ in tight(model).fit(*make_data(model))._repr_html_()


def test_verbose_shows_a_progress_bar(capsys):
    X, y = make_data()
    PDLogisticRegression().fit(X, y)
    assert capsys.readouterr() == ("", "")
    PDLogisticRegression(verbose=1, solver="sdca").fit(X, y)
    shown = capsys.readouterr().err
    assert "sdca" in shown
    assert "gap=" in shown
