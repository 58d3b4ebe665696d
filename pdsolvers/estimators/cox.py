"""Cox's proportional hazards model with any penalty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Tags

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Mask, MatrixLike
from pdsolvers._validation.arrays import check_real_values
from pdsolvers._validation.scalars import check_choice
from pdsolvers._validation.survival import check_survival_targets
from pdsolvers._validation.targets import check_sample_weight, check_target, ignoring_weightless
from pdsolvers.distributed import is_dask
from pdsolvers.estimators.concordance import concordance
from pdsolvers.estimators.docstrings import with_shared_docs
from pdsolvers.estimators.general import AnyPenalty
from pdsolvers.penalties.base import BoundPenalty, Penalty
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.losses.cox import NAME, Cox
from pdsolvers.problem.training import TrainingSet
from pdsolvers.solvers.stretch import Stop


@with_shared_docs
class PDCoxRegression(AnyPenalty):
    """Cox's proportional hazards model with any penalty.

    It minimises minus the partial log-likelihood over the total weight, plus
    ``l2 / 2 * |w|_2^2 + l1 * |w|_1 + alpha * Omega(w)``. The positive weights are scaled to a mean
    of one. y is two columns (time, event), or scikit-survival's structured array.

    Parameters
    ----------
    $penalty
    ties : {"breslow", "efron"}, default="breslow"
        The approximation for events at the same time. Efron's is closer if there are many.
    $solving

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The logarithms of the hazard ratios.
    intercept_ : float
        Always zero, since the baseline hazard takes its place.
    event_times_ : ndarray of shape (n_times,)
        The distinct times of the training data's events, in rising order.
    log_baseline_hazard_ : ndarray of shape (n_times,)
        The logarithm of Breslow's cumulative hazard at those times, for a risk score of zero.
    $structure_attributes
    $results

    Examples
    --------
    >>> import numpy as np
    >>> from pdsolvers import PDCoxRegression
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 5))
    >>> times = rng.exponential(np.exp(-X[:, 0]))
    >>> y = np.column_stack([times.clip(max=2), times < 2])  # censored at 2
    >>> model = PDCoxRegression(l1=0.15).fit(X, y)
    >>> np.flatnonzero(model.coef_)
    array([0])
    >>> model.score(X, y) > 0.7
    True
    """

    loss, fit_intercept = NAME, False

    def __init__(
        self,
        penalty: Penalty | Sequence[Penalty] | None = None,
        *,
        alpha: float = 0.01,
        l1: float = 0.0,
        l2: float = 1e-4,
        ties: str = "breslow",
        penalty_factor: Any = None,
        bounds: Any = None,
        offset_column: str | int | None = None,
        solver: Any = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty, self.alpha, self.l1, self.l2, self.ties = penalty, alpha, l1, l2, ties
        self.penalty_factor, self.bounds, self.offset_column = penalty_factor, bounds, offset_column
        self.solver, self.tol, self.max_iter = solver, tol, max_iter
        self.warm_start, self.random_state = warm_start, random_state
        self.verbose, self.n_jobs = verbose, n_jobs

    def _loss(self) -> Loss:
        return Cox(check_choice(self.ties, "ties", ("breslow", "efron")) == "efron")

    def _training_set(
        self, X: MatrixLike, y: Any, sample_weight: Any, workers: Workers
    ) -> TrainingSet:
        if is_dask(X):
            raise TypeError(
                "X is a Dask collection, but a risk set spans all its chunks. Pass X.compute()."
            )
        return super()._training_set(X, y, sample_weight, workers)

    def _store_coefficients(self, coef: Floats, intercept: Floats, training: TrainingSet) -> None:
        self.coef_, self.intercept_ = coef[0], 0.0

    def _store(self, stops: list[Stop], training: TrainingSet, penalty: BoundPenalty) -> None:
        super()._store(stops, training, penalty)
        data, coef = training.terms[0], stops[0].coef
        assert isinstance(data.loss, Cox)
        hazards = data.loss.log_cumulative_hazards(data.scores(coef))
        self.event_times_ = data.loss.sets.times
        self.log_baseline_hazard_ = hazards - data.design.offset @ coef[:-1, 0]

    def _strata(self, y: Any) -> Mask:
        """Return the events. A missing target counts as censored."""
        y = check_target(y, len(y), several=True)
        if y.dtype.names is None and y.ndim == 2:
            return np.asarray([value is True or value == 1 for value in y[:, -1].tolist()], bool)
        return check_survival_targets(y)[1]

    def predict(self, X: MatrixLike) -> Floats:
        """Return the risk scores. A higher one means an earlier event.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        risks : ndarray of shape (n_samples,)
            ``X @ coef_``, the logarithm of the hazard over the baseline's.
        """
        return self._linear_scores(X)

    def predict_survival_function(self, X: MatrixLike, times: Any = None) -> Floats:
        """Return Breslow's estimate of the chance to outlive each time.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        times : array-like of shape (n_times,), default=None
            By default `event_times_`. The estimate is 1 before the first of those, and stays
            level after the last.

        Returns
        -------
        survival : ndarray of shape (n_samples, n_times)
            A row for each sample.
        """
        risks, hazards = self.predict(X), self.log_baseline_hazard_
        if times is not None:
            times = check_real_values(np.atleast_1d(times), "times")
            if times.ndim != 1:
                raise ValueError(f"times must have one dimension, got the shape {times.shape}.")
            hazards = np.append(-np.inf, hazards)[self.event_times_.searchsorted(times, "right")]
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(risks[:, None] + hazards))

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance index.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples, 2) or structured array
            Their times and events.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights. A pair weighs their product.

        Returns
        -------
        score : float
            The share of the comparable pairs in which the earlier event has the higher risk: 0.5
            by chance, and 1 at best. Equal risks count half.
        """
        risks = self.predict(X)
        y = check_target(y, len(risks), several=True)
        weights = check_sample_weight(sample_weight, len(y))
        times, events = check_survival_targets(ignoring_weightless(y, weights, False))
        return concordance(times, events, risks, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.two_d_labels = True
        tags.target_tags.single_output = False
        return tags
