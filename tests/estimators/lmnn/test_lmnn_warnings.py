"""Each warning of MultiTaskLMNN fires where its cure helps, and good fits are quiet."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine, make_moons
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import scale

from pdsolvers import MultiTaskLMNN
from pdsolvers._threads import Workers
from pdsolvers.metric.votes import LeaveOneOut

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DIGITS, DIGIT = load_digits(return_X_y=True)
WINE, CULTIVAR = load_wine(return_X_y=True)
IRIS, SPECIES = load_iris(return_X_y=True)
PAPER = {"n_targets": 3, "n_impostors": 1, "pull": 1.0, "l2_shared": 0.01, "n_rounds": 1}


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_leave_one_out_mistakes_are_scikit_learns(form):
    rng = np.random.default_rng(0)
    X, y, bounds = rng.normal(size=(61, 3)), rng.integers(3, size=61), np.array([0, 20, 21, 61])
    trial, expected = LeaveOneOut(y, bounds, 3, Workers()), []
    for task in np.arange(20), np.arange(21, 61):  # the task of one row has no voters
        for row in task:
            others = task[task != row]
            peer = KNeighborsClassifier(3).fit(X[others], y[others])
            expected.append(peer.predict(X[[row]])[0] != y[row])
    assert trial.mistakes(trial.split(form(X))).tolist() == expected


def test_a_small_shared_metric_warns_where_it_is_used():
    X, y, new = DIGITS[:400], DIGIT[:400], (DIGITS[400:800], DIGIT[400:800])
    model = MultiTaskLMNN(l2_task=1e-6, unseen_tasks="shared").fit(X, y, np.arange(400) % 3)
    model.predict(X, tasks=1)
    for method in model.predict, model.predict_proba, model.kneighbors, model.transform:
        with pytest.warns(UserWarning, match="shared metric.*unseen_tasks='mean'") as caught:
            method(X, tasks=9)
        assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="shared metric"):
        shared = model.score(*new, tasks=9)
    assert model.set_params(unseen_tasks="mean").score(*new, tasks=9) > shared + 0.05


@pytest.mark.parametrize(("X", "y"), [(DIGITS[:600], DIGIT[:600]), (IRIS, SPECIES)])
def test_a_shared_metric_that_serves_is_quiet(X, y):
    tasks = np.arange(len(y)) % 3
    known = tasks > 0
    model = MultiTaskLMNN(unseen_tasks="shared").fit(X[known], y[known], tasks[known])
    assert model.score(X[~known], y[~known], tasks=0) > 0.9


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("n_constant", [0, 500])
def test_columns_in_different_units_warn(form, n_constant):
    X = form(np.hstack([np.zeros((len(WINE), n_constant)), WINE]))
    with pytest.warns(UserWarning, match=rf"\[{n_constant + 12}\], makes 99.8%.*scale='features'"):
        MultiTaskLMNN().fit(X, CULTIVAR)
    MultiTaskLMNN(scale="features").fit(X, CULTIVAR)


def test_the_columns_are_named_as_in_X():
    frame = load_wine(as_frame=True).data
    frame.insert(0, "site", np.arange(len(frame)) % 2)
    with pytest.warns(UserWarning, match=r"\['proline'\]"):
        MultiTaskLMNN(task_column="site").fit(frame, CULTIVAR)
    with pytest.warns(UserWarning, match=r"\[13\]"):
        MultiTaskLMNN(task_column=0).fit(frame.to_numpy(), CULTIVAR)


GOOD_DATA = {
    "iris": (IRIS, SPECIES),
    "principal components": (PCA().fit_transform(IRIS), SPECIES),
    "one column": (IRIS[:, [2]], SPECIES),
    "one column that varies": (np.pad(IRIS[:, [2]], ((0, 0), (0, 5))), SPECIES),
    "a large column that tells all": (np.column_stack([IRIS, 100 * SPECIES]), SPECIES),
    "wine": (scale(WINE), CULTIVAR),
    "breast cancer": (scale(load_breast_cancer().data), load_breast_cancer().target),
    "digits": (DIGITS[:500], DIGIT[:500]),
    "moons": make_moons(300, noise=0.3, random_state=0),
}


@pytest.mark.parametrize("n_components", [None, 1])
@pytest.mark.parametrize("name", GOOD_DATA)
def test_good_fits_are_quiet(name, n_components):
    model = MultiTaskLMNN(n_components=n_components).fit(*GOOD_DATA[name])
    assert model.shared_metric_.any()


@pytest.mark.parametrize("n_components", [None, 20])
def test_a_metric_worse_than_none_warns_and_is_cured(n_components):
    train, test = (DIGITS[::2], DIGIT[::2]), (DIGITS[1::2], DIGIT[1::2])
    euclidean = 1 - KNeighborsClassifier(3).fit(*train).score(*test)
    model = MultiTaskLMNN(**PAPER, scale=False, n_components=n_components)
    with pytest.warns(UserWarning, match="worse than the Euclidean.*pull.*n_impostors"):
        assert 1 - model.fit(*train).score(*test) > 2 * euclidean
    model.set_params(pull=0.03, n_impostors=6, scale=True)
    assert 1 - model.fit(*train).score(*test) < 1.5 * euclidean


def fit_two_tasks(ids, **options):
    return MultiTaskLMNN(**options).fit(IRIS, SPECIES, np.tile(ids, 75))


@pytest.mark.parametrize(
    ("ids", "given"),
    [
        ([3, 4], "3"),
        ([3, 4], "3.0"),
        ([3, 4], b"3"),
        ([3.0, 4.5], "3"),
        ([3.0, 4.5], pd.Series(["new", "4.5"] * 75, dtype="category")),
        (["3", "4"], 3),
        (["3", "4"], 3.0),
        (["03", "x"], np.int32(3)),
    ],
)
def test_an_id_of_another_type_is_named(ids, given):
    model = fit_two_tasks(ids)
    with pytest.raises(ValueError, match=r"Unseen tasks.*\(str\)|\(bytes\)"):
        model.predict(IRIS, given)
    with pytest.warns(UserWarning, match="counts as unseen"):
        model.transform(IRIS, given)
    with pytest.warns(UserWarning, match="counts as unseen.*Convert the ids"):
        model.set_params(unseen_tasks="mean").predict(IRIS, given)


@pytest.mark.parametrize(
    ("ids", "given"),
    [
        ([3, 4], 3.0),
        ([3, 4], "5"),
        ([3, 4], "new"),
        (["1.1", "2"], "1.10"),
        ([2**60, 4], str(2**60 + 1)),
    ],
)
def test_other_ids_are_quiet(ids, given):
    assert fit_two_tasks(ids, unseen_tasks="mean").score(IRIS, SPECIES, tasks=given) > 0.9
