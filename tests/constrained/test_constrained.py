"""pdsolvers.constrained, against SciPy and cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import OptimizeResult, linprog, nnls
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from pdsolvers.constrained import (
    L1,
    Box,
    GroupNorm,
    Linear,
    Proximal,
    Quadratic,
    Smooth,
    SquaredL2,
    minimize,
)
from pdsolvers.solvers import RBPD

D, P = 6, 10
_rng = np.random.default_rng(0)
K, b, c = _rng.normal(size=(D, P)), _rng.normal(size=D), _rng.normal(size=P)
ROOT, WIDE = _rng.normal(size=(4, P)), _rng.normal(size=(D, 3))
GROUPS = [[7, 2], [0, 1], [4, 5, 3]]


def soft_threshold(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - step, 0)


OWN_L1 = Proximal(lambda x: np.abs(x).sum(), soft_threshold)
OWN_BLOCKS = Proximal(
    lambda x: np.abs(x) @ np.repeat([1, 2, 3], [3, 1, 6]),
    lambda v, step, i: soft_threshold(v, step * (i + 1)),
    blocks=[3, 1, 6],
)
SOFTPLUS = Smooth(lambda x: np.logaddexp(0, x).sum(), expit, 0.25)


def group_norm(x):
    return sum((i + 1) * cp.norm(x[group]) for i, group in enumerate(GROUPS))


# name: (the arguments of minimize, the cvxpy objective of x and w, further constraints)
PROBLEMS = {
    "l1": ({"f": L1(np.abs(c))}, lambda x, w: np.abs(c) @ cp.abs(x), None),
    "elastic net in a box": (
        {"f": [L1(0.3), Box(-0.9, 0.8), Linear(c)], "h": SquaredL2(2)},
        lambda x, w: 0.3 * cp.norm1(x) + c @ x + cp.sum_squares(x),
        lambda x, w: [x >= -0.9, x <= 0.8],
    ),
    "sparse groups": (
        {"f": [GroupNorm(GROUPS, [1, 2, 3]), L1(0.1), SquaredL2(0.5), Box(0)], "g": L1(2)},
        lambda x, w: group_norm(x) + 0.1 * cp.norm1(x) + cp.sum_squares(x) / 4 + 2 * cp.norm1(w),
        lambda x, w: [x >= 0],
    ),
    "quadratic program": (
        {"f": [Box(-1, 1), Linear(c)], "h": Quadratic(ROOT.T @ ROOT), "g": Box(upper=0)},
        lambda x, w: cp.sum_squares(ROOT @ x) / 2 + c @ x,
        lambda x, w: [cp.abs(x) <= 1, w <= 0],
    ),
    "sparse quadratic in f": (
        {"f": [Quadratic(sp.csr_matrix(ROOT.T @ ROOT)), L1()]},
        lambda x, w: cp.sum_squares(ROOT @ x) / 2 + cp.norm1(x),
        None,
    ),
    "groups in g": (
        {"f": L1(0.7), "g": GroupNorm([[0, 5], [1, 2, 3, 4]])},
        lambda x, w: 0.7 * cp.norm1(x) + cp.norm(w[[0, 5]]) + cp.norm(w[1:5]),
        None,
    ),
    "B a number": (
        {"f": L1(), "g": [SquaredL2(9), Linear(1)], "B": 2.5},
        lambda x, w: cp.norm1(x) + 4.5 * cp.sum_squares(w) + cp.sum(w),
        None,
    ),
    "B the identity": (
        {"f": L1(), "g": SquaredL2(), "B": sp.identity(D)},
        lambda x, w: cp.norm1(x) + cp.sum_squares(w) / 2,
        None,
    ),
    "any B": (
        {"f": L1(), "g": GroupNorm([[0, 1, 2]], 0.5), "B": WIDE, "h": Quadratic(ROOT.T @ ROOT)},
        lambda x, w: cp.norm1(x) + 0.5 * cp.norm(w) + cp.sum_squares(ROOT @ x) / 2,
        None,
    ),
    "own prox": (
        {"f": [OWN_L1, SquaredL2()], "h": Linear(c)},
        lambda x, w: cp.norm1(x) + cp.sum_squares(x) / 2 + c @ x,
        None,
    ),
    "own blocks": (
        {"f": OWN_BLOCKS},
        lambda x, w: np.repeat([1, 2, 3], [3, 1, 6]) @ cp.abs(x),
        None,
    ),
    "own g and gradient": (
        {"f": L1(0.5), "g": OWN_L1, "h": [SOFTPLUS, Quadratic(np.eye(P))]},
        lambda x, w: cp.norm1(x) / 2 + cp.norm1(w) + cp.sum(cp.logistic(x) + x**2 / 2),
        None,
    ),
    "own g with any B": (
        {"f": L1(), "g": OWN_L1, "B": sp.csc_array(WIDE), "h": SOFTPLUS},
        lambda x, w: cp.norm1(x) + cp.norm1(w) + cp.sum(cp.logistic(x)),
        None,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_against_cvxpy(name):
    arguments, objective, constraints = PROBLEMS[name]
    B = arguments.get("B", -1.0 if "g" in arguments else 0.0)
    B = B * np.eye(D) if np.isscalar(B) else B
    x, w = cp.Variable(P), cp.Variable(B.shape[1])
    coupling = K @ x + B @ w - b == 0
    further = constraints(x, w) if constraints else []
    optimum = cp.Problem(cp.Minimize(objective(x, w)), [coupling, *further]).solve("CLARABEL")

    for matrix, solver in [(K, None), (sp.coo_matrix(K), RBPD(n_blocks=4, sampling="uniform"))]:
        result = minimize(K=matrix, b=b, solver=solver, tol=1e-9, **arguments)
        assert isinstance(result, OptimizeResult)
        assert (result.success, result.status) == (True, 0)
        assert result.optimality <= 1e-9
        assert result.fun == pytest.approx(optimum, rel=1e-6)
        np.testing.assert_allclose(result.multiplier, coupling.dual_value, atol=1e-3)
        assert (result.w is None) == ("g" not in arguments)
        violation = K @ result.x - b + (0 if result.w is None else B @ result.w)
        assert result.feasibility == pytest.approx(np.linalg.norm(violation), abs=1e-14)
        assert result.feasibility < 1e-7


@pytest.mark.parametrize("with_g", [False, True])
def test_the_residuals_of_a_poor_point_are_those_of_its_conditions(with_g):
    """With `rho_0` the rows keep their scales, and every term here has one gradient."""
    terms = {"f": [SquaredL2(2), Linear(c)], "h": Quadratic(ROOT.T @ ROOT)}
    terms |= {"g": SquaredL2(3)} if with_g else {}
    with pytest.warns(ConvergenceWarning):
        result = minimize(K=K, b=b, solver=RBPD(rho_0=0.5), max_iter=3, **terms)
    x, y, w = result.x, result.multiplier, result.w if with_g else np.zeros(D)
    if with_g:
        np.testing.assert_allclose(y, 3 * w, rtol=1e-12)
    norms = np.linalg.norm(K, axis=0)
    of_f, of_h = (2 * x + c) / norms, ROOT.T @ ROOT @ x / norms
    feasibility = np.linalg.norm(K @ x - w - b) / np.linalg.norm([w, b])
    stationarity = np.linalg.norm(of_f + of_h + K.T @ y / norms) / np.linalg.norm(
        np.r_[of_f, of_h, y]
    )
    assert 1e-3 < min(feasibility, stationarity) <= max(feasibility, stationarity) < 1
    assert result.optimality == pytest.approx(max(feasibility, stationarity), rel=1e-9)
    assert f"{feasibility:.3g} in the constraints and {stationarity:.3g} in" in result.message


def test_a_step_that_is_lost_in_the_rounding_of_x_proves_nothing():
    with pytest.warns(ConvergenceWarning):
        result = minimize(L1(), [[1, -1]], [0], x0=[1e30, 1e30], max_iter=5)
    assert result.fun > 1e29  # the minimum is zero


def test_the_multiplier_of_a_solution_closes_the_duality_gap():
    result = minimize([L1(0.3), SquaredL2(2)], K, b, g=SquaredL2(3), B=2.0, tol=1e-9)
    y = result.multiplier
    dual = -(soft_threshold(K.T @ y, 0.3) ** 2).sum() / 4 - (2 * y) @ (2 * y) / 6 - b @ y
    assert result.fun == pytest.approx(dual, rel=1e-8)


def test_basis_pursuit_against_scipy():
    rng = np.random.default_rng(1)
    A, planted = rng.normal(size=(40, 120)), np.zeros(120)
    planted[:6] = rng.normal(size=6)
    expected = linprog(np.ones(240), A_eq=np.hstack([A, -A]), b_eq=A @ planted)
    result = minimize(L1(), A, A @ planted, tol=1e-9)
    assert result.fun == pytest.approx(expected.fun, rel=1e-8)
    np.testing.assert_allclose(result.x, planted, atol=1e-7)
    assert np.count_nonzero(result.x.round(8)) == 6


@given(st.integers(0, 10_000), st.integers(-6, 6), st.integers(-6, 6))
def test_linear_programs_of_any_scale_against_scipy(seed, cost_power, size_power):
    rng = np.random.default_rng(seed)
    A, cost = rng.normal(size=(5, 9)), rng.uniform(0.1, 1, 9)
    right = A @ rng.random(9)
    expected = linprog(cost, A[:3], right[:3], A[3:], right[3:])
    rows, columns = 10 ** rng.uniform(-3, 3, 5), 10 ** rng.uniform(-3, 3, 9)
    price, size = 10.0**cost_power, 10.0**size_power
    result = minimize(
        [Linear(price * cost * columns), Box(0)],
        rows[:, None] * A * columns,
        size * rows * right,
        g=Box([-np.inf] * 3 + [0, 0], 0),
        tol=1e-9,
    )
    assert result.x.min() >= 0
    assert result.fun / (price * size) == pytest.approx(expected.fun, rel=1e-6)
    marginals = np.append(expected.ineqlin.marginals, expected.eqlin.marginals)
    np.testing.assert_allclose(-result.multiplier * rows / price, marginals, atol=1e-5)


def test_problems_whose_conditions_have_vanishing_terms():
    tall = K.T
    fitted = minimize(None, tall, c, g=SquaredL2(), tol=1e-10)
    np.testing.assert_allclose(fitted.x, np.linalg.lstsq(tall, c, rcond=None)[0], atol=1e-8)
    exact = minimize(Box(0), tall, tall @ np.abs(b), g=SquaredL2())
    np.testing.assert_allclose(exact.x, nnls(tall, tall @ np.abs(b))[0], atol=1e-6)
    assert minimize(None, K, b).feasibility < 1e-5
    projected = minimize([SquaredL2(), Linear(-c)], K, tol=1e-10)
    np.testing.assert_allclose(projected.x, c - np.linalg.pinv(K) @ K @ c, atol=1e-8)
    assert not minimize(L1(), K).x.any()
    assert not minimize(L1(), K, x0=c).x.any()
    np.testing.assert_allclose(minimize([SquaredL2(), Linear(-c)], 0 * K).x, c, atol=1e-5)


@pytest.mark.parametrize("fast", [False, True])
def test_strongly_convex_schedule(fast):
    result = minimize(SquaredL2(), K, b, solver=RBPD("strongly_convex", fast=fast), tol=1e-9)
    np.testing.assert_allclose(result.x, np.linalg.pinv(K) @ b, atol=1e-7)


def test_a_solution_is_a_good_start():
    arguments = {"f": L1(), "K": K, "b": b, "g": SquaredL2(), "B": 3}
    first = minimize(**arguments, tol=1e-10)
    again = minimize(**arguments, x0=first.x, multiplier0=first.multiplier)
    assert again.nit <= 4 < minimize(**arguments).nit


def test_seeded_and_leaves_its_arguments_alone():
    matrix, right = np.asfortranarray(K), b.copy()
    first, second = (minimize(L1(), matrix, right, g=L1(), B=2, random_state=3) for _ in range(2))
    np.testing.assert_array_equal(first.x, second.x)
    np.testing.assert_array_equal(matrix, K)
    np.testing.assert_array_equal(right, b)


@pytest.mark.parametrize(
    ("f", "matrix", "right"),
    [
        (Box(0), [[1, 1]], [-1]),
        (L1(), [[1, 1], [1, 1]], [0, 1]),
        (Linear([1, 2]), [[1, 1]], [1]),
        (Linear([1, 2]), [[1, 1]], [0]),
        (Linear([1, 2]), [[1, 1], [1, 1]], [0, 1]),
    ],
)
def test_infeasible_and_unbounded_problems_warn(f, matrix, right):
    with pytest.warns(ConvergenceWarning, match="feasible and bounded"):
        result = minimize(f, matrix, right, max_iter=2000)
    assert (result.success, result.status, result.nit) == (False, 1, 2000)
    assert np.isfinite(result.x).all()


def test_a_lipschitz_constant_that_is_too_small_is_reported():
    steep = Smooth(lambda x: 5e5 * x @ x, lambda x: 1e6 * x, 1e-3)
    with pytest.raises((FloatingPointError, ValueError), match=r"Lipschitz|gradient"):
        minimize(None, K, b, h=steep, solver=RBPD(restart=False))


def test_an_error_in_a_callback_reaches_the_caller():
    def interrupt(v, step):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        minimize(Proximal(sum, interrupt), K, b)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"K": b}, "K must be two-dimensional"),
        ({"K": K * np.nan}, "K contains NaN"),
        ({"K": K * 1e200}, "K has values beyond"),
        ({"K": K * 1j}, "K must be real"),
        ({"K": [["a"]]}, "K must be numeric"),
        ({"b": c}, r"b must be a number or have shape \(6,\)"),
        ({"x0": b}, "x0 must be"),
        ({"f": np.abs}, "Wrap a function"),
        ({"f": L1(-1)}, "L1 in f: weight must not be negative"),
        ({"f": Linear(b)}, "Linear in f: c must be"),
        ({"f": [Box(1), Box(upper=0)]}, "no number fits"),
        ({"f": GroupNorm([[0, P]])}, r"must lie in \[0, 9\]"),
        ({"f": GroupNorm([0, 1])}, "each group must be a sequence"),
        ({"f": GroupNorm([[0, 1], [1, 2]])}, "overlap"),
        ({"f": [OWN_L1, Box(0)]}, "Fold them"),
        ({"f": Proximal(sum, soft_threshold, [2, 3])}, "add up to 10"),
        ({"f": Proximal(sum, lambda v, step: v[1:])}, "prox must return shape"),
        ({"f": Proximal(sum, lambda v, step: v * np.nan)}, "contains NaN"),
        ({"h": Smooth(sum, lambda x: 0.0, 1)}, "gradient must return shape"),
        ({"h": Smooth(sum, np.tanh, -1)}, "lipschitz must be"),
        ({"h": L1()}, "h must be smooth"),
        ({"h": Quadratic(np.ones((P, P)) - 0.5 * np.eye(P))}, "positive semidefinite"),
        ({"h": Quadratic(np.eye(D))}, "Q must have shape"),
        ({"g": Quadratic(np.eye(D))}, "only be a term of x"),
        ({"g": L1(), "B": 0}, "B must not be 0"),
        ({"g": L1(), "B": np.eye(P)}, "B must have 6 rows"),
        ({"solver": "sdca"}, "solver must be"),
        ({"solver": RBPD("strongly_convex")}, "needs a SquaredL2"),
        ({"max_iter": 0}, "max_iter must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(**{"f": L1(), "K": K, "b": b} | arguments)
