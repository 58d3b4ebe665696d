"""X along its principal axes, in single precision: the copy that L-BFGS iterates on."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design, slices
from pdsolvers.problem.designs.matrix import covariance_from_gram

Singles = NDArray[np.float32]

# Adding and subtracting this clears the numbers whose products would be subnormal, and so slow.
FLUSH = np.float32(1e-12)
# BLAS needs panels of about this many rows to reach its speed.
PANEL_ROWS = 512


def singles(values: Floats) -> tuple[Singles, float]:
    """Return the values in a unit in which none exceeds one, and that unit."""
    unit = float(max(values.max(), -values.min())) or 1.0
    scaled = np.multiply(values, 1 / unit, out=np.empty(values.shape, np.float32))
    scaled += FLUSH
    scaled -= FLUSH
    return scaled, unit


def _principal_axes(
    design: Design, rows: Indices, weights: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """Return the variances and the axes. Wide data have only those in the span of their rows."""
    if len(rows) >= design.p:
        return np.linalg.eigh(covariance_from_gram(design.gram(rows, weights)))
    centred = np.empty((len(rows), design.p))
    for span in slices(0, len(rows), PANEL_ROWS):
        centred[span] = (design.gather(rows[span])[:, :-1] - means) * weights[span, None] ** 0.5
    basis, triangle = qr(centred.T, overwrite_a=True, mode="economic", check_finite=False)
    variances, turn = np.linalg.eigh(triangle @ triangle.T)
    return variances, basis @ turn


class PrincipalAxes(Design):
    """A design of uncorrelated columns with a mean square of one. The last is the intercept's.

    A rotation leaves the l2 term as it is, and `scales` turns that into a weight for each column.
    """

    layout = "dense"

    def __init__(self, data: DataTerm) -> None:
        design, weights = data.design, data.weights
        rows = np.flatnonzero(weights)
        self.means, squares = design.moments(weights)[:, :-1]
        self.means *= design.fit_intercept
        variances, axes = _principal_axes(design, rows, weights[rows], self.means)
        n, p = design.n, len(variances)
        super().__init__(n, np.zeros(p), design.fit_intercept, p + 1, design.workers)
        # A smaller variance is lost in the rounding of the largest.
        least = max(1e-15 * squares.max(), 1e-280)
        self.scales = np.sqrt(np.append(variances.clip(least), 1.0))[:, None]
        self.rotation = np.pad(axes, (0, 1))
        del axes
        self.rotation[-1] = np.append(-self.means @ self.rotation[:-1, :-1], 1)
        self.rotation /= self.scales.T
        self.columns = np.zeros((n, p + 1), np.float32)  # a row without weight stays zero

        def write(_: Floats, start: int, stop: int) -> None:
            for span in slices(start, stop, PANEL_ROWS):
                self.columns[rows[span]] = design.gather(rows[span]) @ self.rotation

        design.total(write, (0,), design.row_work(p), len(rows))

    @classmethod
    def of(cls, data: DataTerm) -> "PrincipalAxes":
        """Return the axes of `data`, which the first fit of a path caches for the others."""
        if "principal axes" not in data.memo:
            data.memo["principal axes"] = cls(data)
        axes: PrincipalAxes = data.memo["principal axes"]
        axes.workers = data.design.workers
        return axes

    @property
    def workspace(self) -> float:
        return self.columns.nbytes / 8

    def spans(self, count: int, work_per_item: float) -> list[slice]:
        """Return the spans of a pass, with at least `PANEL_ROWS` rows in each."""
        spans = super().spans(count, work_per_item)
        return spans if len(spans) * PANEL_ROWS <= count else slices(0, count, PANEL_ROWS)

    def from_features(self, coef: Floats) -> Floats:
        """Return the coefficients on these columns that give the training rows the same scores."""
        own = self.scales[:-1] ** 2 * (self.rotation[:-1, :-1].T @ coef[:-1])
        return np.vstack([own, coef[-1] + self.means @ coef[:-1]])

    def multiply(self, coef: Floats) -> Floats:
        z, (scaled, unit) = np.empty((self.n, coef.shape[1])), singles(coef)

        def write(_: Floats, start: int, stop: int) -> None:
            np.multiply(self.columns[start:stop] @ scaled, np.float64(unit), out=z[start:stop])

        self.total(write, (0,), self.row_work(coef.shape[1]))
        return z

    def accumulate(self, weights: Floats) -> Floats:
        return self._summed(weights, power=1)

    def weighted_squares(self, weights: Floats) -> Floats:
        """Return the sum of each column's squares, for each column of (n, K) `weights`."""
        return self._summed(weights, power=2)

    def _summed(self, weights: Floats, power: int) -> Floats:
        scaled, unit = singles(weights)

        def add(out: Floats, start: int, stop: int) -> None:
            panel = self.columns[start:stop]
            out += scaled[start:stop].T @ (panel if power == 1 else panel**power)

        shape = weights.shape[1], self.p + 1
        return unit * self.total(add, shape, self.row_work(shape[0])).T
