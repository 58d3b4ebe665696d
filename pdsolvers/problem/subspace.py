"""A problem confined to the structure of one of its solutions: its zeros, fusions and ranks.

Zeros and fused sets leave a variable for each set, and a low rank leaves the core M of U M V'. What
no such change of variables can express stays as `constraints`, rows that must be zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from pdsolvers._typing import Floats, Mask, MatrixLike
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.corrections import CANCELLED
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.flat import FlatDesign
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.flat_data import FlatTerm
from pdsolvers.problem.free_directions import FreeSets
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.nuclear import NuclearStructure
from pdsolvers.problem.structures.rows import RowStructure, row_structure
from pdsolvers.problem.structures.sums import structure_sum

Parts = list[tuple[Structure, Floats | None]]  # of the penalty, each with its dual if that is known


@dataclass(frozen=True)
class Subspace:
    """A `problem` in the variables of a subspace, where the whole problem's solution is `start`."""

    problem: Problem
    start: Floats
    lift: Callable[[Floats], Floats]  # from the variables to the whole problem's coefficients
    constraints: RowStructure | None = None  # each row is as heavy as it was in the penalty
    nearest: Callable[[Floats], Floats] | None = None  # the variables for any such coefficients


def subspace_of(problem: Problem, coef: Floats, parts: Parts, objective: float) -> Subspace | None:
    """Return the subspace of the solution `coef`, or None if that has only the intercepts."""
    w, nuclear = coef[:-1], problem.structure.nuclear if problem.structure else None
    if not w.any():
        return None
    alone = not problem.has_l1_dual and problem.l2_factors is None
    if nuclear and alone and nuclear.penalises_everything:
        return _on_cores(problem, coef, nuclear, parts[0][1])
    found = (part.vanishing(w, dual, objective) for part, dual in parts)
    rows = [each for each in found if each is not None and each.nnz]
    vanishing = _unit_rows(sp.vstack(rows, "csr")) if rows else None
    return _on_sets(problem, coef, [part for part, _ in parts], vanishing)


def _on_sets(
    problem: Problem, coef: Floats, parts: list[Structure], vanishing: RowStructure | None
) -> Subspace | None:
    """Return the subspace with a variable for each nonzero fused set.

    If the outputs differ in their structure, they form one vector, output after output.
    """
    data, w = problem.data, coef[:-1]
    alike = vanishing is None and ((w != 0) == (w[:, :1] != 0)).all()
    copies = 1 if alike else w.shape[1]
    if copies > 1:
        outputs, columns = np.divmod(np.arange(w.size), problem.p)
        flat = FlatDesign.with_intercepts(data.design, columns, outputs, np.eye(copies))
        data = FlatTerm(flat, data)
    zero = np.count_nonzero(w if copies == 1 else w.T.reshape(-1, 1), axis=1) == 0
    sets = _fused_sets(zero, vanishing, parts)
    if not sets.count:
        return None
    sets = sets.with_singles(data.design.p - len(zero))  # the intercepts among the variables
    signs, basis = sets.signs[:, None], sets.basis()[: len(zero)] if parts else None

    def per_set(factors: Floats | None) -> Floats | None:
        if factors is None and copies == 1 and sets.are_columns:
            return None
        own = np.ones(len(zero)) if factors is None else np.tile(factors, copies)
        return sets.sums(np.pad(own, (0, data.design.p - len(zero))))

    def lift(variables: Floats) -> Floats:
        lifted = np.vstack([signs * sets.spread(variables[:-1]), variables[-1]])
        return (flat.expanded(lifted) if copies > 1 else lifted) + 0.0  # without -0.0

    structure = structure_sum([each for part in parts for each in part.in_basis(basis, copies)])
    factors = per_set(problem.l1_factors), per_set(problem.l2_factors)
    bounds = _bounds_of_sets(problem.bounds, sets, zero)
    small = Problem(_summed(data, sets), problem.l1, problem.l2, structure, *factors, bounds)

    def nearest(coef: Floats) -> Floats:
        coef = coef if copies == 1 else _flattened(coef[:-1].T.ravel(), coef[-1], flat)
        means = sets.sums(signs * coef[:-1]) / sets.sizes[:, None]
        return small.clipped(np.vstack([means, coef[-1]]))

    constraints = vanishing and _unit_rows(vanishing.matrix @ basis)
    return Subspace(small, nearest(coef), lift, constraints, nearest)


def _unit_rows(matrix: MatrixLike) -> RowStructure | None:
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return row_structure("operator", matrix, np.ones(matrix.shape[0]), 0.0)


def _flattened(variables: Floats, intercepts: Floats, design: FlatDesign) -> Floats:
    return np.concatenate([variables, intercepts[: design.p - len(variables)], [0.0]])[:, None]


def _fused_sets(zero: Mask, vanishing: RowStructure | None, parts: list[Structure]) -> FreeSets:
    """Return the coarsest sets that every part of the penalty can be written in."""
    if not all(part.drops_zeros for part in parts):
        return FreeSets.of_columns(np.ones(len(zero), bool))
    if vanishing is None or not all(part.merges_features for part in parts):
        return FreeSets.of_columns(~zero)
    sets = FreeSets(*vanishing.ties().free_sets)
    return sets.subset(sets.sums(zero.astype(np.float64)) == 0)


def _bounds_of_sets(bounds: Bounds | None, sets: FreeSets, zero: Mask) -> Bounds | None:
    """Return the tightest of each set's bounds. They also hold the zeros that have a variable."""
    members = np.flatnonzero(sets.labels[: len(zero)] >= 0)
    if bounds is None and not zero[members].any():
        return None
    ends = np.tile([-inf, inf], (len(members), 1))
    if bounds is not None:
        ends = np.hstack([bounds.lower, bounds.upper])[members % len(bounds.lower)]
    ends[zero[members]] = 0
    lower, upper = np.sort(sets.signs[members, None] * ends, axis=1).T
    limits = Bounds(np.full((sets.count, 1), -inf), np.full((sets.count, 1), inf))
    np.maximum.at(limits.lower[:, 0], sets.labels[members], lower)
    np.minimum.at(limits.upper[:, 0], sets.labels[members], upper)
    return limits if limits.limited.any() else None


def _summed(data: DataTerm, sets: FreeSets) -> DataTerm:
    """Return the term with a column for each set. Along a path, the last one often serves again."""
    if sets.are_columns and sets.count == data.design.p:
        return data
    key = np.append(sets.labels, sets.signs)
    if not np.array_equal(key, data.memo.get("subspace", [None])[0]):
        data.memo["subspace"] = key, _summed_afresh(data, sets)
    return data.memo["subspace"][1]


def _summed_afresh(data: DataTerm, sets: FreeSets) -> DataTerm:
    """Return the term with a column for each set, which is exactly zero if its members cancel."""
    if sets.are_columns:
        return data.take_columns(np.flatnonzero(sets.labels >= 0))
    summed = data.on(data.design.merge_columns(sets.labels, sets.signs, sets.count))
    masses = sets.sums(data.mean_squares[:-1])
    cancelled = summed.mean_squares[:-1] < CANCELLED * masses
    if not cancelled.any():
        return summed
    signs = sets.signs * ~sets.spread(cancelled)
    return data.on(data.design.merge_columns(sets.labels, signs, sets.count))


def _on_cores(
    problem: Problem, coef: Floats, nuclear: NuclearStructure, dual: Floats | None
) -> Subspace | None:
    """Return the subspace of the cores M of the matrices U M V'.

    U and V are orthonormal, so l2 and the trace norm of U M V' are those of M.
    """
    data, K = problem.data, coef.shape[1]
    factors = nuclear.factors(coef[:-1], dual)
    ranks = [len(values) for _, values, _ in factors]
    if not any(ranks):
        return None
    variables = np.concatenate([np.diag(values).ravel() for _, values, _ in factors])
    places, ends = np.arange(len(variables)), np.cumsum(np.square(ranks))
    if nuclear.shape is None and K > 1:
        [(features, _, V)] = factors
        axes, (columns, outputs) = np.vstack([V.T, np.eye(K)]), np.divmod(places, ranks[0])
    else:
        features = np.hstack([np.kron(U, V) for U, _, V in factors])
        axes, columns, outputs = np.eye(K), places, ends.searchsorted(places, "right")
    basis = block_diag(features, 1.0)
    scores = data.design.multiply(np.ascontiguousarray(basis[:, :-1]))
    base: Design = MatrixDesign(scores, data.design.fit_intercept, None, data.design.workers)
    small, start = data.on(base), np.append(variables, coef[-1])[:, None]
    if K > 1:
        flat = FlatDesign.with_intercepts(base, columns, outputs, axes)
        small, start = FlatTerm(flat, data), _flattened(variables, coef[-1], flat)
    picks, penalised = sp.identity(small.design.p, format="csr"), np.arange(small.design.p)
    cores = [
        NuclearStructure(picks[end - rank**2 : end], nuclear.radius, (rank, rank))
        for rank, end in zip(ranks, ends, strict=True)
        if rank
    ]
    ridge = (penalised < len(variables)).astype(np.float64)
    return Subspace(
        Problem(small, 0.0, problem.l2, structure_sum(cores), None, ridge),
        start,
        lambda variables: basis @ (flat.expanded(variables) if K > 1 else variables),
    )
