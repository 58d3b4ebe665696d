"""Solve a convex problem with linear constraints by Algorithm 1 of Tran-Dinh and Liu.

Problem:  min h(x) + f(x) + g(w)  subject to  K x + B w = b, which `model.py` normalises.
State:    the `Iteration` of `solvers/papers/rbpd`, with x, the multiplier y and the parameter rho.

`optimality.py` has the dual problem and the test for stopping.
"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from sklearn.exceptions import ConvergenceWarning

from pdsolvers._typing import MatrixLike
from pdsolvers._validation.arrays import check_vector
from pdsolvers._validation.seeds import check_seed
from pdsolvers.constrained.model import Model
from pdsolvers.constrained.optimality import Residuals
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run, Settings, drive
from pdsolvers.solvers.papers.rbpd.iteration import Iteration, Options, Probe, visit_counts
from pdsolvers.solvers.papers.rbpd.published import published_iteration
from pdsolvers.solvers.papers.rbpd.saddle import Saddle
from pdsolvers.solvers.papers.rbpd.solver import RBPD


def minimize(
    f: Any,
    K: MatrixLike,
    b: ArrayLike | None = None,
    *,
    g: Any = None,
    B: MatrixLike = None,
    h: Any = None,
    x0: ArrayLike | None = None,
    multiplier0: ArrayLike | None = None,
    solver: RBPD | None = None,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    random_state: Any = 0,
) -> OptimizeResult:
    """Minimise ``h(x) + f(x) + g(w)`` subject to ``K @ x + B @ w == b``.

    Without `g` and `B` the constraint is ``K @ x == b``. With `g` alone, B is minus the identity,
    so the objective is ``h(x) + f(x) + g(K @ x - b)``.

    Parameters
    ----------
    f : term, list of terms or None
        A convex function of x. A list stands for its sum.
    K : array-like or sparse matrix of shape (d, p)
        The coefficients of x in the constraints. It is copied into column order.
    b : array-like of shape (d,), default=None
        The right-hand side; zero by default.
    g : term or list of terms, default=None
        A convex function of w. `Quadratic` and `Smooth` are not taken here.
    B : float, array-like or sparse matrix of shape (d, m), default=None
        Any matrix. For a multiple of the identity, which a number stands for, every step minimises
        over w exactly. Otherwise w is updated by blocks, as x is.
    h : term or list of terms, default=None
        A smooth convex function of x: `Linear`, `SquaredL2`, `Quadratic` or `Smooth`.
    x0 : array-like of shape (p,), default=None
        The start; zero by default.
    multiplier0 : array-like of shape (d,), default=None
        The start of the multiplier; zero by default.
    solver : pdsolvers.solvers.RBPD, default=None
        The method's options. Its `blocks` has no effect here.
    tol : float, default=1e-6
        Stop when the constraint and stationarity both hold to this relative accuracy.
    max_iter : int, default=100000
        The most epochs. An epoch updates each block about once.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the order of the blocks.

    Returns
    -------
    result : scipy.optimize.OptimizeResult
        The best point seen, with these fields:

        - ``x`` and ``w``, exactly within their bounds; ``w`` is None without `g` and `B`.
        - ``fun``, the objective there.
        - ``multiplier``, the y of the Lagrangian ``fun + y @ (K @ x + B @ w - b)``.
        - ``feasibility``, the Euclidean norm of ``K @ x + B @ w - b``.
        - ``optimality``, the larger of the two relative residuals that `tol` bounds.
        - ``success``, ``status`` (0, or 1 at `max_iter`), ``message`` and ``nit``.

    Warns
    -----
    ConvergenceWarning
        If `tol` is not met. An infeasible or unbounded problem ends this way.

    Examples
    --------
    The solution of an underdetermined system with the least l1 norm:

    >>> from pdsolvers.constrained import L1, minimize
    >>> result = minimize(L1(), [[1, 1, 0], [0, 1, 1]], [2, 2])
    >>> result.success, result.x.round(4).tolist()
    (True, [0.0, 2.0, 0.0])
    """
    settings = Settings(tol, max_iter)
    if not isinstance(solver, RBPD | None):
        raise TypeError(f"solver must be a pdsolvers.solvers.RBPD or None, got {solver!r}.")
    model, rng = Model(f, K, b, g, B, h), np.random.default_rng(check_seed(random_state))
    iteration = _start(model, (solver or RBPD())._options(), x0, multiplier0, rng)
    residuals = Residuals(iteration.saddle)
    drive(_ProbedRun(iteration), residuals, settings)
    best = residuals.best

    success = best.error <= tol
    message = "The optimality conditions hold to the tolerance."
    if not success:
        message = (
            f"rbpd stopped at max_iter={max_iter} with relative residuals of {best.errors[0]:.3g} "
            f"in the constraints and {best.errors[1]:.3g} in stationarity, above tol={tol:.3g}. "
            "Raise max_iter or tol, and check that the problem is feasible and bounded."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    x, *joined = model.split(best.x + 0.0)
    return OptimizeResult(
        x=x,
        w=best.w if model.g else joined[0] if joined else None,
        fun=model.value(best.x, best.w),
        multiplier=best.y / model.scale,
        feasibility=best.feasibility * abs(model.scale),
        optimality=best.error,
        success=success,
        status=int(not success),
        message=message,
        nit=iteration.epochs,
    )


def _start(
    model: Model, options: Options, x0: Any, multiplier0: Any, rng: np.random.Generator
) -> Iteration:
    x, y = np.zeros(model.size), np.zeros(model.d + 1)
    x[: model.p] = check_vector(0 if x0 is None else x0, "x0", model.p)
    y[:-1] = check_vector(0 if multiplier0 is None else multiplier0, "multiplier0", model.d)
    saddle = model.saddle(options.n_blocks, equilibrated=not options.has_scalar_rho)
    if options.strongly_convex and not saddle.convexity.any():
        raise ValueError(
            "schedule='strongly_convex' needs a SquaredL2 among ready-made terms of x."
        )
    rho = options.rho_0 and options.rho_0 * model.scale**2  # the model has divided the constraint
    if options.published:
        iteration, rho = published_iteration(saddle, options, rng, rho, abs(model.scale))
    else:
        rho = rho or model.first_rho(saddle)
        iteration = _preconditioned_iteration(model, saddle, options, rng, rho)
    iteration.begin(x, model.scale * y, iteration.first_rho_for(rho))
    return iteration


def _preconditioned_iteration(
    model: Model, saddle: Saddle, options: Options, rng: np.random.Generator, rho: float
) -> Iteration:
    """Return the iteration with a step for each column."""
    norms = model.pooled(saddle.column_norms())
    coupling = saddle.coupling(norms, rng)
    visits = np.ones(saddle.n_blocks, np.int64)
    if options.importance:
        # Remark 2, for columns of unit norm.
        constants = (saddle.smoothness + rho * coupling) / norms
        visits = visit_counts(np.maximum.reduceat(constants, saddle.indptr[:-1]))
    return Iteration(saddle, coupling, visits, options, rng)


class _ProbedRun(Run[Probe]):
    """A run that offers only probes for checking, since those have exact subgradients."""

    method = "rbpd"

    def __init__(self, iteration: Iteration) -> None:
        self.iteration = iteration

    def step(self) -> None:
        self.iteration.epoch()
        self.postponing = not self.iteration.probe_due

    @np.errstate(over="ignore", invalid="ignore")
    def point(self) -> Probe:
        self.probe = self.iteration.probe()
        return self.probe

    def observe(self, verdict: Verdict) -> None:
        if self.iteration.options.restart:
            self.iteration.consider_restart(self.probe)
