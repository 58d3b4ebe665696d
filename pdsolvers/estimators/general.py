"""Any loss with any penalty."""

import re
from collections.abc import Sequence
from typing import Any, Self

from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.classifier import LinearClassifier
from pdsolvers.estimators.docstrings import with_shared_docs
from pdsolvers.estimators.regressor import LinearRegressor
from pdsolvers.penalties.base import Penalty
from pdsolvers.penalties.sum import PenaltySum


class AnyPenalty(LinearEstimator):
    penalty: Penalty | Sequence[Penalty] | None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters. Those of a listed penalty are named as ``penalty__1__weights``."""
        params = super().get_params(deep)
        for k, member in enumerate(self._listed_penalties() if deep else ()):
            params[f"penalty__{k}"] = member
            params |= {f"penalty__{k}__{name}": v for name, v in member.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set the parameters that `get_params` names, and return the estimator."""
        listed = {name: v for name, v in params.items() if re.match(r"penalty__\d", name)}
        super().set_params(**{name: v for name, v in params.items() if name not in listed})
        for name in sorted(listed, key=len):  # a penalty before its own parameters
            position, _, own = name.removeprefix("penalty__").partition("__")
            members = self._listed_penalties()
            if not (position.isdigit() and int(position) < len(members)):
                raise ValueError(
                    f"Invalid parameter {name!r}: penalty must be a list with that position, and "
                    f"is {self.penalty!r}."
                )
            if own:
                members[int(position)].set_params(**{own: listed[name]})
            else:
                members[int(position)], self.penalty = listed[name], members
        return self

    def _listed_penalties(self) -> list[Penalty]:
        members = list(self.penalty) if isinstance(self.penalty, list | tuple) else []
        return members if all(isinstance(each, Penalty) for each in members) else []

    def _penalty(self) -> Penalty | None:
        if self.penalty is None or isinstance(self.penalty, Penalty):
            return self.penalty
        listed = isinstance(self.penalty, list | tuple)
        if listed and all(isinstance(each, Penalty) for each in self.penalty):
            members = list(self.penalty)
            return PenaltySum(members) if len(members) > 1 else next(iter(members), None)
        raise TypeError(
            "penalty must be a GraphPenalty, a GroupPenalty, an OperatorPenalty, a NuclearPenalty "
            f"or None, or a list of them; got {self.penalty!r}. For the l1 and l2 norms, set the "
            "strengths l1 and l2."
        )


@with_shared_docs
class PDClassifier(LinearClassifier, AnyPenalty):
    """A linear classifier with any loss and any penalty.

    It minimises the weighted mean loss plus ``l2 / 2 * |w|_2^2 + l1 * |w|_1 + alpha * Omega(w)``.

    Parameters
    ----------
    loss : $classification_losses, default="log_loss"
        $multiclass
    $penalty
    $class_weight
    $fitting

    Attributes
    ----------
    $classifier_coefficients
    $structure_attributes
    $results

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from pdsolvers import GraphPenalty, PDClassifier
    >>> X, y = load_wine(return_X_y=True)
    >>> model = PDClassifier(penalty=GraphPenalty("glasso"), alpha=1e-3).fit(X, y)
    >>> model.score(X, y) > 0.95
    True
    """

    def __init__(
        self,
        loss: str = "log_loss",
        penalty: Penalty | Sequence[Penalty] | None = None,
        alpha: float = 0.01,
        l1: float = 0.0,
        l2: float = 1e-4,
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
        self.loss = loss
        self.penalty = penalty
        self.alpha = alpha
        self.l1 = l1
        self.l2 = l2
        self.class_weight = class_weight
        self.penalty_factor, self.bounds, self.offset_column = penalty_factor, bounds, offset_column
        super().__init__(
            fit_intercept, solver, tol, max_iter, warm_start, random_state, verbose, n_jobs
        )


@with_shared_docs
class PDRegressor(LinearRegressor, AnyPenalty):
    """Linear regression with any loss and any penalty.

    It minimises the weighted mean loss plus ``l2 / 2 * |w|_2^2 + l1 * |w|_1 + alpha * Omega(w)``.

    Parameters
    ----------
    $regression_loss
    $penalty
    $loss_options
    $fitting

    Attributes
    ----------
    $regressor_coefficients
    $structure_attributes
    $results

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import PDRegressor
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> model = PDRegressor(loss="quantile", quantile=0.9, l2=0).fit(X, y)
    >>> round(float((y <= model.predict(X)).mean()), 1)
    0.9
    """

    def __init__(
        self,
        loss: str = "squared_error",
        penalty: Penalty | Sequence[Penalty] | None = None,
        alpha: float = 0.01,
        l1: float = 0.0,
        l2: float = 1e-4,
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
        self.loss = loss
        self.penalty = penalty
        self.alpha = alpha
        self.l1 = l1
        self.l2 = l2
        self.epsilon = epsilon
        self.quantile = quantile
        self.power = power
        self.penalty_factor, self.bounds, self.offset_column = penalty_factor, bounds, offset_column
        super().__init__(
            fit_intercept, solver, tol, max_iter, warm_start, random_state, verbose, n_jobs
        )
