"""Where to try next, and when to stop: the search for the best strengths, on their logarithms.

A point has the decimal logarithm of each tuned strength, so that down is weaker. A walk takes equal
strides along a line. It stops for one of three reasons: the score has clearly passed its peak, has
stayed flat for a decade, or has set no record for long. It goes on all the same while the penalty
restrains the model or has yet to take effect, and while a flat score gathers speed.
"""

from dataclasses import dataclass
from math import inf
from typing import Protocol

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.model_selection.curves import Yardstick, standard_error

Point = tuple[float, ...]

# In decades: of a path on which a structure appears, of a ridge path, and of any other strength.
SPARSE_STRIDE, RIDGE_STRIDE, WIDE_STRIDE = 1 / 3, 2 / 3, 1.0
# Shares of the headroom that the best score has left: a clear loss, a flat score, a tie, and noise.
CLEAR, FLAT, TIE, NOISE = 0.015, 0.002, 1e-4, 1e-6
# A clear loss is also so many standard errors of the folds' differences. Past the peak of a jagged
# score, half as many do once it has kept falling for one more stride; a smooth one needs none.
CLEAR_ERRORS = 2.0
# Decades: without a record, before a walk ends; at its start, if it has gained nothing; in all.
STALE, FLAT_START, LONGEST = 2.0, 3.0, 30.0
TROUBLES = 3  # in a row: points whose fits fail or do not converge, before a walk gives up
# The stride is halved if that promises the first share, or a neighbour is worse by the second, or
# on a jagged score by the third.
WORTH_A_HALVING, STEEP, JAG, MOST_HALVINGS = 0.002, 0.1, 0.005, 3
# The axes are walked in turn so often at most, while a round gains this share of the headroom.
MOST_ROUNDS, WORTH_A_ROUND = 5, 0.005


class Trials(Protocol):
    def scores(self, points: list[Point]) -> list[tuple[Floats, bool]]:
        """Return each fold's score, or NaN, and whether some fit was in trouble.

        The points differ only in their first strength, which falls.
        """

    def is_restrained(self, point: Point, axis: int) -> bool:
        """Tell whether this strength kept the fits from columns that may improve them."""


@dataclass(frozen=True)
class Axis:
    """The logarithm of one tuned strength.

    Below `top`, the strength may have yet to take effect. If `final`, it does no more above.
    """

    start: float
    top: float
    final: bool = False


class Explorer:
    """The search over the axes, with the scores that it has found.

    `unfinished` has the axis and the direction of a walk that gave up while its score rose.
    """

    def __init__(self, trials: Trials, axes: list[Axis], yardstick: Yardstick) -> None:
        self.trials, self.axes, self.yardstick = trials, axes, yardstick
        self.found: dict[Point, Floats] = {}
        self.troubled: set[Point] = set()
        self.unfinished: tuple[int, int] | None = None
        self._visit(tuple(axis.start for axis in axes))

    @property
    def _first_stride(self) -> float:
        return SPARSE_STRIDE if self.axes[0].final else RIDGE_STRIDE

    def walk_first_axis(self) -> None:
        """Find the peak of the first strength to within a stride."""
        start, stride = self.best, self._first_stride
        self._walk(start, [0], -stride, patience=2)
        if not self._is_worse(start):
            self._walk(start, [0], stride)

    def finish_path(self) -> None:
        """After `walk_first_axis`, tune the other strengths, and look closer beside the best."""
        self._alternate([self._first_stride] + [WIDE_STRIDE] * (len(self.axes) - 1), settled=0)

    def walk_both_ways(self) -> None:
        """Tune the strengths together, since one can stand in for another, and then in turn."""
        every = list(range(len(self.axes)))
        self._line(every, WIDE_STRIDE)
        self._alternate([WIDE_STRIDE] * len(every), settled=0 if len(every) == 1 else None)

    def refine_one_standard_error(self) -> None:
        """Look for the strongest first strength that scores within a standard error of the best."""
        top = max(self._means, key=self._means.__getitem__)
        floor = self._means[top] - standard_error(self.found[top][self._folds])
        # The other strengths may have moved since the first was walked, and left this line short.
        point = max(point for point in self.found if point[1:] == top[1:])
        while self._means[point] >= floor and -inf < point[0] < self.axes[0].top:
            point = self._visit((min(point[0] + WIDE_STRIDE, self.axes[0].top), *point[1:]))
            if _is_near(point[:1], (self.axes[0].top,)):
                break
        for _ in range(MOST_HALVINGS):
            line = sorted(point for point in self.found if point[1:] == top[1:])
            inside = max((point for point in line if self._means[point] >= floor), default=line[-1])
            if inside == line[-1] or inside[0] == -inf:
                return
            self._visit(_moved(inside, [0], (line[line.index(inside) + 1][0] - inside[0]) / 2))

    def gains_clearly(self, scores: Floats) -> bool:
        """Tell whether these scores of the folds beat the best point's."""
        return self._is_clear(scores - self.found[self.best], CLEAR_ERRORS)

    def _alternate(self, strides: list[float], settled: int | None) -> None:
        """Walk along one axis after another, until none gains. `settled` has just been walked."""
        count = len(strides)
        quiet, axis, anchor = int(settled is not None), (settled or 0), self.best
        for turn in range(MOST_ROUNDS * count):
            if quiet >= count:
                break
            axis, before = (axis + 1) % count, self.best
            self._line([axis], strides[axis])
            gained = self._is_worse(before, 1.0, WORTH_A_ROUND)
            quiet = 1 if gained else quiet + 1
            if gained and turn % count == count - 1:
                quiet, anchor = quiet - self._follow_valley(anchor), self.best
        for axis in reversed(range(count)):
            self._refine(axis, strides[axis])

    def _follow_valley(self, anchor: Point) -> bool:
        """Repeat the move from `anchor` to the best point while that pays. Tell whether it has."""
        first = self.best
        move = [new - old if old > -inf else 0.0 for new, old in zip(first, anchor, strict=True)]
        for _ in range(MOST_ROUNDS if np.count_nonzero(move) > 1 else 0):
            if self._visit(tuple(np.add(self.best, move).tolist())) != self.best:
                break
        return self.best != first

    def _line(self, axes: list[int], stride: float) -> None:
        """Walk both ways from the best point. A strength of zero starts well below its top."""
        before, point = self.best, list(self.best)
        for k in axes:
            point[k] = point[k] if point[k] > -inf else self.axes[k].top - 2 * WIDE_STRIDE
        start = self._visit(tuple(point))
        self._walk(start, axes, stride)
        if start != before or not self._is_worse(start, 1.0):
            self._walk(start, axes, -stride)

    def _walk(self, start: Point, axes: list[int], stride: float, patience: int = 1) -> None:
        line, axis = [start], self.axes[axes[0]]
        while not (stride > 0 and axis.final and line[-1][axes[0]] >= axis.top):
            # After a record, the walk is sure to go on for `patience` strides, which share work.
            sure = patience if self._has_just_risen(line) else 1
            ahead = range(len(line), len(line) + sure)
            line += self._visit_all([_moved(start, axes, k * stride) for k in ahead])
            waiting = stride > 0 and any(line[-1][k] < self.axes[k].top for k in axes)
            waiting = waiting and not self._is_worse(line[-1], 0.0)
            over = self._has_passed(line, abs(stride), patience)
            over = over or (not waiting and self._has_flattened(line, abs(stride), patience))
            if over and not (stride < 0 and self.trials.is_restrained(line[-1], axes[0])):
                return
            failing = len(line) > TROUBLES and self.troubled.issuperset(line[-TROUBLES:])
            if failing or len(line) * abs(stride) > LONGEST:
                scored = [point for point in line if self._means[point] > -inf][-2:]
                if len(scored) == 2 and scored[1] == self.best:
                    rise = self._means[scored[1]] - self._means[scored[0]]
                    if rise > FLAT * self._headroom * abs(stride):
                        self.unfinished = axes[0], 1 if stride > 0 else -1
                return

    def _has_just_risen(self, line: list[Point]) -> bool:
        return len(line) > 1 and line[-1] == self.best and self._is_worse(line[-2], 0.0, FLAT)

    def _has_passed(self, line: list[Point], stride: float, patience: int) -> bool:
        if patience > 1 and not self._is_worse(line[0]) and (len(line) - 1) * stride < STALE:
            return False
        steps = np.diff([max(self._means[point], -1e300) for point in line[-patience - 2 :]])
        if len(steps) < patience or (steps[-patience:] > FLAT * self._headroom).any():
            return False
        steady = len(steps) > patience and bool((steps < 0).all())
        beyond = self.best not in line[-patience:]
        errors = 0.0 if self.yardstick.smooth else CLEAR_ERRORS / (1 + steady)
        return beyond and self._is_worse(line[-1], errors)

    def _has_flattened(self, line: list[Point], stride: float, patience: int) -> bool:
        if patience > 1 and not self._is_worse(line[0]) and (len(line) - 1) * stride < FLAT_START:
            return False
        means, least = np.array([self._means[point] for point in line]), FLAT * self._headroom
        if self._gathers_speed(means, stride):
            return False
        decade, long = round(1 / stride), round(STALE / stride)
        if len(line) > decade and means[-decade - 1 :].max() <= means[-decade - 1 :].min() + least:
            return bool(means[-1] > -inf)
        return len(line) > long and bool(means[-long:].max() <= means[:-long].max() + least)

    def _gathers_speed(self, means: Floats, stride: float) -> bool:
        """Tell whether the score rises ever faster, as when a weaker penalty takes over."""
        if len(means) < 3 or not np.isfinite(means[-3:]).all():
            return False
        before, last = np.diff(means[-3:])
        return bool(last > NOISE * self._headroom and last > 10 ** (stride / 2) * before > 0)

    def _refine(self, axis: int, stride: float) -> None:
        """Halve the stride beside the best point, towards its better neighbour."""
        for halvings in range(MOST_HALVINGS):
            centre = self.best
            sides = {sign: self._best_at(axis, centre[axis] + sign * stride) for sign in (1, -1)}
            known = {sign: point for sign, point in sides.items() if point}
            drops = {
                sign: self._means[centre] - self._means[point] for sign, point in known.items()
            }
            if not self._may_gain_between(list(known.values()), halvings):
                return
            stride /= 2
            for sign in sorted(drops, key=drops.__getitem__):
                if self._visit(_moved(centre, [axis], sign * stride)) == self.best:
                    break

    def _best_at(self, axis: int, value: float) -> Point | None:
        """Return the best point with this value on one axis, whatever its other strengths are."""
        points = [point for point in self.found if _is_near((point[axis],), (value,))]
        return max(points, key=self._means.__getitem__, default=None)

    def _may_gain_between(self, neighbours: list[Point], halvings: int) -> bool:
        """Tell whether a parabola around the best point foretells a gain, or is no guide."""
        if not self.yardstick.smooth:
            return any(self._is_worse(point, halvings, JAG) for point in neighbours)
        drops = [self._means[self.best] - self._means[point] for point in neighbours]
        if any(self._is_worse(point, halvings, STEEP) for point in neighbours):
            return True
        low, high = min(drops) if len(drops) == 2 else 0.0, max(drops, default=0.0)
        return (high - low) ** 2 > 8 * abs(high + low) * WORTH_A_HALVING * self._headroom

    def _named(self, point: Point) -> Point:
        """Return the known point that differs from this one only by rounding, or else this one."""
        return next((known for known in self.found if _is_near(known, point)), point)

    def _visit(self, point: Point) -> Point:
        return self._visit_all([point])[0]

    def _visit_all(self, points: list[Point]) -> list[Point]:
        points = [self._named(point) for point in points]
        if new := [point for point in points if point not in self.found]:
            for point, (scores, troubled) in zip(new, self.trials.scores(new), strict=True):
                self.found[point] = scores
                self.troubled |= {point} if troubled else set()
            self._rank()
        return points

    def _rank(self) -> None:
        """Find the best point. Of equal scores, it is the one with the stronger penalty."""
        scores = np.array(list(self.found.values()))
        self._folds = ~np.isnan(scores).all(axis=0)  # any other says nothing about the strengths
        means = scores[:, self._folds].mean(axis=1) if self._folds.any() else scores[:, 0]
        self._means = dict(
            zip(self.found, np.where(np.isnan(means), -inf, means).tolist(), strict=True)
        )
        finite = means[np.isfinite(means)].tolist() or [0.0]
        self._headroom = self.yardstick.headroom(max(finite), finite[0])
        tied = max(self._means.values()) - TIE * self._headroom
        self.best = max(point for point, mean in self._means.items() if mean >= tied)

    def _is_worse(self, point: Point, errors: float = CLEAR_ERRORS, share: float = CLEAR) -> bool:
        """Tell whether it trails the best by those standard errors and that share."""
        if self._means[point] == -inf:
            return self._means[self.best] > -inf
        return self._is_clear(self.found[self.best] - self.found[point], errors, share)

    def _is_clear(self, gains: Floats, errors: float, share: float = CLEAR) -> bool:
        gains = gains[self._folds]
        return bool(gains.mean() > max(share * self._headroom, errors * standard_error(gains)))


def _moved(point: Point, axes: list[int], distance: float) -> Point:
    return tuple(value + distance * (k in axes) for k, value in enumerate(point))


def _is_near(first: Point, second: Point) -> bool:
    return all(a == b or abs(a - b) < 1e-9 for a, b in zip(first, second, strict=True))
