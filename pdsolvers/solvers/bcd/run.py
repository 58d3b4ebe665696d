"""A single fit by BCD, in rounds that price all blocks and solve on those that can be nonzero.

Problem: min  sum weight loss(x w) + l2 |w|^2 / 2 + l1 |w| + alpha sum radius |w_group|,  within the
         bounds, for a smooth loss.
State:   the variables, the working set with its columns, and the active set's factor.
Paper:   Tseng and Yun (2009); Yuan, Ho and Lin (2012).
"""

from math import inf

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.bcd.columns import plain_samples
from pdsolvers.solvers.bcd.state import MAX_ITERATIONS, TOL_SHARE, State
from pdsolvers.solvers.driver import Run

# A round lowers the gap to the share of the blocks that are entering, within these limits: accuracy
# is wasted on a working set that is about to change.
LOOSEST, TIGHTEST = 0.1, 1e-4
# Continuation is used if more than so many variables for each score want to be nonzero.
CROWD = 0.5
SPARSE_CROWD = 2.0  # higher, since few of the rare features that enter stay nonzero
ROUNDS_THAT_DROP = 12  # dropping blocks for ever could cycle


class BCDRun(Run[Point]):
    """A run that stalls if its columns would exceed `max_bytes`, or once it has spent `budget`.

    From a far start it uses continuation: `inflation` multiplies l1 and alpha, and falls to one.
    Newton steps are of little use while more variables are nonzero than there are samples.
    """

    method = "bcd"

    def __init__(
        self, problem: Problem, point: Point, max_bytes: float = inf, budget: float = inf
    ) -> None:
        self.problem, self.max_bytes, self.budget = problem, max_bytes, budget
        self.state = State(problem, point, plain_samples(problem.data))
        self.strengths = np.array([self.state.penalty.strengths(problem)])
        self.batch = self.state.check(self.strengths)
        self.gap = float(self.batch.gaps[0] if self.state.certifies else self.batch.objectives[0])
        self.least_gap, self.least_objective = inf, inf
        dual_norms = self.batch.dual_norms[0]
        crowd = SPARSE_CROWD if problem.data.design.sparse else CROWD
        crowded = self.state.penalty.sizes @ (dual_norms > 1) > crowd * self.batch.thetas[0].size
        self.inflation = float(dual_norms.max()) if crowded else 1.0
        self.dual_norms = dual_norms / self.inflation
        self.rounds, self.idle, self.strictness = 0, 0, 1.0

    def step(self) -> None:
        problem, state = self.problem, self.state
        # Go to half the inflation at which no block would enter, and at least a fifth down.
        inflation = max(self.inflation * min(0.5 * self.dual_norms.max(), 0.8), 1)
        dual_norms, self.inflation = self.dual_norms * (self.inflation / inflation), inflation
        share = state.violators_outside(dual_norms) / (
            1 + np.count_nonzero(state.penalty.nonzero_blocks(state.w))
        )
        state.penalty.recentre(state.w, problem.l1, problem.l2)
        state.choose(dual_norms, problem.l1, keep=self.rounds >= ROUNDS_THAT_DROP)
        self.rounds += inflation == 1
        if state.bytes > self.max_bytes or state.expansion.spent > self.budget:
            self.stalled = True
            return
        relative = self.gap / (float(self.batch.objectives[0]) or 1)
        tol = self.strictness * max(
            min(max(share, TIGHTEST), LOOSEST) * relative, TOL_SHARE * self.tol
        )
        # A round is short while the gap is large, or the working set is over 2% of X.
        iterations = 2 if relative > 0.3 or state.share > 0.02 else MAX_ITERATIONS
        solved = state.solve(
            self.strengths * [inflation, 1, inflation], np.zeros((1, 3)), True, tol, iterations
        )
        self.batch, error = solved.batch, float(solved.errors[0])
        self.dual_norms = solved.batch.dual_norms[0]
        if inflation > 1:
            self.estimate = self.gap = float(self.batch.objectives[0])
            return
        guess = max(float(self.batch.objectives[0] - max(self.batch.dual_values[0], 0)), error, 0)
        self.estimate = self.gap = float(self.batch.gaps[0]) if self.state.certifies else guess
        if not solved.iterations[0]:  # the kernel met its tolerance at once, but the fit did not
            self.strictness *= TIGHTEST
        self._watch_progress(float(self.batch.objectives[0]))

    def _watch_progress(self, objective: float) -> None:
        progress = self.gap < self.least_gap / 2 or objective < self.least_objective * (1 - 1e-13)
        self.least_gap = min(self.least_gap, self.gap)
        self.least_objective = min(self.least_objective, objective)
        going_on = progress or self.state.violators_outside(self.dual_norms)
        self.idle = 0 if going_on else self.idle + 1
        self.stalled = self.idle >= 3  # rounds that admit nothing and gain nothing

    def point(self) -> Point:
        return self.state.point(self.problem, self.state.w, self.batch, 0)
