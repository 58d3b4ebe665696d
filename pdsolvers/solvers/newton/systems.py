"""Solve for a Newton step in whichever way is cheapest."""

from functools import partial
from math import inf

from pdsolvers._typing import Floats
from pdsolvers.problem.structures.envelope import PenaltyHessian
from pdsolvers.solvers.costs import PYTHON_CALL, Costs
from pdsolvers.solvers.newton.inverses import (
    FactorLimits,
    Inverse,
    cholesky_inverse,
    conjugate_gradients,
    sparse_inverse,
)
from pdsolvers.solvers.newton.samples import Samples
from pdsolvers.solvers.newton.woodbury import woodbury_inverse

STALE_PRODUCTS = 5  # a solve that a stale factor preconditions takes about so many products
MAX_PRODUCTS = 1000  # in one solve, so that a step returns in time
# With so few coefficients, nothing beats a fresh Cholesky factor, and choosing takes as long.
TINY_ORDER = 40
# A sparse factor may take so many multiply-adds, and this many times more after a failed solve.
FIRST_FACTOR_WORK, FACTOR_WORK_GROWTH = 2e8, 4


class StepSolver:
    """The solver of each Newton system: by Cholesky, by Woodbury or by conjugate gradients."""

    def __init__(self, samples: Samples, system: str) -> None:
        self.samples, self.system = samples, system
        self.costs = Costs(samples.design, samples.data.coef_width)
        self.used_held_hessian = False  # whether the last solve used it for the exact one
        self.spent = 0.0  # in the units of the cost model
        self._product_cost = 0.0
        self._stale_cost = 0.0  # spent on products since the Hessian was last formed
        self._products = 25.0  # the products that the next solve on the diagonal should take
        self._stale: Inverse | None = None
        self._jitter = 0.0
        self._factor_work = FIRST_FACTOR_WORK
        # This multiplies the cost of Woodbury's form, and grows when that proves ill-conditioned.
        self._woodbury_handicap = 1.0 if samples.has_woodbury_form else inf

    def solve(self, penalty: PenaltyHessian, rhs: Floats, accuracy: float) -> Floats:
        """Solve H d = rhs, leaving about a share `accuracy` of the decrease unclaimed."""
        samples, costs = self.samples, self.costs
        self.used_held_hessian = False
        slack = min(accuracy**0.5, 0.2)
        if self.system in ("auto", "cholesky") and costs.order <= TINY_ORDER:
            return self._solve_afresh(penalty, rhs, accuracy, slack)
        outer_products, active = samples.hessian_workload(slack)
        implicit = sum(term.work + PYTHON_CALL for term in penalty.implicit)
        product_cost = self._product_cost = costs.product(active) + implicit
        normals = 0 if penalty.normals is None else penalty.normals.shape[0]
        coupled = penalty.rows is not None
        forming = costs.gram(outer_products)
        options = {
            "cholesky": min(forming, STALE_PRODUCTS * product_cost + forming / 4)
            + costs.cholesky()
            + costs.order * implicit,
            "woodbury": self._woodbury_handicap * costs.woodbury(active, normals, coupled),
            "cg": self._products * product_cost + costs.sparse_factor(coupled),
        }
        if implicit:  # an implicit term has no form in the samples
            del options["woodbury"]
        system = self.system if self.system in options else min(options, key=options.__getitem__)
        self.spent += costs.sparse_factor(coupled) if system == "cg" else options[system]

        iterate = partial(self._iterate, penalty, rhs, accuracy)
        if system == "woodbury":
            inverse = woodbury_inverse(samples, penalty, self._limits)
            solution, _, solved = iterate(inverse, 30)
            self._factor_work *= 1 if solved else FACTOR_WORK_GROWTH
            if solved or self.system != "auto" or options["cholesky"] == inf:
                return solution
            self._woodbury_handicap *= 10
        if system == "cg":
            direct = min(cost for name, cost in options.items() if name != "cg")
            direct = direct if self.system == "auto" else inf
            inverse = self._sparse_inverse(penalty)
            solution, count, solved = iterate(inverse, 2 * direct / product_cost)
            self._products = count if solved else 2 * count
            self._factor_work *= 1 if solved else FACTOR_WORK_GROWTH
            return solution
        # A Hessian that is costly to form serves as a preconditioner until that has cost as much.
        held = samples.held_hessian
        if held is not None and forming > STALE_PRODUCTS * product_cost + self._stale_cost / 2:
            if self._stale is None or not penalty.constant:
                self._stale = cholesky_inverse(held, penalty, self._jitter)
            if self._stale is not None:
                solution, count, solved = iterate(self._stale, forming / product_cost)
                self._stale_cost += count * product_cost if solved else inf
                return solution
        return self._solve_afresh(penalty, rhs, accuracy, slack)

    def _iterate(
        self, penalty: PenaltyHessian, rhs: Floats, accuracy: float, inverse: Inverse, limit: float
    ) -> tuple[Floats, int, bool]:
        def product(vector: Floats) -> Floats:
            self.spent += self._product_cost
            return self.samples.hessian_product(vector) + penalty.product(vector)

        count = max(int(min(limit, MAX_PRODUCTS)), 2)
        return conjugate_gradients(product, inverse, rhs, accuracy, count)

    def _solve_afresh(
        self, penalty: PenaltyHessian, rhs: Floats, accuracy: float, slack: float
    ) -> Floats:
        self._stale_cost = 0.0
        self._stale = self._factorise(penalty, slack)
        if self.samples.data.loss.couples_samples:  # the factor is of a majorant of the Hessian
            return self._iterate(penalty, rhs, accuracy, self._stale, MAX_PRODUCTS)[0]
        if self._jitter:  # conjugate gradients recover the directions that it has damped
            return self._iterate(penalty, rhs, accuracy, self._stale, 20)[0]
        self.used_held_hessian = True
        return self._stale(rhs)

    def _factorise(self, penalty: PenaltyHessian, slack: float) -> Inverse:
        self._jitter = 0.0
        while self._jitter < 1e3:
            inverse = cholesky_inverse(self.samples.hessian(slack), penalty, self._jitter)
            if inverse is not None:
                return inverse
            if not self._jitter:
                self.samples.forget_hessian()
            self._jitter = max(100 * self._jitter, 1e-14)
        return self._sparse_inverse(penalty)

    @property
    def _limits(self) -> FactorLimits:
        return self._factor_work, self.samples.design.workers.raise_if_cancelled

    def _sparse_inverse(self, penalty: PenaltyHessian) -> Inverse:
        diagonal = penalty.diagonal + self.samples.hessian_diagonal()
        return sparse_inverse(penalty, diagonal, self._limits)
