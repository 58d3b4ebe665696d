"""One constraint  A w = y  of the ADMM, for the penalty's operator or for the l1 term."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.problem.sparse_factor import sparse_factor
from pdsolvers.solvers.common.norms import exact_top_eigenvalue


class Split:
    """A constraint with its `multiplier`, the paper's beta * lambda, and the kernel's `state`."""

    def __init__(
        self, matrix: MatrixLike, beta: Floats, multiplier: Floats, always_resets: bool = False
    ) -> None:
        """Set it up. Unless it `always_resets`, `reset` needs a sparse Gram matrix."""
        self.matrix, self.always_resets = matrix, always_resets
        self.beta = beta  # for each row, up to a factor that each epoch gives
        self.multiplier = self._opened_with = multiplier
        self.state = np.zeros((4, len(multiplier)))

    def _product(self, z: Floats) -> Floats:
        return (self.matrix @ z[:-1]).ravel()

    def open(self, z: Floats, factor: float) -> None:
        self.state[:3] = self.multiplier, self._product(z), factor * self.beta.repeat(z.shape[1])
        self.state[3] = 0

    def close(self, z: Floats) -> None:
        """Update the multiplier by line 9, for the epoch's last step."""
        subgradient, product, beta, _ = self.state
        self._opened_with = self.multiplier
        self.multiplier = subgradient + beta * (self._product(z) - product)

    def squared_move(self) -> float:
        """Return the multiplier's squared move in the last epoch, in the metric 1 / beta."""
        move = self.multiplier - self._opened_with
        return float(move @ (move / self.state[2]))

    @property
    def subgradient(self) -> Floats:
        """Return the penalty's subgradient from the last y-step."""
        return self.state[0]

    @property
    def subgradient_sum(self) -> Floats:
        return self.state[3]

    def reset(self, gradient: Floats) -> None:
        """Reset the multiplier by line 12 of Algorithm 1, but only if A has full row rank.

        It would stall the method otherwise.
        """
        if self._gram_solver is not None:
            root = self.beta[:, None] ** 0.5
            solution = self._gram_solver(root * (self.matrix @ gradient[:-1]))
            self.multiplier = -(root * solution).ravel()

    def least_eigenvalue(self) -> float:
        """Return the least eigenvalue of the rows' scaled Gram matrix, or 0 without a reset."""
        solve = self._gram_solver
        if solve is None:
            return 0.0
        return 1 / exact_top_eigenvalue(lambda v: solve(v[:, None])[:, 0], len(self.beta))

    @cached_property
    def _gram_solver(self) -> Callable[[Floats], Floats] | None:
        n_rows, p = self.matrix.shape
        # A feature in many rows would make the Gram matrix dense.
        dense = (np.bincount(self.matrix.indices) ** 2).sum() > 30 * self.matrix.nnz
        if n_rows > p or (dense and not self.always_resets):
            return None
        scaled = sp.diags(self.beta**0.5) @ self.matrix
        gram = scaled @ scaled.T
        largest = gram.diagonal().max()
        factor = sparse_factor(gram + 1e-15 * largest * sp.identity(n_rows))
        return factor.solve if factor and factor.pivots.min() > 1e-6 * largest else None
