"""Samples that are given as stacks of square matrices."""

import numpy as np

from pdsolvers._kernels.metric import MatrixRows
from pdsolvers._typing import Floats


class Matrices:
    """An (n, n_blocks, d, d) array, which is not copied; only its symmetric part has an effect."""

    def __init__(self, stack: Floats) -> None:
        self.stack = stack
        self.n = len(stack)
        self.flat = stack.reshape(self.n, -1)
        self.sample_work = 20.0 * self.flat.shape[1]  # bound by memory, not by arithmetic

    def predict(self, blocks: Floats) -> Floats:
        return self.flat @ blocks.ravel()

    def combine(self, weights: Floats) -> Floats:
        half = (weights @ self.flat).reshape(self.stack.shape[1:]) / 2
        return half + half.swapaxes(1, 2)

    def spread(self) -> Floats:
        squares = np.einsum("ijab,ijab->jab", self.stack, self.stack) / self.n
        marginals = (squares.sum(axis=1) + squares.sum(axis=2)) / 2
        total = np.maximum(marginals.sum(axis=1, keepdims=True), 1e-300)
        return (marginals / np.sqrt(total))[:, :, None] * np.eye(self.stack.shape[-1])

    def kernel_rows(self) -> MatrixRows:
        return MatrixRows(self.flat)

    def squared_norms(self, scale: Floats) -> tuple[Floats, Floats]:
        norms = np.einsum("ijab,ijab->ij", self.stack, self.stack)
        norms += np.einsum("ijab,ijba->ij", self.stack, self.stack)
        norms = np.maximum(norms, 0) * scale / 2
        return norms.sum(axis=1), norms.sum(axis=0)
