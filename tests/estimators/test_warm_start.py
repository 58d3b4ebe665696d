"""A warm start saves work on the same data, and never changes the answer."""

import numpy as np
import pytest
from linear import (
    assert_identical_fit,
    assert_same_fit,
    every_model,
    every_solver,
    make_data,
    tight,
)
from sklearn.base import clone

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    GroupPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
)

CHAIN = PDClassifier(penalty=GraphPenalty("chain"), l2=0.02)


@every_model
@every_solver
def test_a_refit_stops_at_its_first_check(model, solver):
    X, y = make_data(model)
    model = tight(model, solver=solver, warm_start=True, tol=1e-6).fit(X, y)
    first = model.objective_
    assert len(model.fit(X, y).history_) == model.n_iter_ == 1
    assert model.objective_ == pytest.approx(first, rel=1e-6)


@every_model
@pytest.mark.parametrize("solver", ["sdca", "newton"])
def test_nearby_strengths_take_fewer_iterations(model, solver):
    X, y = make_data(model, n=300)
    name = "C" if isinstance(model, PDLogisticRegression) else "alpha"
    warm = tight(model, solver=solver, warm_start=True, tol=1e-6).fit(X, y)
    iterations = np.zeros(2)
    for factor in 0.98, 0.96, 0.94, 0.92:
        warm.set_params(**{name: factor * getattr(model, name)})
        cold = clone(warm).fit(X, y)
        assert warm.fit(X, y).objective_ == pytest.approx(cold.objective_, rel=1e-6)
        iterations += warm.n_iter_, cold.n_iter_
    assert iterations[0] <= 0.8 * iterations[1]


DATA_CHANGES = {
    "more classes": lambda X, y: make_data(n_classes=3),
    "classes swapped": lambda X, y: (X, 1 - y),
    "fewer samples": lambda X, y: (X[:40], y[:40]),
    "other samples": lambda X, y: make_data(seed=1),
    "fewer features": lambda X, y: (X[:, :4], y),
    "features reordered": lambda X, y: (X[:, ::-1], y),
    "weights": lambda X, y: (X, y, np.arange(len(y)) % 3),
}


@every_solver
@pytest.mark.parametrize("loss", ["log_loss", "squared_hinge"])
@pytest.mark.parametrize("change", DATA_CHANGES)
def test_changed_data_give_the_cold_answer(change, loss, solver):
    before = make_data()
    after = DATA_CHANGES[change](*before)
    model = tight(CHAIN, loss=loss, solver=solver, warm_start=True)
    assert_identical_fit(clone(model).fit(*before).fit(*after), model.fit(*after))


@every_solver
@pytest.mark.parametrize("model", [PDLogisticRegression(), GraphGuidedSVM(l2=0.1)], ids=repr)
def test_a_change_in_a_few_labels_or_weights_gives_the_cold_answer(model, solver):
    X, y = make_data(n_classes=3, n=130)
    warm = tight(model, solver=solver, warm_start=True, fit_intercept=False).fit(X, y)
    y[[1, 2, 5]] = (y[[1, 2, 5]] + 1) % 3
    weights = np.ones(130)
    weights[[3, 7]] = 0
    assert_same_fit(warm.fit(X, y, weights), clone(warm).fit(X, y, weights))


PARAMETER_CHANGES = {
    "edges": (CHAIN, {"penalty": GraphPenalty([[0, 5], [1, 4], [2, 3], [0, 2], [1, 3]])}),
    "edge signs": (CHAIN, {"penalty__weights": [-9, 2, -1, 0.1, 5]}),
    "quadratic": (CHAIN, {"penalty__quadratic": 3.0}),
    "kind of penalty": (CHAIN, {"penalty": GroupPenalty([[j, j + 1] for j in range(5)])}),
    "operator": (CHAIN, {"penalty": OperatorPenalty(3 * np.diff(np.eye(6), axis=0))}),
    "no penalty": (CHAIN, {"penalty": None}),
    "alpha to zero": (CHAIN, {"alpha": 0.0}),
    "l1": (CHAIN, {"l1": 0.05}),
    "loss": (CHAIN, {"loss": "smooth_hinge"}),
    "intercept": (CHAIN, {"fit_intercept": False}),
    "class weights": (CHAIN, {"class_weight": {0: 5}}),
    "groups": (OverlappingGroupLasso([[0, 1, 2], [3, 4, 5]]), {"groups": [[0, 4, 2], [3, 1, 5]]}),
    "group weights": (OverlappingGroupLasso(), {"group_weights": [9, 0.1, 5, 1, 1, 30]}),
    "overlap": (OverlappingGroupLasso([[0, 1, 2, 3], [2, 3, 4, 5]]), {"overlap": "latent"}),
    "epsilon": (PDRegressor("huber"), {"epsilon": 0.3}),
}


@every_solver
@pytest.mark.parametrize("change", PARAMETER_CHANGES)
def test_changed_parameters_give_the_cold_answer(change, solver):
    X, y = make_data()
    model, parameters = PARAMETER_CHANGES[change]
    model = tight(model, solver=solver, warm_start=True)
    original, changed = clone(model), clone(model).set_params(**parameters)
    model.fit(X, y)
    for target in changed, original:
        model.set_params(**target.get_params(deep=False)).fit(X, y)
        assert_same_fit(model, target.fit(X, y))
        assert set(vars(model)) == set(vars(target))


@every_model
@pytest.mark.parametrize("solvers", [("sdca", "newton"), ("newton", "sdca")], ids=str)
def test_one_solver_continues_from_another(model, solvers):
    X, y = make_data(model)
    warm = tight(model, solver=solvers[0], warm_start=True, tol=1e-3).fit(X, y)
    assert_same_fit(warm.set_params(solver=solvers[1], tol=1e-12).fit(X, y), tight(model).fit(X, y))
