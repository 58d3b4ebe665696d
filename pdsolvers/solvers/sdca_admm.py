"""Stochastic dual coordinate ascent with the alternating direction method of multipliers."""

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._kernels.methods import shuffled
from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.scalars import check_flag, check_integer, check_real
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Solver, any_loss
from pdsolvers.solvers.common.balancing import Window, within_reach
from pdsolvers.solvers.common.convexity import convexity_metric, stochastic_guess
from pdsolvers.solvers.common.guard import GuardedRun
from pdsolvers.solvers.common.norms import block_bounds

# The paper's n gamma. Its theorem has 1 / 4; its experiments have 1, the edge of stability.
RELAXATION = 0.75
# Under too large a rho the run oscillates and both sides move alike; this brings it back down.
RHO_BIAS = 0.85
# In dense entries: the cost of a sparse entry, of a sample's step, and of a sweep's unit of work.
SPARSE_COST, STEP_COST, SWEEP_COST = 3, 30, 2
FEWEST_BATCHES = 8


class SDCAADMM(Solver):
    """Dual coordinate ascent with the alternating direction method (Suzuki 2014, Algorithm 1).

    It takes every loss and penalty.

    Parameters
    ----------
    batch_size : int, default=None
        Samples per iteration: 1 for the single-sample form, the number of samples or more for
        linearised batch ADMM. Each iteration also touches every feature and the whole penalty.
        By default a batch costs about as much as that, and holds at most an eighth of the samples.
    rho : float, default=None
        The paper's penalty parameter, or its first value if `adaptive`. None takes it from the
        data, and also rescales it column by column.
    adaptive : bool, default=True
        Adapt `rho`, so that the coefficients and the samples' duals move equally far, and restart
        from the average when the iterates circle.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import OverlappingGroupLasso
    >>> from pdsolvers.solvers import SDCAADMM
    >>> groups = [[0, 1, 2, 3], [3, 4, 5, 6], [6, 7, 8, 9]]
    >>> model = OverlappingGroupLasso(groups, solver=SDCAADMM(batch_size=10), random_state=0)
    >>> model.fit(*load_diabetes(return_X_y=True)).solver_
    'sdca_admm'
    """

    name = "sdca_admm"
    capabilities = Capabilities(any_loss)

    def __init__(
        self, batch_size: int | None = None, rho: float | None = None, adaptive: bool = True
    ) -> None:
        self.batch_size = batch_size
        self.rho = rho
        self.adaptive = adaptive

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> "SDCAADMMRun":
        if self.batch_size is not None:
            check_integer(self.batch_size, "batch_size")
        if self.rho is not None:
            check_real(self.rho, "rho", 1e-100, 1e100)
        check_flag(self.adaptive, "adaptive")
        return SDCAADMMRun(self, problem, point, rng)


class Batches:
    """A fixed random partition of the samples that have weight."""

    def __init__(self, problem: Problem, size: int | None, rng: np.random.Generator) -> None:
        data = self.data = problem.data
        self.rng = rng
        self.members = rng.permutation(np.flatnonzero(data.weights))
        # The work per output, for one sample and for the rest of an iteration.
        sample = data.design.row_length * (SPARSE_COST if data.design.sparse else 1) + STEP_COST
        rest = problem.p + (SWEEP_COST * problem.structure.sweep_work if problem.structure else 0)
        n = len(self.members)
        self.size = min(int(size or min(rest / sample, n / FEWEST_BATCHES) + 1), n)
        self.count = -(-n // self.size)
        self.order = np.arange(self.count, dtype=np.int64)
        work = self.size * data.loss_work + (self.size * sample + rest) * data.n_outputs
        self.spans = data.design.spans(self.count, work)

    def layout(self, span: slice) -> tuple[Indices, Indices]:
        """The members of the batches order[span] in a row, and the bounds between the batches."""
        firsts = self.order[span] * self.size
        places = (firsts[:, None] + np.arange(self.size)).ravel()
        sizes = np.minimum(len(self.members) - firsts, self.size)
        return self.members[places[places < len(self.members)]], np.append(0, sizes.cumsum())

    def curvatures(self, shape: Floats) -> Floats:
        """Each sample's weight times its eta: a diagonal bound on its batch's Gram matrix."""
        design, n = self.data.design.take_rows(self.members), len(self.members)
        bounds = np.append(np.arange(0, n, self.size, dtype=np.int64), n)
        norms = design.squared_norms(shape)
        curvatures = self.data.weights.copy()
        curvatures[self.members] *= block_bounds([design], bounds, shape, norms, self.rng)
        return curvatures


class SDCAADMMRun(GuardedRun):
    """The penalty parameter of feature j is gain * base * shape[j]: n times the paper's rho."""

    method = "sdca_admm"
    safe_scale = 0.35
    patience = 50

    def __init__(
        self, solver: SDCAADMM, problem: Problem, point: Point, rng: np.random.Generator
    ) -> None:
        super().__init__(problem, point, 1.0)
        data = self.data
        self.adaptive = solver.adaptive
        self.batches = Batches(problem, solver.batch_size, rng)
        n = len(self.batches.members)
        self.shape = np.ones(problem.p + 1)
        if solver.rho is None:
            self.shape /= convexity_metric(
                problem, stochastic_guess(problem), problem.column_scales
            )
        self.curvatures = self.batches.curvatures(self.shape)
        # Primal and dual errors shrink equally fast, if the metric's convexity is the true one.
        balanced = (data.typical_curvature * self.curvatures.sum() / n or 1.0) ** -0.5
        self.base = float(balanced if solver.rho is None else solver.rho * n)
        self.gain = point.hints.get(self.method, 1.0) if self.adaptive else 1.0

        self.structure_dual, self.l1_dual = problem.penalty_duals(point)
        self.net_dual = self.l1_dual + problem.l2 * self.coef[:-1]
        self.residual = data.gradient(self.theta)
        self.residual[:-1] += self.net_dual
        if problem.structure:
            self.residual[:-1] += problem.structure.adjoint(self.structure_dual, problem.n_outputs)
        self.set_steps()

    @property
    def state(self) -> list[Floats]:
        duals = [self.structure_dual, self.l1_dual, self.net_dual]
        return [self.coef, self.theta, self.residual, self.link, *duals]

    def set_steps(self) -> None:
        problem, weights = self.problem, self.data.weights
        scale = self.gain * self.base
        rho = self.rho = scale * self.shape
        self.samples = np.column_stack([weights, scale / self.guard.scale * self.curvatures])
        self.blocks = self.elastic_net = None
        # The multiplier's step repeats each move, and an overshot sweep over a cycle diverges.
        self.inflation = 1 + RELAXATION if problem.structure else 1.0
        inflated = self.inflation * rho
        if problem.structure:
            self.blocks = problem.structure.blocks(
                1 / inflated, self.structure_dual, problem.n_outputs
            )
        if problem.l1 or problem.l2:
            self.elastic_net = kernel.ElasticNet(
                inflated[:-1], self.net_dual, self.l1_dual, problem.l1, problem.l2
            )
        length = max(3, self.iterations // 8)
        self.window = Window(self.state, length, 1 / rho, scale * weights * self.curvatures)

    def iterate(self) -> float:
        data, batches = self.data, self.batches
        shuffled(batches.order, batches.rng)
        excess = self.rho[:, None] * self.residual
        gap = 0.0
        for span in batches.spans:
            gap += sum(
                kernel.sdca_admm_epoch(
                    data.design.rows,
                    self.loss,
                    data.y,
                    self.samples,
                    *batches.layout(span),
                    self.rho,
                    self.coef,
                    excess,
                    self.theta,
                    self.link,
                    self.blocks,
                    self.elastic_net,
                    self.inflation,
                    self.guard.scale * RELAXATION,
                    1 - 1 / batches.count,
                    self.accuracy,
                )
            )
        np.divide(excess, self.rho[:, None], out=self.residual)
        return 0.5 * (gap + float(np.vdot(self.residual, excess)))

    def adapt(self, gap: float) -> None:
        if not (self.adaptive and self.window.record()):
            return
        if self.window.restart_if_circling():
            self.link[:] = self.loss.link(self.data.y, self.theta)
        self.gain = within_reach(self.gain * self.window.primal_factor(RHO_BIAS))
        self.set_steps()

    def point(self) -> Point:
        # At a kink, the rho that suits the end of one fit slows the start of the next.
        hints = {self.method: self.gain} if self.data.loss.smooth else {}
        return Point(self.coef, self.theta, self.structure_dual, self.l1_dual, hints)
