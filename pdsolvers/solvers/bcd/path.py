"""A path: solve several strengths on the working set, then price and certify them together."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import ROUNDING_FLOOR, Verdict
from pdsolvers.solvers.bcd.columns import gram_samples, plain_samples
from pdsolvers.solvers.bcd.state import MAX_ITERATIONS, TOL_SHARE, Solved, State
from pdsolvers.solvers.costs import largest_order
from pdsolvers.solvers.driver import Settings
from pdsolvers.solvers.paths import MAX_REACH, MAX_STRIDE, Stop
from pdsolvers.solvers.start import starting_point

# The strengths in a batch, which doubles while all are certified, and the numbers in one array.
FIRST_BATCH, LARGEST_BATCH, BATCH_ENTRIES = 4, 16, 2**19
# If the kernel is content and the certificate is not, it aims lower by this factor, this often.
TIGHTENING, MAX_RETRIES = 0.1, 3


def _guides(strengths: Floats, straight: bool) -> Floats:
    """For each strength, the fields of the kernel's `Guide`.

    A lasso's path is `straight` between its kinks. Others are smoother in the logarithm.
    """
    logarithms = np.log(strengths.clip(1e-300))
    varying = np.abs(logarithms[-1] - logarithms[0]).argmax()
    strides = -np.diff(logarithms[:, varying], prepend=[logarithms[0, varying]] * 3)
    usable = (strides > 0) & (strides < MAX_STRIDE)
    if straight:
        strides = -np.diff(strengths[:, varying], prepend=[0] * 3)
    strides = np.where(usable, strides, np.nan)
    first, second, third = strides[:-2], strides[1:-1], strides[2:]
    reach, ratio = third / second, second / first
    quadratic = reach * (third + second) / (second + first) * (not straight)
    guides = np.nan_to_num(np.column_stack([reach, quadratic, ratio]))
    return guides * (reach < MAX_REACH)[:, None]


class BCDPath:
    """It ends early if its columns would need more than `room` bytes."""

    def __init__(self, problems: Sequence[Problem], room: float = inf) -> None:
        self.problems, self.room = problems, room
        first, design = problems[0], problems[0].data.design
        squared = first.data.loss.quadratic
        # The Gram matrix must fit, and have several times fewer entries than X.
        tall = design.p < largest_order(design) and 3 * design.p**2 < design.n * design.row_length
        samples = gram_samples if squared and tall else plain_samples
        self.state = State(first, starting_point(first), samples(first.data))
        self.strengths = np.array([self.state.penalty.strengths(each) for each in problems])
        self.guides = _guides(self.strengths, squared and self.state.penalty.sizes.max() == 1)
        numbers = max(design.n, design.p) * first.n_outputs
        self.largest = min(max(BATCH_ENTRIES // numbers, 1), LARGEST_BATCH)

    def stops(self, settings: Settings) -> Iterator[Stop]:
        state, floor = self.state, ROUNDING_FLOOR * self.state.data.null_objective
        done, size, spent, retries, margin = 0, min(FIRST_BATCH, self.largest), 0, 0, TOL_SHARE
        self.batch, self.index = state.check(self.strengths[:1]), 0
        fills, resuming = self.batch.fills[0], True
        while done < len(self.problems):
            span = slice(done, done + size)
            strengths = self.strengths[span]
            state.choose(fills, strengths[-1, 0], keep=resuming)
            if state.bytes > self.room:
                return
            before = np.vstack([state.history[::-1, state.variables], state.w[state.variables]])
            before = before[:2] if resuming else before[1:]
            solved = state.solve(
                strengths, self.guides[span], resuming, margin * settings.tol, MAX_ITERATIONS
            )
            batch = self.batch = solved.batch
            certified = batch.gaps <= np.maximum(settings.tol * batch.objectives, floor)
            count = int(np.append(certified, False).argmin())
            for k in range(count):
                gap = float(batch.gaps[k])
                verdict = Verdict(float(batch.objectives[k]), gap, gap, floor)
                spent += int(solved.iterations[k])
                yield Stop(batch.coefs[k], batch.norms[k], verdict, max(spent, 1), "bcd")
                spent = retries = 0
            done, resuming = done + count, count < len(strengths)
            self.index = min(count, len(strengths) - 1)
            if not resuming:
                trend = batch.fills[-1] - (batch.fills[-2] if count > 1 else fills)
                size = min(2 * size, self.largest)
                fills = batch.fills[-1] + size * trend.clip(0)
                continue
            self._return_to(count, solved, before)
            spent += int(solved.iterations[count]) + 1
            fills, size = batch.fills[count:].max(axis=0), max(size // 2, count, 1)
            if not state.outside(batch.fills[count]) and solved.iterations[count] < MAX_ITERATIONS:
                retries, margin = retries + 1, margin * TIGHTENING
            if retries > MAX_RETRIES or spent >= settings.max_iter:
                return

    def _return_to(self, index: int, solved: Solved, before: Floats) -> None:
        state = self.state
        state.w[solved.variables] = solved.values[index]
        state.history[::-1, solved.variables] = np.vstack([before, solved.values[:index]])[-2:]

    def point(self, problem: Problem) -> Point:
        return self.state.point(problem, self.state.w, self.batch, self.index)
