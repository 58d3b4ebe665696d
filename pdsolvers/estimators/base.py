"""The fit that the linear estimators share."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from pdsolvers._derived import derived
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_flag, check_real
from pdsolvers._validation.seeds import solver_seed
from pdsolvers._validation.sparse import narrowed
from pdsolvers._validation.tables import integer_labels
from pdsolvers.distributed import is_dask
from pdsolvers.estimators import advice, empty_columns, offset, warm_start
from pdsolvers.estimators.fitting import fitting, offered_to, tell
from pdsolvers.estimators.idle import idle_arguments
from pdsolvers.estimators.per_feature import read_limits
from pdsolvers.estimators.warm_start import WarmState
from pdsolvers.penalties.base import BoundPenalty, Penalty, Solution
from pdsolvers.penalties.features import Features, Remarks
from pdsolvers.penalties.graph import GraphPenalty, fused_regions
from pdsolvers.penalties.group import GroupPenalty
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.features import check_features
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.training import TrainingSet, training_set
from pdsolvers.solvers.bundle import Bundle
from pdsolvers.solvers.driver import Report, Settings, joined_history, warn_if_uncertified
from pdsolvers.solvers.path import Options
from pdsolvers.solvers.plan import reads_by_columns
from pdsolvers.solvers.stretch import Stop

PENALTY_ATTRIBUTES = (
    "edges_",
    "edge_weights_",
    "active_groups_",
    "group_names_",
    "group_norms_",
    "active_rows_",
    "rank_",
)


@dataclass(frozen=True)
class Strengths:
    l1: float
    l2: float
    alpha: float


class LinearEstimator(BaseEstimator, ABC):
    """The base of the linear estimators.

    A subclass stores its parameters, and says which loss and penalty they stand for.
    """

    loss: str
    alpha: float
    l1: float
    l2: float
    coef_: Floats
    intercept_: Any
    objective_: Any
    n_features_in_: int
    _warm_state: WarmState
    # A model that was pickled before these existed finds them here.
    penalty_factor: Any = None
    bounds: Any = None
    offset_column: Any = None
    _column_labels: Indices | None = None  # stored only if X had integers for column names

    _weights_name: ClassVar[str] = "weights"  # what errors call the penalty's weights

    def __init__(
        self,
        fit_intercept: bool,
        solver: Any,
        tol: float,
        max_iter: int,
        warm_start: bool,
        random_state: Any,
        verbose: int,
        n_jobs: int | None,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start, self.random_state = warm_start, random_state
        self.verbose, self.n_jobs = verbose, n_jobs

    @abstractmethod
    def _loss(self) -> Loss: ...

    @abstractmethod
    def _store_coefficients(self, coef: Floats, intercept: Floats, training: TrainingSet) -> None:
        """Take a row of `coef` and an intercept per output."""

    def _penalty(self) -> Penalty | None:
        return None

    def _strengths(self, total_weight: float) -> Strengths:
        return Strengths(*(check_real(getattr(self, name), name) for name in ("l1", "l2", "alpha")))

    def fit(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> Self:
        """Minimise the objective until the duality gap certifies it, or warn.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training data. C-ordered and CSR data of float32 or float64 are not copied, nor
            Fortran-ordered and CSC data if the solver works by columns.
            A dask array or DataFrame is fitted where its blocks are.
        y : array-like of shape (n_samples,)
            The targets. A regressor also takes the shape (n_samples, n_targets).
        sample_weight : array-like of shape (n_samples,), default=None
            Nonnegative weights. An integer weight acts as that many copies of the sample.
            The target of a sample of weight zero is ignored, and may be missing.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with fitting(self) as workers:
            training = self._training_set(X, y, sample_weight, workers)
            penalty = self._bind_penalty(training)
            reports = self._fit_prepared(training, penalty)
            remarks = self._remarks(training, penalty)
        warn_if_uncertified(reports, parts=training.term_names)
        tell(remarks)
        return self

    @derived
    def regions_(self) -> Indices:
        """A label for each coefficient, shared by those that a graph penalty has fused with it."""
        fitted = vars(self)
        if "edges_" not in fitted:
            raise AttributeError("regions_ exists only after a fit with a graph penalty.")
        return fused_regions(self.coef_, fitted["edges_"], fitted["edge_weights_"])

    def _is_sparse(self) -> bool:
        return self._has_groups() or self._strengths(1).l1 > 0

    def _strata(self, y: Any) -> Any:
        """Return the labels by which to stratify a split of the samples, or None."""
        return np.asarray(y).ravel() if is_classifier(self) else None

    def _has_groups(self) -> bool:
        return getattr(self._penalty(), "_selects_groups", False)

    def _is_structured(self) -> bool:
        penalty = self._penalty()
        return penalty.graph is not None if isinstance(penalty, GraphPenalty) else bool(penalty)

    def _remarks(self, training: TrainingSet, penalty: BoundPenalty) -> Remarks:
        """Return all that a single fit has to tell the user."""
        remarks = penalty.remarks | idle_arguments([self])
        remarks["default l2"] = self._heavy_default(training, penalty)
        return remarks | self._about_coefficients(training, penalty)

    def _about_coefficients(self, training: TrainingSet, penalty: BoundPenalty) -> Remarks:
        """Return the warnings about the coefficients of the last fit."""
        isolated = self._weight_outside_graph(training, penalty)
        return penalty.on_fit(self) | {"isolated features": isolated}

    def _weight_outside_graph(self, training: TrainingSet, penalty: BoundPenalty) -> str:
        """Return a warning if the last fit rests on features that only l2 penalises."""
        if not len(getattr(self, "edges_", ())) or self.l1 or not self.alpha:
            return ""
        coef = training.fitted_part(self.coef_).copy()
        if penalty.held_offset is not None:
            coef[..., penalty.held_offset] = 0
        return advice.weight_outside_graph(training.terms[0], coef, penalty.reached)

    def _heavy_default(self, training: TrainingSet, penalty: BoundPenalty) -> str:
        """Return a warning if a default strength has changed the last fit too much."""
        return ""

    def _training_set(
        self, X: MatrixLike, y: Any, sample_weight: Any, workers: Workers
    ) -> TrainingSet:
        loss, intercept = self._loss(), check_flag(self.fit_intercept, "fit_intercept")
        self.__dict__.pop("_column_labels", None)
        if (labels := integer_labels(X)) is not None:
            self._column_labels = labels
        spans_classes = getattr(self._penalty(), "_spans_classes", False)
        joint = spans_classes or (self._has_groups() and not loss.classifies)
        if is_dask(X):
            from pdsolvers.distributed.training import remote_training_set

            training = remote_training_set(self, X, y, sample_weight, loss, intercept, joint)
            position = offset.offset_position(self.offset_column, self._features())
            return offset.with_offset(training, position, None)
        X, offsets, taken_off = self._checked_features(X), None, None
        position = offset.offset_position(self.offset_column, self._features())
        if position is not None and offset.is_matrix(X):
            offsets = offset.column_of(X, position)
        X, columns = self._fitted_features(X, position)
        if position is not None and offsets is not None and loss.centred and X.shape[1] > 1:
            (X, columns), taken_off = offset.without_column(X, columns, position), offsets
        options = loss, intercept, workers, columns, joint, taken_off
        training = training_set(X, y, sample_weight, getattr(self, "class_weight", None), *options)
        return offset.with_offset(training, position, offsets)

    def _checked_features(self, X: MatrixLike) -> MatrixLike:
        selects = self._is_sparse() and isinstance(self._penalty(), GroupPenalty | None)
        by_columns = reads_by_columns(self.solver, self._loss(), selects)
        return check_features(self, X, reset=True, by_columns=by_columns)

    def _fitted_features(
        self, X: MatrixLike, offset_position: int | None
    ) -> tuple[MatrixLike, Indices | None]:
        """Return X; or some of its columns, and which."""
        penalty, columns = self._penalty(), empty_columns.nonempty_columns(X)
        if columns is not None and penalty is not None:
            needed = penalty._needed_columns(self._features())
            columns = None if needed is None else np.union1d(columns, needed)
        if columns is not None and (bounds := self._limits(self._features())[1]):
            columns = np.union1d(columns, np.flatnonzero(bounds.clip(np.zeros(1))))
        if columns is not None and offset_position is not None:
            columns = np.union1d(columns, [offset_position])
        return X if columns is None else narrowed(X, columns), columns

    def _features(self, training: TrainingSet | None = None) -> Features:
        names = getattr(self, "feature_names_in_", None)
        features = Features(self.n_features_in_, names, labels=self._column_labels)
        if training is None:
            return features
        data, columns = training.terms[0], training.columns
        return replace(features, data=data, columns=columns, offset=training.offset_column)

    def _bind_penalty(self, training: TrainingSet) -> BoundPenalty:
        penalty, features = self._penalty(), self._features(training)
        bound = BoundPenalty(lambda _: None, lambda _: {})
        if penalty is not None:
            bound = penalty._bind(features, self._weights_name)
        (factors, bounds), columns = self._limits(features), training.columns
        if columns is not None:
            factors = None if factors is None else factors[columns]
            bounds = bounds and bounds.take(columns)
        held = offset.fitted_position(features)
        if held is not None:
            factors, bounds = offset.holding(factors, bounds, held, training.terms[0].design.p)
        remarks = features.remarks | {"offset_column": training.about_offset}
        return replace(bound, factors=factors, bounds=bounds, held_offset=held, remarks=remarks)

    def _limits(self, features: Features) -> tuple[Floats | None, Bounds | None]:
        limits = read_limits(self.penalty_factor, self.bounds, features)
        offset.refuse_limits(self.penalty_factor, self.bounds, features)
        return limits

    def _options(self) -> Options:
        settings = Settings(self.tol, self.max_iter, self.verbose)
        seed = solver_seed(self.random_state, self.solver)
        return Options(self.solver, settings, seed, shows_plan=bool(settings.verbose))

    def _problems(self, training: TrainingSet, penalty: BoundPenalty) -> list[Problem]:
        strengths = self._strengths(training.total_weight)
        structure = penalty.structure(strengths.alpha)
        factors = penalty.factors if strengths.l1 or strengths.l2 else None
        rest = strengths.l1, strengths.l2, structure, factors, factors, penalty.bounds
        return [Problem(term, *rest, strengths.alpha) for term in training.terms]

    def _fit_prepared(self, training: TrainingSet, penalty: BoundPenalty) -> list[Report]:
        """Fit at the current strengths, as a path of one problem."""
        warm = check_flag(self.warm_start, "warm_start") and hasattr(self, "_warm_state")
        options, problems, starts = self._options(), self._problems(training, penalty), None
        if warm:
            starts = warm_start.restore(self._warm_state, problems, training.fingerprint)
        elif model := offered_to(self):
            starts = warm_start.from_model(model, problems, training)
        (stops,) = Bundle(training.terms, options, lasting=False, starts=starts).stops(problems[:1])
        points = [stop.point for stop in stops if stop.point]
        self._warm_state = warm_start.save(problems, points, training.fingerprint)
        self._store(stops, training, penalty)
        return [stop.report for stop in stops]

    def _store(self, stops: list[Stop], training: TrainingSet, penalty: BoundPenalty) -> None:
        """Set the fitted attributes, from a solution for each of the terms."""
        coefs, problem = [stop.coef for stop in stops], stops[0].problem
        coef = np.concatenate(coefs, axis=1) if len(coefs) > 1 else coefs[0].copy()
        coef[-1] += training.target_offset - problem.data.design.offset @ coef[:-1]
        if problem.data.loss.couples_outputs:  # it cannot see a shift common to all classes
            free = coef[-1:] if problem.has_l1_dual or problem.l2 or problem.structure else coef
            free -= free.mean(axis=1, keepdims=True)
        rows = empty_columns.widened(coef[:-1], training.columns, self.n_features_in_)
        if training.offset_column is not None:
            rows[:, training.offset_column] = 1
        self._store_coefficients(rows, coef[-1].copy(), training)
        for name in PENALTY_ATTRIBUTES:
            self.__dict__.pop(name, None)
        self.__dict__.update(penalty.describe(_solution(stops, penalty)))
        self._store_reports([stop.report for stop in stops])

    def _refitted(
        self, stops: list[Stop], first: list[Stop], training: TrainingSet, penalty: BoundPenalty
    ) -> Self:
        """Return a copy with the solutions of a refit. Its own are the `first` ones."""
        twin, earlier = copy(self), _solution(first, penalty)
        kept = {name: vars(self)[name] for name in ("active_rows_", "rank_") if name in vars(self)}

        def describe(solution: Solution) -> dict[str, Any]:
            return penalty.describe(replace(solution, earlier=earlier)) | kept

        twin._store(stops, training, replace(penalty, describe=describe))
        return twin

    def _store_reports(self, reports: list[Report]) -> None:
        objectives = [float(report.verdict.whole_objective) for report in reports]
        gaps = [float(report.verdict.gap) for report in reports]
        apart = len(reports) > 1 and is_classifier(self)
        self.objective_ = np.array(objectives) if apart else sum(objectives)
        self.dual_gap_ = np.array(gaps) if apart else sum(gaps)
        longest = max(reports, key=lambda report: report.n_iter)
        self.n_iter_, self.solver_ = longest.n_iter, longest.method
        self.history_ = joined_history(reports)

    def _linear_scores(self, X: MatrixLike) -> Floats:
        """Return X @ coef_.T + intercept_, as a vector if there is one output."""
        check_is_fitted(self, "coef_")
        X = check_features(self, X, reset=False)
        scores = empty_columns.product(X, [self.coef_]) + self.intercept_
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def __getstate__(self) -> dict[str, Any]:
        # The warm state holds a number per training sample, which a deployed model should not.
        state = dict(super().__getstate__())
        if not self.warm_start:
            state.pop("_warm_state", None)
        return state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _solution(stops: list[Stop], penalty: BoundPenalty) -> Solution:
    """Join the terms' solutions. What one of them lacks, the penalty derives for all."""
    found = (stop.active_rows for stop in stops if penalty.operator_rows)
    rows = [each for each in found if each is not None]
    return Solution(
        [stop.coef[:-1] for stop in stops],
        stops[0].parts if len(stops) == 1 and stops[0].problem.structure else None,
        np.logical_or.reduce(rows) if len(rows) == len(stops) else None,
        [stop.duals for stop in stops],
        [stop.report.verdict.objective for stop in stops],
    )
