"""The arguments of `minimize`, checked and brought to the form  K x - w = b  or  K x = b."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.penalties import Conjugate, Prox, Stack
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.arrays import check_vector
from pdsolvers.constrained.checks import check_matrix, kernel_rows
from pdsolvers.constrained.nonsmooth import CallersOwn, Nonsmooth, nonsmooth
from pdsolvers.constrained.smooth import SmoothSum
from pdsolvers.constrained.terms import Linear, Proximal, Quadratic, Smooth, SquaredL2, Term
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.solvers.papers.rbpd.saddle import Saddle, even_indptr


class Model:
    """The problem  min h(x) + f(x) + g(w)  subject to  K x + B w = b,  as the method takes it.

    If B is a multiple of the identity, the constraint is divided by `scale` = -B. With any other B,
    w joins x as further blocks (Section 3.4.1 of Tran-Dinh and Liu).
    """

    def __init__(self, f: Any, K: Any, b: Any, g: Any, B: Any, h: Any) -> None:
        K = check_matrix(K, "K")
        self.d, self.p = K.shape
        self.b = np.append(check_vector(0 if b is None else b, "b", self.d), 0)
        f_terms, h_terms = _sorted_terms(_term_list(f, "f"), _term_list(h, "h"))
        self.h = SmoothSum(h_terms, self.p)
        self.parts = [nonsmooth(f_terms, "f", self.p)]  # the functions of the blocks
        self.designs = [MatrixDesign(kernel_rows(K.T), False)]
        self.g: Nonsmooth | None = None  # if it is minimised exactly
        self.scale = 1.0
        if g is None and B is None:
            return
        B = _checked_coupling(-1 if B is None else B, self.d)
        if isinstance(B, float):
            self.g, self.scale = nonsmooth(_term_list(g, "g"), "g", self.d), -B
            if self.scale != 1:
                self.designs, self.b = [MatrixDesign(self.designs[0].X / -B, False)], self.b / -B
        else:
            self.parts.append(nonsmooth(_term_list(g, "g"), "g", B.shape[1]))
            self.designs.append(MatrixDesign(kernel_rows(B.T), False))

    @property
    def size(self) -> int:
        return sum(design.n for design in self.designs)

    def split(self, x: Floats) -> list[Floats]:
        """Split x into the argument of each of the `parts`."""
        return np.split(x, [self.p])[: len(self.parts)]

    def pooled(self, inverse_steps: Floats) -> Floats:
        shares = zip(self.parts, self.split(inverse_steps), strict=True)
        return np.concatenate([part.pooled(share) for part, share in shares])

    def value(self, x: Floats, w: Floats) -> float:
        """Return the objective. `w` is ignored if it is a part of `x`."""
        shares = zip(self.parts, self.split(x), strict=True)
        total = self.h.value(x[: self.p]) + sum(part.value(share) for part, share in shares)
        return total + (self.g.value(w) if self.g else 0)

    def saddle(self, n_blocks: int | None, equilibrated: bool = True) -> Saddle:
        indptr = self._block_indptr(n_blocks)
        proxes = [part.prox for part in self.parts]
        saddle = Saddle(
            self.designs,
            indptr,
            Stack(*proxes) if len(proxes) > 1 else proxes[0],
            Conjugate(self.g.prox) if self.g else Prox(self.d),
            np.ones(self.d + 1),
            np.concatenate([part.convexity for part in self.parts]),
            b=self.b,
            h=self.h.kernel,
            smoothness=self.pooled(np.pad(self.h.smoothness(indptr), (0, self.size - self.p))),
        )
        # Give the rows equal norms, once the columns have them.
        for _ in range(4 if equilibrated else 0):
            shares = zip(self.designs, self.split(1 / saddle.column_norms()), strict=True)
            norms = np.sum([design.moments(share)[1, :-1] for design, share in shares], axis=0)
            norms = np.where(norms > 1e-280, norms, norms.max() or 1)
            saddle = replace(
                saddle, rates=np.append(1 / (self.g.pooled(norms) if self.g else norms), 1)
            )
        return saddle

    def first_rho(self, saddle: Saddle) -> float:
        """Estimate the size of the multiplier over that of x, from the slopes and b."""
        slopes = np.concatenate([part.slopes for part in self.parts])
        slopes[: self.p] += np.abs(self.h.linear)
        dual = slopes**2 @ (1 / saddle.column_norms())
        dual += self.g.slopes**2 @ (1 / saddle.rates[:-1]) if self.g else 0
        primal = saddle.rates @ self.b**2
        return float(dual / primal) ** 0.5 if dual and primal else 1.0

    def _block_indptr(self, n_blocks: int | None) -> Indices:
        if n_blocks is None:
            # Every step sweeps the rows, so a block has about as many entries as there are rows.
            entries = sum(design.n * design.row_length for design in self.designs)
            n_blocks = int(entries / (self.d + 32))
            if self.h.own or isinstance(self.g, CallersOwn):
                n_blocks = 1  # every step would call the caller's function on a whole vector
        cuts = np.concatenate([self.parts[0].cuts, *(self.p + g.cuts for g in self.parts[1:])])
        return np.unique(cuts[np.searchsorted(cuts, even_indptr(self.size, n_blocks))])


def _term_list(terms: Any, name: str) -> list[Term]:
    listed = [] if terms is None else list(terms) if isinstance(terms, list | tuple) else [terms]
    for term in listed:
        if not isinstance(term, Term):
            raise TypeError(
                f"{name} must be a term from pdsolvers.constrained or a list of them, "
                f"got {term!r}. Wrap a function of your own in Proximal or Smooth."
            )
    return listed


def _sorted_terms(f: list[Term], h: list[Term]) -> tuple[list[Term], list[Term]]:
    """Return the terms of f and of h, after moving each to where it is best handled."""
    for term in h:
        if not isinstance(term, Linear | SquaredL2 | Quadratic | Smooth):
            raise ValueError(f"h must be smooth, which {type(term).__name__} is not. Put it in f.")
    smooth: Any = Quadratic | Smooth
    if any(isinstance(term, Proximal) for term in f):
        smooth |= Linear | SquaredL2
    moved = [term for term in f + h if isinstance(term, smooth)]
    return [term for term in f + h if term not in moved], moved


def _checked_coupling(B: Any, n_rows: int) -> MatrixLike:
    """Return B as a float if it is a nonzero multiple of the identity, and else as a matrix."""
    if np.isscalar(B):
        factor = float(check_vector(B, "B", 1)[0])
        if not factor:
            raise ValueError("B must not be 0. For the constraint K x = b, leave out g and B.")
        return factor
    B = check_matrix(B, "B")
    if B.shape[0] != n_rows:
        raise ValueError(f"B must have {n_rows} rows, as K has; got shape {B.shape}.")
    diagonal, stored = B.diagonal(), B.nnz if sp.issparse(B) else np.count_nonzero(B)
    if B.shape[1] == n_rows == stored and diagonal[0] and (diagonal == diagonal[0]).all():
        return float(diagonal[0])
    return B
