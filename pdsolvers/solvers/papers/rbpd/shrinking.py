"""Epochs that leave out the samples whose duals press on an end of their interval."""

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.solvers.common.resting import rests_firmly
from pdsolvers.solvers.papers.rbpd.iteration import Iteration, Options, Probe
from pdsolvers.solvers.papers.rbpd.saddle import Saddle

# A dual rests if it is pressed by this share of the largest force that still moves one.
RESTING_PRESSURE = 0.3


class ShrinkingIteration(Iteration):
    """An iteration with one sample to a block, whose restarts choose the samples anew.

    It takes a piecewise loss.
    """

    def __init__(
        self,
        saddle: Saddle,
        coupling: Floats,
        visits: Indices,
        options: Options,
        rng: np.random.Generator,
        targets: Floats,
    ) -> None:
        super().__init__(saddle, coupling, visits, options, rng)
        self.visits, self.targets = visits, targets

    def _restart(self, x: Floats, y: Floats, rho: float, probe: Probe) -> None:
        # This is the part of the conjugate's subgradient that the interval's end supplies.
        pressures = np.abs(probe.subgradient - self.targets - self.saddle.convexity * probe.x)
        force = np.abs((probe.x - x) / probe.steps).max()
        resting = (probe.x == self.x_tilde) & rests_firmly(pressures, force, RESTING_PRESSURE)
        resting &= not resting.all()
        turns = np.flatnonzero(~resting).repeat(self.visits[~resting])
        # An epoch keeps its length, so that probes and checks keep their share of the time.
        self.order = np.tile(turns, self.visits.sum() // len(turns)).astype(np.int64, copy=False)
        self.tau_0 = self.visits[~resting].min() / len(turns)
        self.begin(np.where(resting, probe.x, x), y, rho)
