"""`auto` for the metric: the batch method, and then DSPDC if that is slow.

Problem:  a `BlockProblem`.
State:    the batch run, the run that is in charge, and the gap when that was last judged.
"""

from collections.abc import Callable
from math import inf

from pdsolvers._typing import Floats
from pdsolvers.metric.accelerated import AcceleratedRun
from pdsolvers.metric.problem import BlockPoint
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run

# A method is judged after so many passes, and then whenever they have doubled.
BATCH_PASSES, STOCHASTIC_PASSES = 200, 400
# Within this relative gap, the batch method is merely serving a tight tolerance.
FINE_GAP = 1e-4
# DSPDC counts as slow if doubling its passes leaves more than this share of the gap.
CRAWLING_SHARE = 0.7


class AutoRun(Run[BlockPoint]):
    """Hands over from the batch method to DSPDC, and back if DSPDC is slow too.

    A few long triplets limit every batch step, but in DSPDC only the steps of their own duals.
    """

    def __init__(
        self, batch: AcceleratedRun, stochastic: Callable[[Floats], Run[BlockPoint]]
    ) -> None:
        self._batch, self._stochastic = batch, stochastic
        self._run: Run[BlockPoint] = batch
        self.method, self._passes, self._gap = batch.method, 0, inf
        self._judged_at: float = BATCH_PASSES

    def step(self) -> None:
        run = self._run
        run.step()
        self._passes += 1
        self.method, self.estimate = run.method, run.estimate
        self.check_interval, self.stalled = run.check_interval, run.stalled

    def point(self) -> BlockPoint:
        return self._run.point()

    def observe(self, verdict: Verdict) -> None:
        self._run.observe(verdict)
        if self._passes < self._judged_at:
            return
        if self._run is self._batch:
            if verdict.gap > FINE_GAP * verdict.objective:
                self._run = self._stochastic(self.point().blocks)
                self._passes, self._judged_at = 0, STOCHASTIC_PASSES
        elif verdict.gap > CRAWLING_SHARE * self._gap:
            self._run, self._judged_at = self._batch, inf
        else:
            self._judged_at *= 2
        self._gap = verdict.gap
