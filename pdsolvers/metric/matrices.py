"""Samples that are given as stacks of square matrices."""

import numpy as np

from pdsolvers._kernels.metric import MatrixRows
from pdsolvers._typing import Floats
from pdsolvers.metric.layout import Layout
from pdsolvers.solvers.papers.dspdc.steps import largest_sum


class Matrices:
    """Samples in an (n, n_blocks, d, d) array, which is not copied. Only symmetric parts count."""

    def __init__(self, stack: Floats) -> None:
        self.stack = stack
        self.n = len(stack)
        self.flat = stack.reshape(self.n, -1)
        self.layout = Layout(np.full(stack.shape[1], stack.shape[2], np.int64))
        self.groups = np.arange(self.n, dtype=np.int64)
        self.group_work = 20.0 * self.flat.shape[1]  # bound by memory, not by arithmetic

    def predict(self, blocks: Floats) -> Floats:
        return self.flat @ blocks

    def combine(self, weights: Floats) -> Floats:
        half = (weights @ self.flat).reshape(self.stack.shape[1:]) / 2
        return (half + half.swapaxes(1, 2)).ravel()

    def spread(self) -> Floats:
        squares = np.einsum("ijab,ijab->jab", self.stack, self.stack) / self.n
        marginals = (squares.sum(axis=1) + squares.sum(axis=2)) / 2
        total = np.maximum(marginals.sum(axis=1, keepdims=True), 1e-300)
        return (marginals / np.sqrt(total)).ravel()

    def kernel_rows(self) -> MatrixRows:
        return MatrixRows(self.flat)

    def squared_norms(self, weights: Floats) -> Floats:
        stack, both = self.stack, self.layout.outer(weights).reshape(self.stack.shape[1:])
        norms = np.einsum("ijab,ijab,jab->i", stack, stack, both)
        norms += np.einsum("ijab,ijba,jab->i", stack, stack, both)
        return np.maximum(norms, 0) / 2

    def norm_bounds(self, count: int) -> Floats:
        stack = self.stack
        norms = np.einsum("ijab,ijab->ij", stack, stack) + np.einsum("ijab,ijba->ij", stack, stack)
        return largest_sum(norms / 2, count)
