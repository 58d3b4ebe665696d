"""The design of factorized data: every product goes through the factors."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.matrix import centred_design


class FactorizedDesign(Design):
    """The product of `left`, the design of U, and `right` = diag(V, 1)."""

    layout = "factorized"

    def __init__(self, left: Design, right: Floats) -> None:
        offset = left.offset @ right[:-1, :-1]
        super().__init__(left.n, offset, left.fit_intercept, left.row_length, left.workers)
        self.left, self.right = left, right

    @property
    def workspace(self) -> float:
        return self.left.workspace

    def column_bytes(self, columns: Indices) -> float:
        return 8.0 * len(self.right) * len(columns)

    def uncentred(self) -> "FactorizedDesign":
        return FactorizedDesign(self.left.uncentred(), self.right)

    def take_rows(self, rows: Indices) -> "FactorizedDesign":
        return FactorizedDesign(self.left.take_rows(rows), self.right)

    def take_columns(self, columns: Indices) -> "FactorizedDesign":
        return FactorizedDesign(self.left, self.right.take(np.append(columns, -1), axis=1))

    def merge_columns(self, columns: Indices, signs: Floats, width: int) -> "FactorizedDesign":
        features = np.flatnonzero(columns >= 0)
        places = np.append(features, self.p), np.append(columns[features], width)
        sums = sp.csr_matrix((np.append(signs[features], 1), places), (self.p + 1, width + 1))
        return FactorizedDesign(self.left, np.ascontiguousarray(self.right @ sums))

    def with_workers(self, workers: Workers) -> "FactorizedDesign":
        return FactorizedDesign(self.left.with_workers(workers), self.right)

    def multiply(self, coef: Floats) -> Floats:
        return self.left.multiply(self.right @ coef)

    def accumulate(self, weights: Floats) -> Floats:
        return self.right.T @ self.left.accumulate(weights)

    def gram_product(self, weights: Floats, vector: Floats) -> Floats:
        return self.right.T @ self.left.gram_product(weights, self.right @ vector)

    def gram(self, rows: Indices, weights: Floats) -> Floats:
        return self.right.T @ self.left.gram(rows, weights) @ self.right

    def gather(self, rows: Indices, weights: Floats | None = None) -> Floats:
        return self.left.gather(rows, weights) @ self.right

    def moments(self, weights: Floats) -> Floats:
        rows = np.flatnonzero(weights)
        squares = np.einsum(
            "kj,kj->j", self.left.gram(rows, weights[rows]) @ self.right, self.right
        )
        return np.array([self.accumulate(weights[:, None])[:, 0], np.maximum(squares, 0)])

    def squared_norms(self, scale: Floats) -> Floats:
        inner = (self.right * scale) @ self.right.T
        norms = np.empty(self.n)
        for span in self.spans(self.n, 300 * len(inner)):
            panel = self.left.gather(np.arange(span.start, span.stop))
            norms[span] = np.einsum("ik,ik->i", panel @ inner, panel)
        return np.maximum(norms, 0)

    def covariance(self, weights: Floats) -> Floats:
        return self.right[:-1, :-1].T @ self.left.covariance(weights) @ self.right[:-1, :-1]


def factorized_design(
    U: Floats, V: Floats, weights: Floats, fit_intercept: bool, workers: Workers
) -> tuple[Design, Floats | None]:
    """Return what `centred_design` does for U V. Centring the columns of U centres those of U V."""
    right = np.zeros((V.shape[0] + 1, V.shape[1] + 1))
    right[:-1, :-1], right[-1, -1] = V, 1.0
    design = FactorizedDesign(centred_design(U, weights, fit_intercept, workers)[0], right)
    return design, design.moments(weights)[1]
