"""Logistic regression with scikit-learn's parameters."""

from typing import Any

from pdsolvers._derived import derived
from pdsolvers._validation.arrays import LARGEST_VALUE
from pdsolvers._validation.scalars import check_real
from pdsolvers.estimators.base import Strengths
from pdsolvers.estimators.classifier import LinearClassifier
from pdsolvers.estimators.docstrings import with_shared_docs


@with_shared_docs
class PDLogisticRegression(LinearClassifier):
    """Binary and multinomial logistic regression, with l2, l1, elastic-net or no penalty.

    It has the solution of scikit-learn's ``LogisticRegression`` for the same `C` and `l1_ratio`.
    `objective_` is the weighted mean loss plus the penalty divided by C times the total weight.

    Parameters
    ----------
    C : float, default=1.0
        The inverse of the penalty's strength; ``np.inf`` for no penalty.
    l1_ratio : float, default=0.0
        The penalty is ``l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|_2^2``.
    $class_weight
    $fitting

    Attributes
    ----------
    $classifier_coefficients
    $results

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from pdsolvers import PDLogisticRegression
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = PDLogisticRegression().fit(X, y)
    >>> round(model.score(X, y), 2)
    0.96
    >>> model.dual_gap_ <= 1e-6 * model.objective_
    True
    """

    loss = "log_loss"

    def __init__(
        self,
        C: float = 1.0,
        l1_ratio: float = 0.0,
        *,
        class_weight: Any = None,
        penalty_factor: Any = None,
        bounds: Any = None,
        offset_column: str | int | None = None,
        fit_intercept: bool = True,
        solver: Any = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.C = C
        self.l1_ratio = l1_ratio
        self.class_weight = class_weight
        self.penalty_factor, self.bounds, self.offset_column = penalty_factor, bounds, offset_column
        super().__init__(
            fit_intercept, solver, tol, max_iter, warm_start, random_state, verbose, n_jobs
        )

    @derived
    def penalty(self) -> str:
        """The string "l1" if there is an l1 term, which makes ``SelectFromModel`` cut at 1e-5."""
        if not self.l1_ratio:
            raise AttributeError("penalty exists only with an l1 term.")
        return "l1"

    def _strengths(self, total_weight: float) -> Strengths:
        C = check_real(self.C, "C", strict=True, allow_inf=True)
        l1_ratio = check_real(self.l1_ratio, "l1_ratio", high=1)
        strength = 1 / C / total_weight
        if strength > LARGEST_VALUE:
            raise ValueError(f"C is too small to fit with: got {C}.")
        return Strengths(l1_ratio * strength, (1 - l1_ratio) * strength, 0.0)
