"""Models pickled in any stored format keep opening.

When the format changes, this writes a file for the new one:

    PYTHONPATH=tests/support python tests/test_old_pickles.py NUMBER
"""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from linear import GROUPS, MODELS, make_data
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline

import pdsolvers
from pdsolvers import MultiTaskLMNN, OperatorPenalty, PathSearchCV, PDRegressor, solvers

FOLDER = Path(__file__).with_name("pickles")


def fitted_records():
    """(model, X, y, predictions, attribute names) for every estimator and solver class."""
    models = [clone(model).set_params(warm_start=True) for model in MODELS]
    models += [PDRegressor(solver=getattr(solvers, name)(), l2=0.1) for name in solvers.__all__]
    models += [
        PDRegressor(penalty=OperatorPenalty(np.diff(np.eye(6), axis=0))),
        PathSearchCV(pdsolvers.OverlappingGroupLasso(GROUPS), strengths=3, cv=2),
        pdsolvers.AutoSearchCV(pdsolvers.OverlappingGroupLasso(GROUPS), cv=2),
        MultiTaskLMNN(warm_start=True),
        PDRegressor("poisson", l1=0.01, penalty_factor={0: 0}, bounds=(0, None), warm_start=True),
        PDRegressor(penalty=[pdsolvers.GroupPenalty(GROUPS), pdsolvers.GraphPenalty("chain")]),
        PDRegressor("tweedie", power=1.2, offset_column=5, warm_start=True),
        PDRegressor(penalty=pdsolvers.NuclearPenalty((2, 3))),
        PDRegressor(penalty=OperatorPenalty(np.diff(np.eye(6), axis=0), groups=[[0, 1], [2, 3]])),
        pdsolvers.Relaxed(PDRegressor(penalty=pdsolvers.GraphPenalty("chain")), shrinkage=0.5),
        pdsolvers.Relaxed(pdsolvers.PDClassifier(l1=0.05, l2=0.1)),
        PDRegressor(solver=solvers.RBPD.as_published(schedule="strongly_convex"), l2=1, tol=1e-5),
    ]
    published = "SPDC", "BPD", "DSPDC", "SDCAADMM", "ASVRGADMM"
    chosen = [getattr(solvers, name).as_published() for name in published]
    chosen += [solvers.RBPD(rho_0=0.1), solvers.SDCAADMM(gamma=0.5), solvers.ASVRGADMM(m=10)]
    models += [PDRegressor(solver=solver, l2=1, random_state=0) for solver in chosen]
    for model in models:
        X, y = make_data(model, n=30)
        yield model.fit(X, y), X, y, model.predict(X), sorted(vars(model))
    X, y = make_data(PDRegressor(), n=30)
    y = np.column_stack([np.exp(-y / 9), np.arange(30) % 3 > 0])
    model = pdsolvers.PDCoxRegression(l2=0.1, ties="efron").fit(X, y)
    yield model, X, y, model.predict(X), sorted(vars(model))
    selector = pdsolvers.StabilitySelection(PDRegressor(l1=1), max_selected=3, n_pairs=3)
    X, y = make_data(PDRegressor(), n=30)
    model = make_pipeline(selector, PDRegressor(l2=0.1)).fit(X, y)
    yield model, X, y, model.predict(X), sorted(vars(model))
    # Wide data is stored in its span, in one form if dense and another if sparse.
    y = np.arange(12) % 2
    wide = np.column_stack(
        [np.arange(12) // 6, np.random.default_rng(0).random((12, 20)) + y[:, None]]
    )
    for X in wide, sp.csr_matrix(wide):
        model = MultiTaskLMNN(task_column=0, unseen_tasks="shared", warm_start=True).fit(X, y)
        yield model, X, y, model.predict(X), sorted(vars(model))
    options = {"weights": "distance", "neighbors_from": "all", "unseen_tasks": "mean"}
    for X in wide[:, :4], wide, sp.csr_matrix(wide):
        model = MultiTaskLMNN(task_column=0, scale="features", warm_start=True, **options).fit(X, y)
        yield model, X, y, model.predict(X), sorted(vars(model))
    model = MultiTaskLMNN(task_column=0, l2_task={0: 0.1, 1: 0.01}).fit(wide, y)
    yield model, wide, y, model.predict(wide), sorted(vars(model))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_stored_models_predict_and_refit(path):
    for model, X, y, predictions, names in pickle.loads(path.read_bytes()):
        assert {name for name in names if name.endswith("_")} <= set(dir(model))
        assert_allclose(model.predict(X), predictions, rtol=1e-10)
        assert_allclose(clone(model).fit(X, y).predict(X), predictions, atol=0.02)
        assert_allclose(model.fit(X, y).predict(X), predictions, atol=0.02)
        assert hasattr(model, "regions_") == hasattr(model, "edges_")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_a_stored_search_scores_and_is_saved_without_its_scorer(path):
    records = pickle.loads(path.read_bytes())
    [(search, X, y, predictions, _)] = [r for r in records if isinstance(r[0], PathSearchCV)]
    saved = pickle.dumps(search)
    assert b"Scorer" not in saved
    for model in search, pickle.loads(saved):
        assert model.score(X, y) == pytest.approx(r2_score(y, predictions))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_a_stored_metric_has_its_matrices(path):
    records = [r for r in pickle.loads(path.read_bytes()) if isinstance(r[0], MultiTaskLMNN)]
    assert records
    for model, X, y, _, _ in records:
        linear_map = model.components_
        assert_allclose(linear_map.T @ linear_map, model.shared_metric_, atol=1e-9)
        assert model.transform(X).shape == (len(y), len(linear_map))
        assert model.get_params()["unseen_tasks"] in ("raise", "shared", "mean")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore:An unseen task gets the shared metric")
@pytest.mark.parametrize("number", [4, 5])
def test_a_stored_metric_serves_later_options_or_asks_for_a_fit(number):
    records = pickle.loads((FOLDER / f"format_{number}.pickle").read_bytes())
    records = [r for r in records if getattr(r[0], "task_column", None) == 0]
    assert records
    for model, X, y, _, _ in records:
        new = (X.toarray() if sp.issparse(X) else X) + 0.1 * np.eye(*X.shape, k=1)
        unseen = np.column_stack([np.full(len(y), 7), new[:, 1:]])
        for options, queries, is_stored in [
            ({"weights": "distance"}, new, True),
            ({"unseen_tasks": "shared"}, unseen, True),
            ({"unseen_tasks": "mean"}, unseen, number >= 5),
            ({"neighbors_from": "all"}, new, number >= 5),
        ]:
            model.set_params(**options)
            if is_stored:
                expected = clone(model).fit(X, y).predict_proba(queries)
                assert_allclose(model.predict_proba(queries), expected, atol=0.02)
            else:
                with pytest.raises(
                    ValueError, match=f"without {next(iter(options))}.*Fit it again"
                ):
                    model.predict(queries)


@pytest.mark.parametrize(
    ("module", "value"),
    [
        ("constrained._terms", pdsolvers.constrained.L1),
        ("solvers.dspdc", solvers.DSPDC),
        ("estimators.lmnn_scorer", pdsolvers.TaskScorer),
    ],
)
def test_classes_that_have_moved_are_found_where_old_pickles_look(module, value):
    assert pickle.loads(f"cpdsolvers.{module}\n{value.__name__}\n.".encode()) is value


def test_a_moved_solver_is_found_before_the_package_is_imported():
    code = r"import pickle; print(pickle.loads(b'cpdsolvers.solvers.rbpd.solver\nRBPD\n.').name)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "rbpd"


def test_pickles_name_no_private_class():
    public = {*pdsolvers.__all__, *solvers.__all__}
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("pdsolvers"):
                named.add(name)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(list(fitted_records())))).load()
    assert "MultiTaskLMNN" in named
    assert named <= public


if __name__ == "__main__":
    (FOLDER / f"format_{sys.argv[1]}.pickle").write_bytes(pickle.dumps(list(fitted_records())))
