"""The primal coordinates of `dspdc` on a linear problem: groups, and single coefficients."""

import numpy as np

from pdsolvers._kernels.methods import PrimalBlocks
from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.common.proximal import is_elastic_net, nonsmooth_prox


class Coordinates:
    """The coordinates, groups first. Number j is the rows members[starts[j]:starts[j + 1]]."""

    def __init__(self, problem: Problem) -> None:
        self.problem, groups = problem, problem.groups
        alone = np.append(np.ones(problem.p, bool), problem.data.design.fit_intercept)
        grouped = sizes = np.zeros(0, np.int64)
        if groups:
            grouped, sizes, alone[:-1] = groups.indices, groups.sizes, ~groups.covered
        self.members = np.append(grouped, np.flatnonzero(alone))
        self.starts = np.concatenate([[0], sizes, np.ones(alone.sum(), np.int64)]).cumsum()
        self.count = len(self.starts) - 1
        self.mean_size = len(self.members) / self.count

    def totals(self, values: Floats) -> Floats:
        """Sum the last axis, which has an entry for each row of coef, over each coordinate."""
        return np.add.reduceat(values[..., self.members], self.starts[:-1], axis=-1)

    def kernel(self) -> PrimalBlocks | None:
        """Return the penalty for the kernel, unless its own l1 and l2 are all there is."""
        problem = self.problem
        if is_elastic_net(problem) and not problem.bounds:
            return None
        prox = nonsmooth_prox(problem, self.members)
        return PrimalBlocks(self.members, self.starts, problem.ridge[self.members], prox)
