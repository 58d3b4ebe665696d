"""The metric's objective and certificate, against cvxpy on triplets listed by brute force."""

from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from pdsolvers import MultiTaskLMNN
from pdsolvers._kernels.metric import Cone
from pdsolvers._threads import Workers
from pdsolvers.datasets import make_multitask_classification
from pdsolvers.metric.frames import Frame
from pdsolvers.metric.margins import Margins
from pdsolvers.metric.neighbors import nearest_by_label
from pdsolvers.metric.triplets import Triplets
from pdsolvers.solvers import DSPDC

X, Y, TASKS = make_multitask_classification(
    3, n_classes=3, n_per_class=5, n_features=4, random_state=0
)
MODELS = {
    "paper": {"n_targets": 1, "n_impostors": 1, "pull": 1.0, "scale": False, "l2_shared": 1.0},
    "scaled": {"n_targets": 2, "n_impostors": 4, "pull": 0.1, "scale": True, "l2_shared": 0.003},
}
SOLVERS = ["accelerated", "dspdc", "spdc"]


def make(name, **options):
    return MultiTaskLMNN(**{"l2_task": 0.1, "n_rounds": 1, **MODELS[name], **options})


def differences(model, tasks, metrics=None):
    """For each task, the differences to targets and those to impostors, one row per triplet."""
    found = []
    for task in np.unique(tasks):
        rows, labels = X[tasks == task], Y[tasks == task]
        metric = np.eye(4) if metrics is None else metrics[task]
        near, far = [], []
        for u, gaps in enumerate(rows[:, None] - rows):
            squares = (gaps @ metric * gaps).sum(axis=1)
            order = [v for v in squares.argsort() if v != u]
            targets = [v for v in order if labels[v] == labels[u]][: model.n_targets]
            others = [w for w in order if labels[w] != labels[u]]
            split = model.n_impostors // 2 if model.impostors == "mixed" else 0
            nearest = others[: model.n_impostors - split]
            rest = others[len(nearest) :]
            distant = [w for w in rest if squares[w] > 2 * squares[targets[-1]]]
            for v in targets:
                for w in nearest + (distant if len(distant) >= split else rest)[:split]:
                    near.append(gaps[v])
                    far.append(gaps[w])
        found.append((np.array(near), np.array(far)))
    return found


def objective(model, triplets, shared, own):
    n = sum(len(near) for near, _ in triplets)
    total = model.l2_shared / 2 * cp.sum_squares(shared - np.eye(4))
    strengths = np.broadcast_to(model.l2_task, len(own))
    total += sum(l2 / 2 * cp.sum_squares(each) for l2, each in zip(strengths, own, strict=True))
    for task, pair in enumerate(triplets):
        metric = shared + own[task] if len(own) else shared
        near, far = (cp.sum(cp.multiply(gaps @ metric, gaps), axis=1) for gaps in pair)
        total += cp.sum(model.pull * near + cp.huber(cp.pos(1 - far + near)) / 2) / n
    return total


@cache
def reference(name, several, l2_task=0.1):
    model = make(name, l2_task=l2_task)
    triplets = differences(model, TASKS * several)
    squares = np.concatenate([(near**2).sum(axis=1) for near, _ in triplets])
    unit = np.sqrt(squares.mean()) if model.scale else 1.0
    triplets = [(near / unit, far / unit) for near, far in triplets]
    shared, *own = (cp.Variable((4, 4), PSD=True) for _ in range(1 + 3 * several))
    problem = cp.Problem(cp.Minimize(objective(model, triplets, shared, own)))
    optimum = problem.solve(cp.CLARABEL, use_quad_obj=False)  # cvxpy 1.7 gets that form wrong
    return triplets, unit, optimum, shared.value


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "solver", [*SOLVERS, DSPDC(batch_size=7, n_coordinates=2), DSPDC(adaptive=False)]
)
def test_reaches_the_optimum_of_cvxpy(solver, name, several):
    triplets, unit, optimum, shared = reference(name, several)
    model = make(name, solver=solver, tol=1e-7, random_state=0, max_iter=20_000)
    model.fit(X, Y, TASKS if several else None)
    assert model.solver_ == getattr(solver, "name", solver)
    assert model.scale_ == pytest.approx(unit)
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    blocks = model.shared_metric_ * unit**2, model.task_metrics_ * unit**2
    assert objective(model, triplets, *blocks).value == pytest.approx(model.objective_, rel=1e-10)
    assert_allclose(blocks[0], shared, atol=0.01)
    assert np.linalg.eigvalsh([blocks[0], *blocks[1]]).min() > -1e-12


@pytest.mark.parametrize(
    ("solver", "l2_task"),
    [
        ("accelerated", [0.01, 3.0, 0.1]),
        ("dspdc", {"c": 0.1, "a": 0.01, "b": 3, "absent": 5.0}),
        (DSPDC(adaptive=False), pd.Series({"b": 3.0, "c": 0.1, "a": 0.01})),
    ],
    ids=["list", "dict", "series"],
)
def test_each_task_may_have_its_own_strength(solver, l2_task):
    optimum = reference("scaled", True, (0.01, 3.0, 0.1))[2]
    model = make("scaled", l2_task=l2_task, solver=solver, tol=1e-6, random_state=0)
    model.fit(X[::-1], Y[::-1], np.array(list("abc"))[TASKS[::-1]])
    assert model.objective_ == pytest.approx(optimum, rel=2e-6)
    assert optimum != pytest.approx(reference("scaled", True)[2], rel=0.01)


@pytest.mark.parametrize(
    ("l2_task", "tasks", "message"),
    [
        ([1, 2], TASKS, "l2_task has 2 values for the 3 tasks"),
        ({0: 1, 2: 1}, TASKS, r"l2_task has no value for the tasks \[1\]"),
        ([1, 0, 1], TASKS, "l2_task of task 1 must be > 0"),
        (np.ones((3, 1)), TASKS, "l2_task of task 0 must be a real number"),
        ([1], None, "no tasks were given"),
    ],
)
def test_bad_strengths_of_tasks(l2_task, tasks, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make("scaled", l2_task=l2_task).fit(X, Y, tasks)


@pytest.mark.parametrize("max_iter", [1, 4])
@pytest.mark.parametrize("solver", SOLVERS)
def test_gap_is_honest_when_cut_short(solver, max_iter):
    optimum = reference("scaled", True)[2]
    with pytest.warns(ConvergenceWarning, match=f"max_iter={max_iter}"):
        model = make("scaled", solver=solver, max_iter=max_iter, random_state=0).fit(X, Y, TASKS)
    assert model.objective_ - model.dual_gap_ <= optimum <= model.objective_


def dual_objective(model, triplets, shared, own):
    """Return the dual objective at the slopes that these metrics give the smooth hinge."""
    n, dual, gradients = sum(len(near) for near, _ in triplets), 0.0, []
    for task, (near, far) in enumerate(triplets):
        metric = shared + own[task] if len(own) else shared
        theta = -(1 - (far @ metric * far - near @ metric * near).sum(axis=1)).clip(0, 1)
        dual -= (theta + theta**2 / 2).sum() / n
        gradients.append((far.T * theta @ far + near.T * (model.pull - theta) @ near) / n)
    best = np.linalg.eigvalsh(np.eye(4) - sum(gradients) / model.l2_shared).clip(0)
    dual += model.l2_shared / 2 * (4 - best @ best)
    negative = np.linalg.eigvalsh(gradients).clip(max=0)[: len(own)]
    return dual - (negative**2).sum() / (2 * model.l2_task)


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_gap_of_a_loose_fit_is_that_of_its_slopes(name, several):
    triplets, unit, _, _ = reference(name, several)
    model = make(name, solver="accelerated", tol=0.5).fit(X, Y, TASKS if several else None)
    blocks = model.shared_metric_ * unit**2, model.task_metrics_ * unit**2
    primal, dual = (
        objective(model, triplets, *blocks).value,
        dual_objective(model, triplets, *blocks),
    )
    assert 0 < dual < 0.999 * primal
    assert model.dual_gap_ == pytest.approx(primal - dual, rel=1e-8)


@pytest.mark.parametrize("impostors", ["mixed", "nearest"])
def test_a_round_takes_its_neighbours_from_the_round_before(impostors):
    first = make("scaled", impostors=impostors).fit(X, Y, TASKS)
    second = make("scaled", impostors=impostors, n_rounds=2).fit(X, Y, TASKS)
    triplets = differences(first, TASKS, first.shared_metric_ + first.task_metrics_)
    unit = second.scale_
    blocks = second.shared_metric_ * unit**2, second.task_metrics_ * unit**2
    value = objective(second, [(near / unit, far / unit) for near, far in triplets], *blocks).value
    assert value == pytest.approx(second.objective_, rel=1e-10)
    assert abs(second.objective_ / first.objective_ - 1) > 0.01
    assert set(second.history_["output"]) == {0, 1}


@pytest.mark.filterwarnings("ignore:.*different units")
def test_unscaled_features_converge_quickly():
    assert MultiTaskLMNN().fit(*load_wine(return_X_y=True)).n_iter_ < 150


@pytest.mark.parametrize("prepare", [np.asarray, scale])
@pytest.mark.parametrize("load", [load_wine, load_breast_cancer, load_digits])
@pytest.mark.filterwarnings("ignore:.*different units")
def test_the_stochastic_method_needs_about_as_many_passes(load, prepare):
    data, labels = load(return_X_y=True)
    batch, stochastic = (
        MultiTaskLMNN(n_rounds=1, solver=solver, random_state=0).fit(prepare(data), labels)
        for solver in ("accelerated", "dspdc")
    )
    assert stochastic.objective_ == pytest.approx(batch.objective_, rel=1e-4)
    assert stochastic.n_iter_ < 4 * batch.n_iter_


def distant_classes():
    rng, labels = np.random.default_rng(1), np.arange(60) % 3
    return rng.normal(size=(60, 5)) + 30 * rng.normal(size=(3, 5))[labels], labels


@pytest.mark.filterwarnings("ignore:The learned metric is worse")
def test_auto_changes_to_dspdc_where_the_batch_method_crawls():
    batch = MultiTaskLMNN(n_rounds=1, solver="accelerated").fit(*distant_classes())
    model, again = (MultiTaskLMNN(n_rounds=1).fit(*distant_classes()) for _ in range(2))
    assert (model.history_["solver"][0], model.solver_) == ("accelerated", "dspdc")
    assert model.objective_ == again.objective_ == pytest.approx(batch.objective_, rel=2e-4)
    assert model.n_iter_ < batch.n_iter_
    assert MultiTaskLMNN(tol=1e-11).fit(X, Y, TASKS).solver_ == "accelerated"


@pytest.mark.filterwarnings("ignore:The learned metric is worse")
def test_auto_goes_back_if_dspdc_gains_nothing(monkeypatch):
    monkeypatch.setattr("pdsolvers.metric.stochastic.StochasticRun._run_epoch", lambda *_: None)
    model = MultiTaskLMNN(n_rounds=1).fit(*distant_classes())
    assert "dspdc" in model.history_["solver"]
    assert model.solver_ == "accelerated"


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4))
def test_neighbours_match_a_stable_sort(seed, n_alike, n_unlike):
    rng = np.random.default_rng(seed)
    grid, labels = rng.integers(4, size=(12, 2)), rng.integers(3, size=12)
    found = nearest_by_label(0.1 * grid - 0.17, labels, n_alike, n_unlike, Workers())
    for u, order in enumerate(((grid[:, None] - grid) ** 2).sum(axis=2).argsort(kind="stable")):
        for rows, same, count in zip(found, (True, False), (n_alike, n_unlike), strict=True):
            expected = [v for v in order if v != u and (labels[v] == labels[u]) == same]
            assert_array_equal(rows[u][rows[u] >= 0], expected[:count])


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 21]))
def test_margins_in_frames_match_the_explicit_matrices(seed, size):
    rng = np.random.default_rng(seed)
    rows, labels = rng.standard_normal((14, size)), np.arange(14) % 3
    parts = rows[:6], rows[6:]
    found = [nearest_by_label(rows[s], labels[s], 1, 2, Workers()) for s in np.s_[:6, 6:]]
    explicit = []
    for task, (part, (targets, impostors)) in enumerate(zip(parts, found, strict=True)):
        for u, slot in np.ndindex(impostors.shape):
            near, far = part[u] - part[targets[u, 0]], part[u] - part[impostors[u, slot]]
            in_blocks = np.array([1, task == 0, task == 1])[:, None, None]
            explicit.append(in_blocks * (np.outer(far, far) - np.outer(near, near)))
    frames = [Frame.around(part, prior=0.0) for part in (rows, *parts)]
    framed = [part @ frame.axes for part, frame in zip(parts, frames[1:], strict=True)]
    margins = Margins(Triplets(found), framed, frames, Workers())

    matrices, weights = rng.standard_normal((3, size, size)), rng.standard_normal(28)
    z, total = np.tensordot(explicit, matrices, 3), np.tensordot(weights, explicit, 1)
    assert_allclose(margins.predict(margins.restrict(matrices)), z, atol=1e-10)
    assert_allclose(margins.expand(margins.combine(weights)), total, atol=1e-10)
    gram = margins.kernel_rows().gram_product(
        np.arange(28), np.ones(margins.layout.length), weights
    )
    assert_allclose(gram, np.tensordot(explicit, total, 3), atol=1e-8)


@pytest.mark.parametrize("negative_share", [0, 0.05, 0.3, 0.7, 0.95, 1])
@given(
    st.integers(0, 10**6), st.integers(1, 60), st.booleans(), st.sampled_from([1e-150, 1, 1e150])
)
def test_projection_clips_the_eigenvalues(negative_share, seed, size, repeated, unit):
    rng = np.random.default_rng(seed)
    vectors, skew = np.linalg.qr(rng.standard_normal((size, size)))[0], rng.random((size, size))
    values = rng.integers(3, size=size) if repeated else 10 ** rng.uniform(-8, 0, size)
    values = np.where(np.arange(size) < negative_share * size, -values, values)
    matrix = unit * (vectors * values @ vectors.T + skew - skew.T)
    Cone(np.array([size])).project(matrix.ravel())
    assert_allclose(matrix / unit, vectors * values.clip(0) @ vectors.T, atol=1e-12)
