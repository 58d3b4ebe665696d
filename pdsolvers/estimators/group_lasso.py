"""The overlapping group lasso, for regression and for classification."""

from typing import Any

from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.classifier import LinearClassifier
from pdsolvers.estimators.docstrings import with_shared_docs
from pdsolvers.estimators.regressor import LinearRegressor
from pdsolvers.penalties import GroupPenalty


class _GroupPenalised(LinearEstimator):
    groups: Any
    group_weights: Any
    overlap: str

    _weights_name = "group_weights"

    def _penalty(self) -> GroupPenalty:
        return GroupPenalty(self.groups, self.group_weights, self.overlap)


@with_shared_docs
class OverlappingGroupLasso(LinearRegressor, _GroupPenalised):
    """Linear regression that selects groups of features, which may overlap.

    It minimises the weighted mean loss plus
    ``l2 / 2 * |w|_2^2 + l1 * |w|_1 + alpha * sum(c[g] * |w[g]|_2 for g in groups)``.

    Parameters
    ----------
    $groups
    $regression_loss
    $group_options
    $loss_options
    $fitting

    Attributes
    ----------
    $regressor_coefficients
    $group_attributes
    $results

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import OverlappingGroupLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> groups = {"person": [0, 1], "body": [2, 3], "blood": [3, 4, 5, 6, 7, 8, 9]}
    >>> model = OverlappingGroupLasso(groups, alpha=0.7).fit(X, y)
    >>> model.active_groups_.tolist()
    ['body', 'blood']
    """

    def __init__(
        self,
        groups: Any = None,
        alpha: float = 0.01,
        l1: float = 0.0,
        l2: float = 0.0,
        loss: str = "squared_error",
        group_weights: Any = None,
        overlap: str = "sum",
        *,
        epsilon: float = 1.35,
        quantile: float = 0.5,
        power: float = 1.5,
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
        self.groups = groups
        self.alpha = alpha
        self.l1 = l1
        self.l2 = l2
        self.loss = loss
        self.group_weights = group_weights
        self.overlap = overlap
        self.epsilon = epsilon
        self.quantile = quantile
        self.power = power
        self.penalty_factor, self.bounds, self.offset_column = penalty_factor, bounds, offset_column
        super().__init__(
            fit_intercept, solver, tol, max_iter, warm_start, random_state, verbose, n_jobs
        )


@with_shared_docs
class OverlappingGroupLassoClassifier(LinearClassifier, _GroupPenalised):
    """A linear classifier that selects groups of features, which may overlap.

    The penalty is that of :class:`OverlappingGroupLasso`. With the softmax, a group spans all
    classes.

    Parameters
    ----------
    $groups
    loss : $classification_losses, default="log_loss"
        $multiclass
    $group_options
    $class_weight
    $fitting

    Attributes
    ----------
    $classifier_coefficients
    $group_attributes
    $results

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import OverlappingGroupLassoClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> labels = ["sepal", "sepal", "petal", "petal"]
    >>> OverlappingGroupLassoClassifier(labels, alpha=0.1).fit(X, y).active_groups_.tolist()
    ['petal']
    """

    def __init__(
        self,
        groups: Any = None,
        alpha: float = 0.01,
        l1: float = 0.0,
        l2: float = 0.0,
        loss: str = "log_loss",
        group_weights: Any = None,
        overlap: str = "sum",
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
        self.groups = groups
        self.alpha = alpha
        self.l1 = l1
        self.l2 = l2
        self.loss = loss
        self.group_weights = group_weights
        self.overlap = overlap
        self.class_weight = class_weight
        self.penalty_factor, self.bounds, self.offset_column = penalty_factor, bounds, offset_column
        super().__init__(
            fit_intercept, solver, tol, max_iter, warm_start, random_state, verbose, n_jobs
        )
