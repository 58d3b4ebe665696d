"""Start Newton's method on distributed data."""

from pdsolvers.distributed.samples import KinkedSamples, SmoothSamples
from pdsolvers.distributed.term import RemoteTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.costs import Costs
from pdsolvers.solvers.newton.run import NewtonRun

# In the unit of the cost model: the scheduling of a round, of each task, and sending one number.
ROUND, TASK, NUMBER = 1e7, 2e6, 40
# Products in one solve by conjugate gradients.
SMOOTH_PRODUCTS, KINKED_PRODUCTS = 30, 200
# A block's Hessian of this order takes 72 MB, and a worker holds several at once.
MAX_ORDER = 3000


def distributed_run(problem: Problem, point: Point, system: str) -> NewtonRun:
    data = problem.data
    assert isinstance(data, RemoteTerm)
    if system == "woodbury":
        raise ValueError(
            "system='woodbury' needs all rows in one place, and does not take dask data. "
            "Use 'auto', 'cholesky' or 'cg'."
        )
    # A smooth loss whose bend is narrow for these targets is smoothed further, like a kink.
    smooth = data.loss.logistic or data.typical_curvature * data.loss.gamma >= 1
    if system == "auto":
        system = "cholesky" if _hessian_pays(data, smooth) else "cg"
    samples = (SmoothSamples if smooth else KinkedSamples)(data, point, system == "cholesky")
    return NewtonRun(problem, point, samples, system)


def _hessian_pays(data: RemoteTerm, smooth: bool) -> bool:
    """Whether one round of whole Hessians costs less than a round for each product."""
    n, K, blocks = data.design.n, data.n_outputs, len(data.design.rounds)
    costs = Costs(data.design, K)
    if costs.order > MAX_ORDER:
        return False
    whole = costs.gram(n * max(K * (K - 1) / 2, 1)) + blocks * NUMBER * costs.order**2
    product = ROUND + blocks * TASK + 2 * costs.product(n)
    return whole + costs.cholesky() < (SMOOTH_PRODUCTS if smooth else KINKED_PRODUCTS) * product
