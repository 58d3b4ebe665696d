"""The active-set kernel's updated factor and carried slopes, against NumPy from scratch."""

import numpy as np
import pytest
import scipy.sparse as sp
from graph_problems import draw_problem
from numpy.testing import assert_allclose

from pdsolvers.solvers.contraction.active_set import ActiveSetRun
from pdsolvers.solvers.contraction.nodes import MASS, RIDGE


def own_hessian(run):
    """Return the Hessian of l2 and of the quadratic edges, in the atoms."""
    graph, atoms = run.partition.atoms.graph, np.eye(len(run.partition.atoms))
    jumps = atoms[graph.tails] - atoms[graph.heads]
    weights = 2 * run.partition.edge_scale * graph.quadratic
    return np.diag(run.terms[RIDGE]) + jumps.T * weights @ jumps


def loss_hessian(columns, classes, held, probabilities):
    if probabilities.shape[1] == 1:
        return columns * held @ columns.T
    scaled = columns * probabilities.T[classes]
    return scaled * held @ columns.T * (classes == classes[:, None]) - scaled * held @ scaled.T


def check_step(run, kernel, split):
    """Take a step, and return the order of the factor and whether the slopes were carried."""
    places, upper, held, probabilities, slopes = kernel.step_once(split)
    atoms, own = run.partition.atoms, own_hessian(run)
    columns = sp.csr_matrix(atoms.columns).toarray()[:, run.near.rows]
    sets = 1.0 * (places == np.arange(len(upper))[:, None])
    expected = sets @ (loss_hessian(columns, atoms.classes, held, probabilities) + own) @ sets.T
    expected += np.diag(1e-11 * sets @ run.terms[MASS])  # the damping
    assert_allclose(upper.T @ upper, expected, atol=1e-8 * np.abs(expected).max(initial=0))
    if slopes is not None:
        gradient = columns @ (run.weights * run.samples.duals()[:, 0]) + own @ kernel.solution()
        assert_allclose(slopes, sets @ gradient, atol=1e-9)
    return len(upper), slopes is not None


@pytest.mark.parametrize("layout", ["dense", "sparse"])
@pytest.mark.parametrize(("l1", "quadratic"), [(0.0, 0.0), (0.002, 0.5)])
@pytest.mark.parametrize("loss", ["hinge", "huber", "squared_error", "log_loss", "softmax"])
def test_the_factor_and_the_slopes_follow_every_change(loss, l1, quadratic, layout, monkeypatch):
    found, solve = [], ActiveSetRun._solve_on_atoms

    def check_and_solve(run, kernel):
        run._sharpen()
        found.extend(check_step(run, kernel, step % 4 == 1) for step in range(12))
        return solve(run, kernel)

    monkeypatch.setattr(ActiveSetRun, "_solve_on_atoms", check_and_solve)
    strengths = {"alpha": 3e-4, "l1": l1, "l2": 1e-3, "quadratic": quadratic}
    problem = draw_problem(loss, 0, p=144, n=200, graph="grid", layout=layout, **strengths)
    problem.assert_certified(problem.fit(solver="active_set"))
    orders, carried = np.transpose(found)
    assert orders.max() > 64  # the widest instructions start there
    assert np.diff(orders).min() < 0 < np.diff(orders).max()
    # Only a step that meets a knot or a kink carries them, and sparse products may be cheaper.
    if layout == "dense" and loss != "squared_error":
        assert carried.any() == (loss in ("hinge", "huber"))
