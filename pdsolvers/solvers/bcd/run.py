"""A single fit: a round prices all blocks, and solves on those that can be nonzero."""

from math import inf

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.bcd.columns import plain_samples
from pdsolvers.solvers.bcd.state import MAX_ITERATIONS, TOL_SHARE, State
from pdsolvers.solvers.driver import Run

# A round lowers the gap by the share of the blocks that are entering, within these limits.
LOOSEST, TIGHTEST = 0.1, 1e-4
# It is short if the relative gap is above the first, or the working set above that share of X.
SHORT_ROUND, FAR, DEAR = 2, 0.3, 0.02
# The level is used if this many variables for each score want to move. It falls to the first share
# of the level at which none would, and at least to the second share of the last.
CROWD, LEVEL_DROP, LEAST_DROP = 0.5, 0.5, 0.8
SPARSE_CROWD = 2.0  # few of the rare features that want to move stay nonzero
ROUNDS_THAT_DROP = 12  # dropping blocks for ever could cycle
# Rounds in a row that admit nothing and lower neither the gap nor the objective.
IDLE_ROUNDS = 3


class BCDRun(Run[Point]):
    """It stalls if its columns would need more than `room` bytes, or once it has spent `budget`.

    `level` multiplies l1 and alpha. From a far start it falls to one, as along a path, since the
    Newton steps are of little use while more variables are nonzero than there are samples.
    """

    method = "bcd"

    def __init__(
        self, problem: Problem, point: Point, room: float = inf, budget: float = inf
    ) -> None:
        self.problem, self.room, self.budget = problem, room, budget
        self.state = State(problem, point, plain_samples(problem.data))
        self.strengths = np.array([self.state.penalty.strengths(problem)])
        self.batch = self.state.check(self.strengths)
        self.gap = float(self.batch.gaps[0] if self.state.certifies else self.batch.objectives[0])
        self.least_gap, self.least_objective = inf, inf
        fills = self.batch.dual_norms[0]
        crowd = SPARSE_CROWD if problem.data.design.sparse else CROWD
        crowded = self.state.penalty.sizes @ (fills > 1) > crowd * self.batch.thetas[0].size
        self.level = float(fills.max()) if crowded else 1.0
        self.fills = fills / self.level
        self.rounds, self.idle, self.strictness = 0, 0, 1.0

    def step(self) -> None:
        problem, state = self.problem, self.state
        level = max(self.level * min(LEVEL_DROP * self.fills.max(), LEAST_DROP), 1)
        fills, self.level = self.fills * (self.level / level), level
        share = state.outside(fills) / (1 + np.count_nonzero(state.penalty.nonzero_blocks(state.w)))
        state.penalty.recentre(state.w, problem.l1, problem.l2)
        state.choose(fills, problem.l1, keep=self.rounds >= ROUNDS_THAT_DROP)
        self.rounds += level == 1
        if state.bytes > self.room or state.expansion.spent > self.budget:
            self.stalled = True
            return
        relative = self.gap / (float(self.batch.objectives[0]) or 1)
        tol = self.strictness * max(
            min(max(share, TIGHTEST), LOOSEST) * relative, TOL_SHARE * self.tol
        )
        iterations = SHORT_ROUND if relative > FAR or state.share > DEAR else MAX_ITERATIONS
        solved = state.solve(
            self.strengths * [level, 1, level], np.zeros((1, 3)), True, tol, iterations
        )
        self.batch, self.fills, error = (
            solved.batch,
            solved.batch.dual_norms[0],
            float(solved.errors[0]),
        )
        if level > 1:
            self.estimate = self.gap = float(self.batch.objectives[0])
            return
        guess = max(float(self.batch.objectives[0] - max(self.batch.dual_values[0], 0)), error, 0)
        self.estimate = self.gap = float(self.batch.gaps[0]) if self.state.certifies else guess
        if not solved.iterations[0]:  # the kernel is content, and yet the fit goes on
            self.strictness *= TIGHTEST
        self._watch_progress(float(self.batch.objectives[0]))

    def _watch_progress(self, objective: float) -> None:
        progress = self.gap < self.least_gap / 2 or objective < self.least_objective * (1 - 1e-13)
        self.least_gap = min(self.least_gap, self.gap)
        self.least_objective = min(self.least_objective, objective)
        self.idle = 0 if progress or self.state.outside(self.fills) else self.idle + 1
        self.stalled = self.idle >= IDLE_ROUNDS

    def point(self) -> Point:
        return self.state.point(self.problem, self.state.w, self.batch, 0)
