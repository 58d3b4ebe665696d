"""Feasible dual points for problems in which some directions bear no penalty.

Along such a direction d the dual is finite only if  d' X' (weights * theta) = 0,  as it is for the
intercept. Duals that meet these equations are called balanced.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from math import inf

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, Mask, MatrixLike
from pdsolvers.problem.data import DataTerm, SampleDual
from pdsolvers.problem.free_directions import FreeSets
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.semidefinite import HELD, semidefinite_solver
from pdsolvers.problem.verdict import EPSILON

# A dense matrix of this order is factorised in under a second, for which Ctrl-C can wait.
MAX_EQUATIONS = 4000
# Beyond this many equations, sparse X gets a sparse matrix, if that takes at most so many products.
SPARSE_EQUATIONS, SPARSE_PRODUCTS = 1000, 5e7
# A factor is reused while each step leaves at most the first share of the imbalance. If a new
# factor leaves more than the second share, the correction has failed.
QUICK, STUCK = 0.03, 0.7
# A sum of columns has cancelled if its mean square is below this share of those of its terms.
CANCELLED = 1e-22
# A dual of an operator keeps this much slack even on its boundary, so that it can move. The
# operator's rows weigh at most this many times as much as the data, which their rounding would
# swamp.
LEAST_SLACK, HEAVIEST_ROWS = 1e-6, 1e8
# A correction is cheap if it takes at most so many multiply-adds, plus so many per entry of X.
FREE_WORK, FREE_WORK_PER_ENTRY = 1e7, 50

# `stationary_duals` are tried if the columns' mean squares differ by the first factor. They cancel
# a gradient only if its correlation with the duals is below the second number, so they barely move.
MIXED_SQUARES, SLIGHT_CORRELATION = 1e6, 1e-4

# A costly correction waits until the residual is this multiple of the root of tol.
PROMISING = 10
# After this many failed corrections at points that seem optimal, the fit stops with a warning.
MAX_FAILURES = 10

Corrected = tuple[Floats, Floats | None]  # the duals of the samples and of the structure


class Correction(ABC):
    """Moves the samples' duals so that the structure can absorb the rest of the gradient."""

    cheap = True  # whether it may be tried at every check
    possible = True  # whether it stays within the limits on its size

    def __init__(self, problem: Problem) -> None:
        self.problem, self.data = problem, problem.data

    @abstractmethod
    def apply(self, samples: SampleDual, dual: Floats | None, slopes: Floats) -> Corrected | None:
        """Return the balanced duals, or None if it finds none that are feasible.

        `slopes` is the adjoint of the structure's `dual`.
        """

    def _rounding(self, samples: SampleDual) -> float:
        """Return the rounding error of a weighted sum of the duals."""
        return self.data.sum_rounding * samples.size


class OwnSamples(Correction):
    """Balances in closed form, for the squared loss on an X whose rows have one entry each."""

    def apply(self, samples: SampleDual, dual: Floats | None, slopes: Floats) -> Corrected | None:
        data, entries = self.data, self.data.diagonal
        assert entries is not None
        theta = samples.theta[:, 0]
        for _ in range(2):  # the second time for the rounding of the first
            missing = slopes[:, 0] + entries.accumulate(data.weights * theta)
            theta = theta - entries.multiply(missing / entries.squares)
        imbalance = abs(data.weights @ theta) * data.design.fit_intercept
        return (theta[:, None], dual) if imbalance <= self._rounding(samples) else None


class LeastChange(Correction):
    """Balances by the least change of the duals, in the metric of their affine scaling.

    Each free set gives one equation. Under an operator each feature gives one, and the operator's
    dual changes too. The normal equations are solved repeatedly, until only rounding is left.
    """

    def __init__(self, problem: Problem, wanted: Mask) -> None:
        """`wanted` says which sets have an equation, for each output."""
        super().__init__(problem)
        free, some = problem.free, np.count_nonzero(wanted, axis=1) > 0
        self.sets = free.sets if some.all() else free.sets.subset(some)
        self.operator = free.operator
        self.wanted = np.vstack([wanted[some], np.ones(wanted.shape[1], bool)])
        self.sizes = np.append(self.sets.sums(self.data.mean_squares[:-1] ** 0.5), 1)[:, None]
        if problem.structure is not None and self.operator is not None:
            self.place = problem.structure.absorbers(problem.n_outputs)[0][1]
            self.rows = self.operator.padded[
                :, np.append(np.flatnonzero(self.sets.labels >= 0), -1)
            ]
        design, K = self.data.design, self.data.coef_width
        self.order = len(self.sizes) * K
        self._solve: Callable[[Floats], Floats] | None = None  # kept from one check to the next
        products = design.n * (K * min(design.row_length, len(self.sizes))) ** 2
        passes = FREE_WORK_PER_ENTRY * design.n * design.row_length * K
        self.cheap = design.in_memory and products + self.order**3 / 10 <= FREE_WORK + passes

    @cached_property
    def _sparse_rows(self) -> MatrixLike | None:
        """Return the sets' columns and the intercept's if their Gram matrix is sparse, or None."""
        data = self.data
        if not (data.design.layout == "sparse" and self.order > SPARSE_EQUATIONS):
            return None
        design = self.sets.design(data)
        if data.n_outputs > 1 or data.loss.couples_samples or not design.sparse:
            return None
        if design.offset.any():
            return None
        if (np.diff(design.X.indptr).astype(np.float64) ** 2).sum() > SPARSE_PRODUCTS:
            return None
        if self.order <= MAX_EQUATIONS and design.row_length > 3:  # the factor would fill in
            return None
        intercept = np.full((design.n, 1), float(design.fit_intercept))
        return sp.hstack([design.X, sp.csr_matrix(intercept)], "csr", np.float64)

    @cached_property
    def possible(self) -> bool:  # type: ignore[override]
        """Tell whether its matrix has a factor of affordable size."""
        if self.order <= MAX_EQUATIONS or self._sparse_rows is None:
            return self.order <= MAX_EQUATIONS
        rows = abs(self._sparse_rows)
        if self.operator is not None:
            rows = sp.vstack([rows, abs(self.rows)])
        return semidefinite_solver(rows.T @ rows, self.sizes[:, 0] ** 2, self._check) is not None

    @property
    def _check(self) -> Callable[[], None]:
        return self.data.design.workers.raise_if_cancelled

    def apply(self, samples: SampleDual, dual: Floats | None, slopes: Floats) -> Corrected | None:
        if not self.possible:
            return None
        data, theta, operator = self.data, samples.theta, self.operator
        before, fresh = inf, False
        for _ in range(12):
            missing, excess = self._imbalance(samples, theta, dual)
            if excess <= 1:
                if self.cheap:  # a fresh matrix takes fewer steps
                    self._solve = None
                return theta, dual
            if not excess < (STUCK * before if fresh else inf):
                break
            fresh, before = not excess < QUICK * before or self._solve is None, excess
            if fresh:
                self._solve = None  # frees the last factor before the next is made
                self._scalings = self._row_scalings(samples, dual)
                self._solve = self._solver(samples, theta, self._scalings)
            if self._solve is None:
                break
            step = self._solve(-missing.ravel()).reshape(missing.shape)
            theta = data.changed(theta, partial(_moved, self.sets, step))
            if operator is not None and dual is not None:
                dual = dual.copy()
                dual[self.place] += (self._scalings * (self.rows @ step)).ravel()
        self._solve = None
        return None

    def _imbalance(
        self, samples: SampleDual, theta: Floats, dual: Floats | None
    ) -> tuple[Floats, float]:
        """Return each equation's residual, and the largest as a multiple of its rounding error."""
        missing = self.data.summed(theta, partial(_gradient, self.sets))
        noise = self._rounding(samples) * self.sizes + 1e-300
        if self.operator is not None and dual is not None:
            transpose, rows = self.rows.T, dual[self.place].reshape(-1, missing.shape[1])
            missing = missing + transpose @ rows
            noise = noise + 8 * EPSILON * (abs(transpose) @ (np.abs(rows) + np.abs(rows).mean()))
        missing = missing * self.wanted
        return missing, float((np.abs(missing) / noise).max())

    def _row_scalings(self, samples: SampleDual, dual: Floats | None) -> Floats:
        """Return the affine scaling of the operator's duals, in the units of the samples'."""
        structure, K = self.problem.structure, self.data.coef_width
        if structure is None or self.operator is None or dual is None:
            return np.zeros((0, K))
        radii = self.operator.radii[:, None]
        slacks = (1 - structure.row_dual_norms(dual, K).reshape(-1, K) ** 2).clip(LEAST_SLACK)
        typical = samples.size + self.data.loss.quadratic
        heaviest = HEAVIEST_ROWS * self.operator.row_steps(typical * self.problem.column_scales)
        return slacks * np.minimum(typical * (radii / samples.size) ** 2, heaviest[:, None])

    def _solver(
        self, samples: SampleDual, theta: Floats, row_scalings: Floats
    ) -> Callable[[Floats], Floats] | None:
        data, rows, K = self.data, self._sparse_rows, self.data.coef_width
        if rows is None:
            matrix = data.summed(theta, partial(_matrix, self.sets))
        else:
            scalings = data.weights * data.loss.affine_scaling(data.y, theta)[:, 0]
            matrix = rows.T @ sp.diags(scalings) @ rows
        if self.operator is not None:
            operator = sp.kron(self.rows, sp.identity(K), "csr")
            own = operator.T @ sp.diags(row_scalings.ravel()) @ operator
            matrix = matrix + (own.toarray() if rows is None else own)
        floor = CANCELLED * samples.size * self.sizes.repeat(K) ** 2
        return semidefinite_solver(matrix, np.where(self.wanted.ravel(), floor, HELD), self._check)


def _gradient(sets: FreeSets, data: DataTerm, theta: Floats) -> Floats:
    return sets.design(data).accumulate(data.weights[:, None] * theta)


def _matrix(sets: FreeSets, data: DataTerm, theta: Floats) -> Floats:
    return data.response(sets.design(data), theta)


def _moved(sets: FreeSets, step: Floats, data: DataTerm, theta: Floats) -> Floats:
    moved = data.loss.moved(data.y, theta, sets.design(data).multiply(step))
    return data.loss.project(data.y, moved)


def has_mixed_scales(problem: Problem) -> bool:
    """Tell whether `stationary_duals` can help, at a cost that a stuck fit can bear."""
    scales, order = problem.column_scales[:-1], (problem.p + 1) * problem.n_outputs
    small = order <= SPARSE_EQUATIONS and problem.p < problem.data.design.n
    return small and problem.data.design.in_memory and scales.max() > MIXED_SQUARES * scales.min()


def stationary_duals(problem: Problem, coef: Floats, point: Point) -> Floats:
    """Return the samples' duals, changed to cancel the slight gradient left on large columns.

    On such a column, the solver's rounding error can be as large as the penalty. Absorbing it in
    the penalty's dual would widen the gap greatly, while the samples' duals hardly have to move.
    """
    data, w = problem.data, coef[:-1]
    samples, dual = data.feasible_dual(coef, point.theta), problem.penalty_duals(point)[0]
    slopes = samples.gradient[:-1] + problem.penalty_slopes(dual, problem.ridge[:-1, None] * w)
    slopes += problem.subgradient(-slopes, w)
    if data.loss.couples_outputs:  # their sum over the classes cannot change
        slopes -= slopes.mean(axis=1, keepdims=True)
    sizes = samples.size * problem.column_scales[:-1] ** 0.5
    slopes[np.abs(slopes).max(axis=1) > SLIGHT_CORRELATION * sizes] = 0
    columns = FreeSets.of_columns(np.ones(problem.p, bool))
    matrix = _matrix(columns, data, samples.theta)
    solve = semidefinite_solver(matrix, np.zeros(len(matrix)))
    if solve is None:
        return samples.theta
    step = solve(-np.append(slopes, 0 * slopes[0])).reshape(coef.shape)
    return _moved(columns, step, data, samples.theta)


class Corrector:
    """Chooses the equations and the `Correction` for them, and tries the costly ones rarely."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.sets = problem, problem.free.sets
        self.wanted = np.ones((self.sets.count, problem.n_outputs), bool)
        self.ways = self._ways()
        self.possible = bool(self.ways or problem.bounds)
        self.failures = 0
        self._failed_at = inf  # the residual at the last failure

    def _ways(self) -> list[Correction]:
        """Return the corrections that apply, with the cheapest first."""
        problem, data, found = self.problem, self.problem.data, list[Correction]()
        plain = problem.free.bare.all() and not problem.bounds and data.n_outputs == 1
        if plain and data.loss.quadratic and data.diagonal and data.diagonal.squares.all():
            found.append(OwnSamples(problem))
            if not data.design.fit_intercept:
                return found
        general = LeastChange(problem, self.wanted)
        # Asking whether `general` is possible takes a factorisation, which the first may spare.
        return [*found, general] if found or problem.bounds or general.possible else []

    def correct(
        self, samples: SampleDual, dual: Floats | None, w: Floats, residual: float, tol: float
    ) -> tuple[SampleDual, Floats | None, Mask] | None:
        """Return the balanced duals and the mask of the coefficients with an equation, or None."""
        threshold = min(PROMISING * max(tol, EPSILON) ** 0.5, max(self._failed_at / 3, tol))
        found = self._correct(samples, dual, w, residual <= threshold) if samples.size else None
        if found is None and residual <= threshold:
            self._failed_at = residual
            if self.problem.bounds:  # the number of equations depends on the point
                self.possible = any(way.possible for way in self.ways)
            self.failures += self.possible and residual <= min(tol, 1e-6)
        return found

    def _correct(
        self, samples: SampleDual, dual: Floats | None, w: Floats, costly: bool
    ) -> tuple[SampleDual, Floats | None, Mask] | None:
        problem, zero = self.problem, np.zeros(w.shape)
        wanted = self._unstopped(samples, dual, w)
        # A correction can flip the sign of a bound's multiplier, which then needs an equation too.
        for _ in range(4):
            if wanted.any():
                if not np.array_equal(wanted, self.wanted):
                    self.wanted = wanted
                    self.ways = self._ways()
                slopes = problem.penalty_slopes(dual, zero)
                tried = (
                    way.apply(samples, dual, slopes) for way in self.ways if costly or way.cheap
                )
                corrected = next(filter(None, tried), None)
                if corrected is None:
                    return None
                samples, dual = problem.data.sample_dual(corrected[0]), corrected[1]
            before, wanted = wanted, wanted | self._unstopped(samples, dual, w)
            if np.array_equal(before, wanted):
                return samples, dual, self.sets.spread(wanted)
        return None

    def _unstopped(self, samples: SampleDual, dual: Floats | None, w: Floats) -> Mask:
        """Return for each set and output whether no bound's multiplier can absorb its gradient."""
        problem, sets = self.problem, self.sets
        if problem.bounds is None:
            return self.wanted
        slopes = -problem.penalty_slopes(dual, samples.gradient[:-1])
        multipliers = problem.within_l1(slopes, problem.bounds.touched(w))
        imbalance = sets.sums(sets.signs[:, None] * (slopes - multipliers))
        return sets.sums(np.abs(multipliers)) <= np.abs(imbalance)
