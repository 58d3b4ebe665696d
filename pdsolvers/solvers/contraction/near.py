"""A working set of samples for the active-set method, whose every step reads them all.

A sample that is classified with a wide margin has no loss and no dual. Leaving it out gives a
relaxed problem, which has the same solution unless that sample comes to have a loss.
"""

import numpy as np

from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.data import DataTerm
from pdsolvers.solvers.contraction.atoms import Atoms

# Beside the samples with a dual, this share of their number and so many more are kept.
SPARE_SHARE, SPARE_SAMPLES = 0.6, 20
MOST_KEPT = 0.7  # with more of the samples, a copy of the columns does not pay


class NearSamples:
    """The `rows` that the kernel sees. `missed` is the loss of the others at the last solution."""

    def __init__(self, data: DataTerm) -> None:
        self.data, self.spare, self.missed = data, SPARE_SAMPLES, 0.0
        self.rows: Indices | slice = slice(None)
        self._values = self._z = np.empty(0)

    def choose(self, atoms: Atoms, *duals: Floats | None) -> MatrixLike:
        """Keep the samples with a loss or a dual, and the next nearest. Return their columns."""
        data, columns = self.data, atoms.columns
        self.rows, given = slice(None), [each for each in duals if each is not None]
        if data.loss.curved or not given or not self._pays(given[0]):
            return columns
        z = self._scores(atoms)
        needed = np.abs(np.hstack([data.loss.slopes(data.y, z), *given])).max(axis=1) > 0
        if not self._pays(needed):
            return columns
        distances, size = np.where(needed, -1, np.abs(z[:, 0] - data.y)), self._size(needed)
        self.rows = np.sort(np.argpartition(distances, size)[:size])
        return columns[:, self.rows] if data.design.sparse else columns.take(self.rows, axis=1)

    def _scores(self, atoms: Atoms) -> Floats:
        """Return all samples' scores. They outlast a refinement, which moves no node."""
        values = atoms.values[np.append(np.arange(atoms.n_intercepts), atoms.labels)]
        if not np.array_equal(values, self._values):
            self._values, self._z = values, (atoms.values @ atoms.columns)[:, None]
        return self._z

    def _size(self, needed: Mask | Floats) -> int:
        """Return the number of samples to keep, if the nonzero entries mark the needed ones."""
        return int((1 + SPARE_SHARE) * np.count_nonzero(needed)) + self.spare

    def _pays(self, needed: Mask | Floats) -> bool:
        return self._size(needed) < MOST_KEPT * self.data.design.n

    def for_all(self, theta: Floats) -> Floats:
        """Return the duals of all samples, given those of the `rows`."""
        whole = np.zeros((self.data.design.n, theta.shape[1]))
        whole[self.rows] = theta
        return whole

    def check(self, atoms: Atoms) -> None:
        """Measure `missed`. Any miss widens the later choices, so that they cannot cycle."""
        data, self.missed = self.data, 0.0
        if isinstance(self.rows, slice):
            return
        z, weights = self._scores(atoms), data.weights.copy()
        weights[self.rows] = 0
        self.missed = data.loss.value(data.y, weights, z)
        self.spare += bool(self.missed) * SPARE_SAMPLES
