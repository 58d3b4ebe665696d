"""Orthonormal coordinates for each block of LMNN.

A block's gradient is a sum of outer products of its rows' differences, so outside their span the
best block equals its prior. Its frame leaves those directions out, and that changes no optimum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from pdsolvers._typing import Floats


@dataclass(frozen=True)
class Frame:
    """The axes of one block, as the columns of a (d, size) matrix."""

    axes: Floats
    prior: float  # outside the axes, the block is this multiple of the identity

    @classmethod
    def around(cls, rows: Floats, prior: float) -> "Frame":
        """Return a frame that spans the rows, and has at least one axis."""
        used = np.asarray(rows.any(axis=0))
        used[0] |= not used.any()
        count = int(used.sum())
        axes = np.zeros((len(used), min(count, len(rows))))
        axes[used] = np.eye(count) if count <= len(rows) else orthonormal_cover(rows[:, used])
        return cls(axes, prior)

    def rotated(self, rotation: Floats) -> "Frame":
        return Frame(self.axes @ rotation, self.prior)

    def restrict(self, matrix: Floats) -> Floats:
        return congruent(matrix, self.axes.T)

    def expand(self, block: Floats) -> Floats:
        matrix = congruent(block, self.axes)
        if self.prior and len(block) < len(matrix):
            matrix += self.prior * _complement(self.axes)
        return matrix


def orthonormal_cover(rows: Floats) -> Floats:
    """Return one orthonormal column per row, which span the rows without a guess at their rank."""
    return np.asarray(qr(rows.T, mode="economic", check_finite=False)[0])


def congruent(matrix: Floats, transform: Floats) -> Floats:
    """Return transform @ matrix @ transform', exactly symmetric."""
    half = transform @ matrix @ transform.T / 2
    return half + half.T


def _complement(axes: Floats) -> Floats:
    """Return the projector on the orthogonal complement of some orthonormal columns."""
    used = axes.any(axis=1)
    if np.count_nonzero(used) == axes.shape[1]:  # exactly, since a metric may be far below 1e-16
        return np.diag(~used).astype(np.float64)
    return np.eye(len(axes)) - axes @ axes.T
