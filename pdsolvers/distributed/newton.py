"""Start Newton's method on distributed data.

Problem:  a linear `Problem` whose data term is a `RemoteTerm`.
State:    the coefficients and the penalties' multipliers, on the client. Only a loss with a kink
          also has a state on the workers: the multipliers of each chunk's samples.
Method:   that of `solvers/newton`, in which each sum over the samples is one round.
"""

from dataclasses import replace

from pdsolvers.distributed.kinked import KinkedSamples
from pdsolvers.distributed.smooth import SmoothRun
from pdsolvers.distributed.term import RemoteTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.costs import KINKED_PRODUCTS, SMOOTH_PRODUCTS, Costs
from pdsolvers.solvers.newton.run import NewtonRun

# The costs of scheduling a round and a task, and of sending a number, in the cost model's units.
ROUND, TASK, NUMBER = 1e7, 2e6, 40
# A chunk's Hessian of this order takes 72 MB, and a worker holds several at once.
MAX_ORDER = 3000
# A Hessian from this many rows per coefficient is right to about 2%, so the rows are thinned out to
# that, by at most the second number.
ROWS_PER_COEFFICIENT, MAX_THINNING = 2000, 16
# The pilot fit stops at a squared step of this share of the null objective.
PILOT_ACCURACY = 1e-3


def distributed_run(data: RemoteTerm, problem: Problem, point: Point, system: str) -> NewtonRun:
    if system == "woodbury":
        raise ValueError(
            "system='woodbury' needs all rows in one place, and does not take dask data. "
            "Use 'auto', 'cholesky' or 'cg'."
        )
    # A smooth loss whose curved part is narrow for these targets is smoothed further, like a kink.
    smooth = data.loss.curved or data.typical_curvature * data.loss.gamma >= 1
    if system == "auto":
        system = "cholesky" if _hessian_pays(data, smooth) else "cg"
    if not smooth:
        return NewtonRun(problem, point, KinkedSamples(data, point, system == "cholesky"), system)
    stride = _stride(data) if system == "cholesky" else 1
    thinned = data.thinned(stride) if stride > 1 else None
    if thinned is None:
        return SmoothRun(problem, point, system)
    if not point.coef[:-1].any():
        point = _pilot(replace(problem, data=thinned), point)
    return SmoothRun(problem, point, system, stride // 2)


def _stride(data: RemoteTerm) -> int:
    """Return by how much to thin out the rows: 1 if each round reads them all in any case."""
    order = (data.design.p + 1) * data.n_outputs
    balanced_rows = data.design.n * len(data.weights) * data.weights.min()
    stride = min(int(balanced_rows / (ROWS_PER_COEFFICIENT * order)), MAX_THINNING)
    return stride if data.design.rounds.kept and stride >= 4 else 1


def _pilot(thinned: Problem, point: Point) -> Point:
    """Take the first steps on the thinned rows, down to about their sampling error."""
    run = SmoothRun(thinned, point, "cholesky")
    for _ in range(12):
        before = run.coef.copy()
        run.step()
        if (
            run.samples.squared_size(run.coef - before)
            < PILOT_ACCURACY * thinned.data.null_objective
        ):
            break
    return run.point()


def _hessian_pays(data: RemoteTerm, smooth: bool) -> bool:
    """Tell whether one round of whole Hessians costs less than a round for each product."""
    n, K, chunks = data.design.n, data.n_outputs, len(data.design.rounds)
    costs = Costs(data.design, K)
    if costs.order > MAX_ORDER:
        return False
    whole = costs.gram(n * max(K * (K - 1) / 2, 1)) + chunks * NUMBER * costs.order**2
    product = ROUND + chunks * TASK + 2 * costs.product(n)
    return whole + costs.cholesky() < (SMOOTH_PRODUCTS if smooth else KINKED_PRODUCTS) * product
