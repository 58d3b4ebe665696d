"""Solve several strengths of a path on the working set, then price and certify them together."""

from collections.abc import Iterator, Sequence
from itertools import takewhile
from time import perf_counter

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.batch_certificate import Batch
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import ROUNDING_FLOOR, Verdict
from pdsolvers.solvers.bcd.columns import gram_samples, plain_samples
from pdsolvers.solvers.bcd.state import MAX_ITERATIONS, TOL_SHARE, Solved, State
from pdsolvers.solvers.costs import largest_order
from pdsolvers.solvers.driver import Settings, certified_report
from pdsolvers.solvers.forecast import MAX_REACH, MAX_STRIDE
from pdsolvers.solvers.stretch import Stop

# The strengths of a batch share one product with X. A batch doubles up to this size while all are
# certified.
LARGEST_BATCH = 16


def _guides(strengths: Floats, straight: bool) -> Floats:
    """Return, for each strength, the extrapolation weights of the kernel's `Guide`.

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


class Outlook:
    """The blocks' dual norms at the last two strengths that were priced, and where they lead.

    Between its kinks a lasso's gradient is linear in the strength, and so a dual norm, which is
    relative to the strength, is linear in its reciprocal.
    """

    def __init__(self, strengths: Floats, dual_norms: Floats) -> None:
        self.strengths, self.dual_norms, self.known = strengths, dual_norms, dual_norms[0]

    def record(self, strengths: Floats, dual_norms: Floats, index: int) -> None:
        """Take in a batch, of which the path has come as far as `index`."""
        self.strengths = np.vstack([self.strengths[-1:], strengths[-2:]])[-2:]
        self.dual_norms = np.vstack([self.dual_norms[-1:], dual_norms[-2:]])[-2:]
        self.known = dual_norms[index:].max(axis=0)

    def up_to(self, strengths: Floats) -> Floats:
        """Return the largest dual norm that each block is expected to have on the way there."""
        with np.errstate(all="ignore"):  # the strengths that do not vary give NaN
            first, last = 1 / self.strengths[[0, -1]]
            reaches = (1 / strengths - last) / (last - first)
        reach = min(reaches[np.isfinite(reaches)].max(initial=0), 2 * LARGEST_BATCH)
        older, newer = self.dual_norms[0], self.dual_norms[-1]
        return np.maximum(self.known, newer + reach * (newer - older))


class BCDStretch:
    """A `Stretch` on BCD's state, which gives up if its columns would exceed `max_bytes`."""

    def __init__(self, problem: Problem, start: Point, max_bytes: float) -> None:
        self.problem, self.max_bytes = problem, max_bytes
        design, squared = problem.data.design, problem.data.loss.quadratic
        # The Gram matrix must fit, and have several times fewer entries than X.
        tall = design.p < largest_order(design) and 3 * design.p**2 < design.n * design.row_length
        samples = gram_samples if squared and tall else plain_samples
        state = self.state = State(problem, start, samples(problem.data))
        self.straight = squared and state.penalty.sizes.max() == 1
        numbers = max(design.n, design.p) * problem.n_outputs
        # On large data a batch is smaller, to limit the memory of its arrays.
        self.largest = min(max(2**19 // numbers, 1), LARGEST_BATCH)
        self.size, self.margin = min(4, self.largest), TOL_SHARE
        first = np.array([state.penalty.strengths(problem)])
        self.batch, self.index = state.check(first), 0
        self.outlook, self.resuming = Outlook(first, self.batch.dual_norms), True
        self.past_strengths = np.zeros((0, 3))  # a guess extrapolates from their solutions

    def stops(self, problems: Sequence[Problem], settings: Settings) -> Iterator[Stop]:
        state = self.state
        ahead = np.array([state.penalty.strengths(each) for each in problems])
        guides = _guides(np.vstack([self.past_strengths, ahead]), self.straight)[
            len(self.past_strengths) :
        ]
        done = spent = retries = 0
        while done < len(problems) and retries <= 3 and spent < settings.max_iter:
            started, self.problem = perf_counter(), problems[done]
            strengths = self._choose(ahead[done : done + self.size])
            span = slice(done, done + len(strengths))
            if state.bytes > self.max_bytes:
                return
            before = np.vstack([state.history[::-1, state.variables], state.w[state.variables]])
            before = before[:2] if self.resuming else before[1:]
            solved = state.solve(
                strengths, guides[span], self.resuming, self.margin * settings.tol, MAX_ITERATIONS
            )
            batch, stops = solved.batch, []
            verdicts = self._certified(batch, settings.tol)
            count = len(verdicts)
            seconds = (perf_counter() - started) / max(count, 1)
            for k, verdict in enumerate(verdicts):
                n_iter = max(spent + int(solved.iterations[k]), 1)
                report = certified_report(verdict, n_iter, "bcd", seconds)
                stops.append(Stop(problems[done + k], batch.coefs[k], report, parts=batch.norms[k]))
                spent = retries = 0
            self._advance(strengths, count, solved, before)
            self.problem, done = problems[done + self.index], done + count
            if self.resuming:
                iterations = int(solved.iterations[count])
                spent += iterations + 1
                violators = state.violators_outside(batch.dual_norms[count])
                if not violators and iterations < MAX_ITERATIONS:
                    # The kernel has met its tolerance and the certificate has not, so aim lower.
                    retries, self.margin = retries + 1, self.margin * 0.1
            # Yield only once the state is consistent, since the caller may not ask for the rest.
            yield from stops

    def _choose(self, strengths: Floats) -> Floats:
        """Choose the working set, and return those strengths that it is expected to serve."""
        while True:
            expected = self.outlook.up_to(strengths[-1]), strengths[-1, 0], self.resuming
            if len(strengths) == 1 or self.state.has_room(*expected):
                self.state.choose(*expected)
                return strengths
            strengths = strengths[: 2 * len(strengths) // 3]

    def _certified(self, batch: Batch, tol: float) -> list[Verdict]:
        """Return the verdicts of a batch's strengths, up to the first whose gap is too large."""
        data = self.state.data
        floor, least = ROUNDING_FLOOR * data.null_objective, data.least_loss
        pairs = zip(batch.objectives.tolist(), batch.gaps.tolist(), strict=True)
        verdicts = (Verdict(value, gap, gap, floor, least_loss=least) for value, gap in pairs)
        return list(takewhile(lambda verdict: verdict.gap <= verdict.target(tol), verdicts))

    def _advance(self, strengths: Floats, count: int, solved: Solved, before: Floats) -> None:
        """Prepare for the next batch, when this one's first `count` strengths are certified."""
        self.batch = solved.batch
        self.index, self.resuming = min(count, len(strengths) - 1), count < len(strengths)
        self.past_strengths = np.vstack([self.past_strengths, strengths[:count]])[-3:]
        self.outlook.record(strengths, solved.batch.dual_norms, self.index)
        if self.resuming:
            self._return_to(count, solved, before)
            self.size = max(self.size // 2, count, 1)
        else:
            self.size = min(2 * self.size, self.largest)

    def _return_to(self, index: int, solved: Solved, before: Floats) -> None:
        state = self.state
        state.w[solved.variables] = solved.values[index]
        state.history[::-1, solved.variables] = np.vstack([before, solved.values[:index]])[-2:]

    def point(self) -> Point:
        return self.state.point(self.problem, self.state.w, self.batch, self.index)
