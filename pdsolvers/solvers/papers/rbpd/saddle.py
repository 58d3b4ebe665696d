"""The problem that `rbpd` iterates on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pdsolvers._kernels.methods import Columns, Gradient
from pdsolvers._kernels.penalties import Prox
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design
from pdsolvers.solvers.common.norms import block_majorants


@dataclass
class Saddle:
    """The problem  min over x, max over y of  h(x) + f(x) + y' (K x - b) - g*(y).

    The rows of the one or two `designs` are the columns of K, so y has an entry for the designs'
    intercept, which stays zero if they have none. x and y are flat, with `width` numbers for each
    coordinate; all other arrays have one.
    """

    designs: Sequence[Design]
    indptr: Indices  # block i is indptr[i]:indptr[i + 1]
    f: Prox
    g_conjugate: Prox
    rates: Floats  # the relative steps of y
    convexity: Floats  # the strong convexity of f in each coordinate
    width: int = 1
    b: Floats | float = 0.0
    h: Gradient = field(default_factory=Gradient)
    smoothness: Floats | float = 0.0  # a diagonal majorant of the blocks of the Hessian of h
    h_work: float = 0.0  # the multiply-adds of its gradient, for all blocks

    @property
    def n_blocks(self) -> int:
        return len(self.indptr) - 1

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.designs[0].rows, self.designs[-1].rows, self.indptr, self.width)

    @cached_property
    def block_work(self) -> float:
        """Return the multiply-adds of a typical step."""
        entries = sum(design.n * (design.row_length + 10) for design in self.designs)
        return self.width * ((2 * entries + self.h_work) / self.n_blocks + 20 * len(self.rates))

    def multiply(self, x: Floats) -> Floats:
        """Return K x."""
        parts = np.split(x.reshape(-1, self.width), [self.designs[0].n])
        products = (d.accumulate(part) for d, part in zip(self.designs, parts, strict=False))
        return sum(products, np.zeros(1)).ravel()

    def adjoint(self, y: Floats) -> Floats:
        """Return K' y."""
        return np.vstack([d.multiply(y.reshape(-1, self.width)) for d in self.designs]).ravel()

    def column_norms(self) -> Floats:
        """Return the columns' squared norms in the rates, or a typical one for a zero column."""
        norms = np.concatenate([design.squared_norms(self.rates) for design in self.designs])
        present = norms > 1e-280
        return np.where(present, norms, norms[present].mean() if present.any() else 1.0)

    def coupling(self, norms: Floats, rng: np.random.Generator) -> Floats:
        """Return a majorant of each diagonal block of K' diag(rates) K: a multiple of `norms`."""
        return block_majorants(self.designs, self.indptr, self.rates, norms, rng)


def even_indptr(size: int, n_blocks: int) -> Indices:
    """Cut range(size) into at most `n_blocks` blocks of nearly equal length."""
    n_blocks = min(max(n_blocks, 1), size)
    return np.arange(n_blocks + 1, dtype=np.int64) * size // n_blocks
