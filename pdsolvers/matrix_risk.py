"""Risk minimisation over several positive semidefinite matrices X_j.

Primal:  mean_i loss(y_i, sum_j <D_ij, X_j>) + l2 / 2 sum_j |X_j|^2.
Dual:    - mean_i loss*(y_i, theta_i) - sum_j |[-G_j]_+|^2 / (2 l2),
         where G_j = mean_i theta_i D_ij, and [.]_+ drops negative eigenvalues.

That is a `BlockProblem` with no linear term and a centre of zero.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_array

from pdsolvers._threads import Workers, threads
from pdsolvers._typing import Floats
from pdsolvers._validation.arrays import check_real_values
from pdsolvers._validation.scalars import check_real
from pdsolvers.metric.matrices import Matrices
from pdsolvers.metric.memory import check_memory
from pdsolvers.metric.problem import BlockPoint, BlockProblem
from pdsolvers.metric.solve import choose_method, solve
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.solvers.base import Solver, bounded_curvature
from pdsolvers.solvers.driver import Settings, warn_if_uncertified

# The problem holds the fourth powers of the entries, which must not overflow.
LARGEST_BLOCK_ENTRY = 1e50


def minimize_matrix_risk(
    D: ArrayLike,
    y: ArrayLike,
    *,
    loss: str = "smooth_hinge",
    l2: float = 0.01,
    epsilon: float = 1.0,
    solver: str | Solver = "auto",
    tol: float = 1e-6,
    max_iter: int = 10_000,
    start: ArrayLike | None = None,
    random_state: Any = None,
    verbose: int = 0,
    n_jobs: int | None = None,
) -> Bunch:
    """Fit a linear model whose coefficients are positive semidefinite matrices.

    The matrices ``X[j]`` minimise::

        mean over i of loss(y[i], sum over j of <D[i, j], X[j]>) + l2 / 2 * sum over j of |X[j]|^2

    with the Frobenius inner product and norm. The predictions for new samples are
    ``np.tensordot(D_new, result.matrices, 3)``. Read more in :doc:`/factorized`.

    Parameters
    ----------
    D : array-like of shape (n_samples, n_blocks, d, d)
        The data. Only each matrix's symmetric part has an effect. A C-ordered float64 array is
        not copied.
    y : array-like of shape (n_samples,)
        Labels of -1 and +1, or real targets for "squared_error" and "huber".
    loss : str, default="smooth_hinge"
        "smooth_hinge", "squared_hinge", "log_loss", "squared_error" or "huber".
    l2 : float, default=0.01
        The strength of the penalty. Must be positive.
    epsilon : float, default=1.0
        The threshold of "huber".
    solver : {"auto", "accelerated", "dspdc", "spdc"}, DSPDC or SPDC, default="auto"
        "auto" is "spdc" with fewer than two samples per unknown, and otherwise "accelerated".
    tol : float, default=1e-6
        Stop when the duality gap is at most ``tol`` times the objective.
    max_iter : int, default=10000
        The limit on passes over the data. Reaching it raises a ``ConvergenceWarning``.
    start : array-like of shape (n_blocks, d, d), default=None
        A warm start. It is projected on the positive semidefinite matrices.
    random_state : int, RandomState or Generator, default=None
        Seeds the sampling of "dspdc" and "spdc".
    verbose : int, default=0
        Show progress if positive.
    n_jobs : int, default=None
        Threads for the eigendecompositions of "accelerated" and of the checks.

    Returns
    -------
    result : sklearn.utils.Bunch
        ``matrices`` of shape (n_blocks, d, d), and ``objective``, ``dual_gap``, ``n_iter``,
        ``solver`` and ``history``, which mean what the estimators' attributes do.

    Examples
    --------
    >>> import numpy as np
    >>> from pdsolvers import minimize_matrix_risk
    >>> from pdsolvers.datasets import make_matrix_classification
    >>> D, y = make_matrix_classification(200, n_blocks=3, size=4, random_state=0)
    >>> result = minimize_matrix_risk(D, y, random_state=0)
    >>> result.dual_gap <= 1e-6 * result.objective
    True
    >>> bool(np.mean(np.sign(np.tensordot(D, result.matrices, 3)) == y) > 0.95)
    True
    """
    chosen_loss = make_loss(loss, epsilon, among=bounded_curvature)
    l2 = check_real(l2, "l2", strict=True)
    settings = Settings(tol, max_iter, verbose)
    stack = _check_stack(D, "D", 4, "(n_samples, n_blocks, d, d)")
    n, n_blocks, size, _ = stack.shape
    if np.shape(y) != (n,):
        raise ValueError(f"y must have the shape ({n},) to match D; got {np.shape(y)}.")
    targets = check_real_values(y, "y")
    if chosen_loss.classifies and (np.abs(targets) != 1).any():
        raise ValueError(f"With loss={loss!r}, y must hold the labels -1 and +1 only.")
    check_memory(n_blocks, size, stack.size)
    with threads(n_jobs) as workers:
        data = Matrices(stack)
        warm = None if start is None else _projected_start(start, data, workers)
        problem = BlockProblem(
            data,
            chosen_loss,
            targets,
            linear=np.zeros(data.layout.length),
            l2=np.full(n_blocks, l2),
            centre=np.zeros(n_blocks),
            workers=workers,
        )
        # With few samples the loss is flat in most directions, which slows only a primal method.
        auto = "spdc" if n < 2 * problem.n_unknowns else "accelerated"
        method = choose_method(solver, random_state, auto)
        point, report = solve(problem, method, settings, warm)
    warn_if_uncertified([report])
    return Bunch(
        matrices=point.blocks.reshape(stack.shape[1:]),
        objective=report.verdict.objective,
        dual_gap=report.verdict.gap,
        n_iter=report.n_iter,
        solver=report.method,
        history=report.history,
    )


def _check_stack(value: Any, name: str, ndim: int, expected: str) -> Floats:
    shape = np.shape(value)
    if len(shape) != ndim or shape[-1] != shape[-2] or 0 in shape:
        raise ValueError(f"{name} must have the shape {expected} and not be empty; got {shape}.")
    stack = check_array(value, dtype=np.float64, allow_nd=True, input_name=name)
    if max(stack.max(), -stack.min()) > LARGEST_BLOCK_ENTRY:
        raise ValueError(f"{name} has entries beyond {LARGEST_BLOCK_ENTRY:g}. Rescale it.")
    return np.require(stack, requirements=["C", "A"])


def _projected_start(start: ArrayLike, data: Matrices, workers: Workers) -> BlockPoint:
    shape = data.stack.shape[1:]
    blocks = _check_stack(start, "start", 3, str(shape)).copy()
    if blocks.shape != shape:
        raise ValueError(f"start must have the shape {shape}; got {blocks.shape}.")
    data.layout.project(blocks.ravel(), workers)
    return BlockPoint(blocks.ravel())
