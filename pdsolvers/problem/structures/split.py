"""A structured penalty as the splitting methods see it."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.penalties import Prox, Stack
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.problem.designs.matrix import MatrixDesign

# A projection lands on its ball only up to rounding.
ON_THE_BALL = 1 - 1e-9


class SplitPenalty:
    """The penalty h(matrix @ w), where h* is finite on a product of balls.

    `balls` has the pointers to their consecutive entries in the dual, which is the structure's.
    """

    def __init__(
        self, matrix: MatrixLike, conjugate: Prox, balls: Indices, radii: Floats, slopes: Floats
    ) -> None:
        """`slopes` has the typical dual of each row."""
        self.matrix, self.conjugate, self._balls, self._radii = matrix, conjugate, balls, radii
        self.design = MatrixDesign(matrix, False)
        self._row_slopes = slopes
        self.slopes: Floats = abs(matrix).T @ slopes  # along each feature

    def plus(self, other: "SplitPenalty") -> "SplitPenalty":
        return SplitPenalty(
            sp.vstack([self.matrix, other.matrix], "csr"),
            Stack(self.conjugate, other.conjugate),
            np.append(self._balls[:-1], self._balls[-1] + other._balls),
            np.append(self._radii, other._radii),
            np.append(self._row_slopes, other._row_slopes),
        )

    def row_steps(self, steps: Floats) -> tuple[Floats, Floats]:
        """Return dual step sizes for the rows, and a load of at most 1 for each of the `steps`.

        They satisfy  A' diag(row steps) A <= diag(load / steps).
        """
        indptr, indices = self.matrix.indptr, self.matrix.indices
        shares = 1 / np.maximum.reduceat(np.bincount(indices)[indices], indptr[:-1])
        load = np.bincount(indices, shares.repeat(np.diff(indptr)), len(steps))
        return shares / self.design.squared_norms(steps), load.astype(np.float64)

    def sharpened(self, mean: Floats, last: Floats) -> Floats:
        """Return `mean`, moved out to the surface of each ball on which `last` lies.

        Snapping takes a dual inside its ball for a vanishing term, and averaging pulls inwards.
        """
        norms, reach = (np.add.reduceat(u * u, self._balls[:-1]) ** 0.5 for u in (mean, last))
        short = (reach >= ON_THE_BALL * self._radii) & (norms < self._radii)
        sizes = np.diff(self._balls)
        direction = np.where((short & (norms == 0)).repeat(sizes), last, mean)
        norms = np.where(short, np.where(norms > 0, norms, reach), 1)
        # Divided first, a lone entry lands exactly on its radius.
        return direction / norms.repeat(sizes) * np.where(short, self._radii, 1).repeat(sizes)
