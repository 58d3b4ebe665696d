"""A working set for a sum of group norms, which drops whole groups.

A dropped group holds all its features at zero, so the small problem has the features that are in
none. It is the whole problem's solution if the gradient of the other features can be carried by the
duals of the dropped groups, and by what the small problem leaves of the others' balls.
"""

import numpy as np

from pdsolvers._kernels.penalties import share_out
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.structures.groups import Groups
from pdsolvers.solvers.reductions.base import Priced, pricing_metric
from pdsolvers.solvers.reductions.working_set import GENEROSITY, WorkingSet

# A group is kept if its dual would fill this share of its ball.
KEPT = 0.95
# Beyond this share of its ball, a group's dual has no room to spare for features outside.
FULL = 0.99
SHARING_SWEEPS = 15


class GroupScreening(WorkingSet):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        memo = problem.data.memo
        # Along a path, the last fit left its weights.
        if len(memo.get("shares", ())) != len(self.groups.radii):
            memo["shares"] = np.ones(len(self.groups.radii))
        self.weights = memo["shares"]

    @property
    def groups(self) -> Groups:
        assert self.problem.groups is not None
        return self.problem.groups

    def suffices(self, theta: Floats) -> bool:
        load = self._load_outside(self.problem.data.gradient(theta))
        fills, inverse = self._share(self.groups.radii * ~self._holding(self._inside()), load, 1.0)
        return bool(fills.max() <= 1) and not load[inverse == 0].any()

    def _holding(self, features: Mask) -> Mask:
        """The groups that hold any of these features."""
        return np.logical_or.reduceat(features[self.groups.indices], self.groups.indptr[:-1])

    def _share(self, rooms: Floats, load: Floats, enough: float) -> tuple[Floats, Floats]:
        """Return the share of its room that each group fills, and the inverse cover."""
        groups, fills = self.groups, np.zeros(len(rooms))
        chosen = np.flatnonzero(rooms).astype(np.int64, copy=False)
        squares = np.einsum("jk,jk->j", load, load)
        own = groups.indptr, groups.indices, rooms, chosen, squares
        fills[chosen], inverse = share_out(*own, self.weights, enough, SHARING_SWEEPS)
        return fills, inverse

    def _price_whole(self, point: Point, negligible: float) -> Priced:
        problem, groups = self.problem, self.groups
        metric, gradient = pricing_metric(problem, point)
        self.point, self.gradient, descent, inside = point, gradient, -gradient[:-1], self._inside()
        self.l1_dual[~inside] = problem.subgradient(descent)[~inside]
        load = (descent - self.l1_dual) * ~inside[:, None]
        rows = self.structure_dual.reshape(-1, problem.n_outputs)
        rows *= inside[groups.indices, None]
        used = groups.norms(rows) / groups.radii
        self.rooms = groups.radii * np.sqrt(1 - used.clip(max=1) ** 2) * (used < FULL)
        fills, inverse = self._share(self.rooms, load, 1.0)
        rates = groups.per_member((self.rooms > 0) * self.weights / np.maximum(fills, 1))
        rows += rates[:, None] * (load * inverse[:, None]).take(groups.indices, axis=0)
        rest = load * (1 - inverse * groups.per_feature(rates))[:, None]
        self.sizes = np.einsum("jk,jk->j", rest, rest) / metric[:-1]
        self.decrease = float(self.sizes.sum())
        return Priced(point, self.decrease, self.decrease)

    def _choose(self) -> tuple[Indices, float]:
        """Keep the fullest groups, as far as the features that they free are not too many."""
        problem, groups = self.problem, self.groups
        (kept, room), descent = self._kept(), -self.gradient[:-1]
        load = descent - problem.subgradient(GENEROSITY * descent) / GENEROSITY
        rooms = groups.radii * ~self._holding(kept) if self.prunes else self.rooms
        held = rooms == 0
        fills = self._share(rooms, load * ~kept[:, None], KEPT)[0]
        # A feature is as free as its emptiest group.
        freedom = np.full(problem.p, np.inf)
        np.minimum.at(freedom, groups.indices, groups.per_member(np.where(held, np.inf, fills)))
        asking = np.flatnonzero(~kept & (freedom > KEPT) & load.any(axis=1))
        if len(asking) > room:
            asking = asking[freedom[asking] >= -np.partition(-freedom[asking], room - 1)[room - 1]]
        kept[asking] = True
        return np.flatnonzero(kept), float(self.sizes @ ~kept)


def working_set_for(problem: Problem) -> WorkingSet:
    summed = problem.groups and problem.groups.zeros_by_group
    return GroupScreening(problem) if summed else WorkingSet(problem)
