"""What a fitted MultiTaskLMNN answers: embeddings, neighbours and votes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from pdsolvers._threads import threads
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_choice, check_integer
from pdsolvers._validation.sparse import check_sparse_structure
from pdsolvers.estimators.lmnn.advice import (
    CONVINCING,
    SMALL_PART,
    mistyped_task,
    shared_part,
    small_shared_metric,
    warn,
)
from pdsolvers.estimators.lmnn.metrics import MEAN_METRIC, SHARED_METRIC
from pdsolvers.estimators.lmnn.samples import FittedSamples
from pdsolvers.estimators.lmnn.tasks import (
    as_table,
    column_position,
    distinct_tasks,
    listing,
    members,
    positions_in,
    split_column,
)
from pdsolvers.metric.units import divide_columns
from pdsolvers.metric.votes import LeaveOneOut, inverse_distance_weights, is_worse, vote_shares

FEATURE_FORMAT: dict[str, Any] = {"dtype": np.float64, "accept_sparse": "csr"}
# These are read whenever they are needed, so they can be set after a fit.
QUERY_OPTIONS = {
    "weights": ("uniform", "distance"),
    "neighbors_from": ("task", "all"),
    "unseen_tasks": ("raise", "shared", "mean"),
}


class TaskNeighbors(
    FittedSamples, ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """The methods of MultiTaskLMNN that need a fit."""

    n_neighbors: int
    task_column: int | str | None
    n_jobs: int | None
    # For a model that was pickled without them.
    weights = "uniform"
    neighbors_from = "task"
    unseen_tasks = "raise"
    classes_: NDArray[Any]
    tasks_: NDArray[Any]
    # The shared metric's part of the mean one, or 1 if it serves as well. Old pickles have None.
    _shared_part: float | None = None

    def transform(self, X: MatrixLike, tasks: ArrayLike | None = None) -> Floats:
        """Map samples to a space in which their task's metric is the Euclidean one.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        tasks : array-like of shape (n_samples,) or a single id, default=None
            Their tasks. One that `fit` has not seen gets the shared metric, plus the mean of the
            tasks' with ``unseen_tasks="mean"``.

        Returns
        -------
        embedded : ndarray of shape (n_samples, n_components)
            The embedded samples.
        """
        X, codes = self._queries(X, tasks, voting=False)
        embedded = np.empty((X.shape[0], self._n_features_out))
        for task, samples in members(codes):
            embedded[samples] = self._embed(X[samples], task)
        return embedded

    def predict(self, X: MatrixLike, tasks: ArrayLike | None = None) -> NDArray[Any]:
        """Return the label that wins the vote of each sample's neighbours.

        The arguments are those of `predict_proba`. A tie goes to the first of `classes_`.
        """
        best = self.predict_proba(X, tasks).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: MatrixLike, tasks: ArrayLike | None = None) -> Floats:
        """Each label's share in the vote of a sample's neighbours.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        tasks : array-like of shape (n_samples,) or a single id, default=None
            Their tasks. `unseen_tasks` says what happens to one that `fit` has not seen.

        Returns
        -------
        shares : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`. If there are fewer candidates than `n_neighbors`, all vote.
        """
        X, codes = self._queries(X, tasks)
        count = check_integer(self.n_neighbors, "n_neighbors")
        from_all = self._option("neighbors_from") == "all"
        by_distance = self._option("weights") == "distance"
        shares = np.empty((X.shape[0], len(self.classes_)))
        with threads(self.n_jobs) as workers:
            for task, samples in members(codes):
                voters = min(count, self._n_candidates(task, from_all))
                distances, found = self._nearest(
                    task, from_all, X[samples], voters, workers, by_distance
                )
                weights = inverse_distance_weights(distances) if by_distance else 1.0
                shares[samples] = vote_shares(self._labels[found], len(self.classes_), weights)
        return shares

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        tasks: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy of ``predict(X, tasks)`` against `y`, weighted by `sample_weight`."""
        return float(accuracy_score(y, self.predict(X, tasks), sample_weight=sample_weight))

    def kneighbors(
        self,
        X: MatrixLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        tasks: ArrayLike | None = None,
    ) -> tuple[Floats, Indices] | Indices:
        """Find each sample's nearest training samples, among those that `neighbors_from` names.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features), default=None
            The samples. None stands for the training samples, which do not find themselves.
        n_neighbors : int, default=None
            How many to find. None takes the estimator's `n_neighbors`.
        return_distance : bool, default=True
            Whether to return the distances too.
        tasks : array-like of shape (n_samples,) or a single id, default=None
            The tasks of X.

        Returns
        -------
        distances : ndarray of shape (n_samples, n_neighbors)
            Under the learned metric, nearest first. Only with `return_distance`.
        indices : ndarray of shape (n_samples, n_neighbors)
            Rows of the training data.
        """
        check_is_fitted(self, "tasks_")
        count = check_integer(
            self.n_neighbors if n_neighbors is None else n_neighbors, "n_neighbors"
        )
        sizes = np.diff(self._bounds)
        if X is not None:
            X, codes = self._queries(X, tasks)
        elif tasks is not None:
            raise ValueError("tasks was given without X.")
        else:
            codes = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(self._order)]
        from_all = self._option("neighbors_from") == "all"
        available = min(self._n_candidates(task, from_all) for task in np.unique(codes))
        available -= X is None
        if count > available:
            raise ValueError(f"n_neighbors={count}, but a task has only {available} to offer.")
        distances, indices = np.empty((len(codes), count)), np.empty((len(codes), count), np.int64)
        with threads(self.n_jobs) as workers:
            for task, samples in members(codes):
                queries = None if X is None else X[samples]
                distances[samples], found = self._nearest(
                    task, from_all, queries, count, workers, return_distance
                )
                indices[samples] = self._order[found]
        return (distances, indices) if return_distance else indices

    def get_mahalanobis_matrix(self, task: Any = None) -> Floats:
        """The matrix M for which a task's squared distance is ``(a - b) @ M @ (a - b)``.

        Parameters
        ----------
        task : number or str, default=None
            One of `tasks_`, or any id if `unseen_tasks` allows it. It may be left out if there
            is at most one.

        Returns
        -------
        M : ndarray of shape (n_features, n_features)
            The shared metric plus the task's; with `n_components`, the low-rank part of that
            sum which `transform` applies.
        """
        check_is_fitted(self, "tasks_")
        if np.ndim(task):
            raise ValueError(f"task must be a single id, got {task!r}.")
        return self._metric(self._codes(task, 1, self._allows_unseen())[0])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "tasks_")

    def _split(self, X: MatrixLike, tasks: Any, reset: bool) -> tuple[MatrixLike, Any]:
        """Check the columns of X, and return the features and the task ids."""
        check_sparse_structure(X, "X")
        if self.task_column is None:
            return validate_data(self, X, reset=reset, **FEATURE_FORMAT), tasks
        if tasks is not None:
            raise ValueError("Give the tasks either in task_column or as tasks=, not both.")
        table = validate_data(self, as_table(X), reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", None)
        X, tasks = split_column(table, column_position(self.task_column, names, table.shape[1]))
        return check_array(X, input_name="X", estimator=self, **FEATURE_FORMAT), tasks

    def _feature_names(self, features: Indices) -> NDArray[Any]:
        """Return the names of these features, or else their positions, among the columns of X."""
        names = getattr(self, "feature_names_in_", None)
        if self.task_column is not None:
            skipped = column_position(self.task_column, names, self.n_features_in_)
            features = features + (features >= skipped)
        return features if names is None else np.asarray(names[features])

    def _option(self, name: str) -> str:
        return check_choice(getattr(self, name), name, QUERY_OPTIONS[name])

    def _allows_unseen(self) -> bool:
        return self._option("unseen_tasks") != "raise"

    def _queries(
        self, X: MatrixLike, tasks: Any, voting: bool = True
    ) -> tuple[MatrixLike, Indices]:
        """Return the features, scaled as those of the fit were, and the tasks' codes."""
        check_is_fitted(self)
        X, tasks = self._split(X, tasks, reset=False)
        codes = self._codes(tasks, X.shape[0], not voting or self._allows_unseen())
        return divide_columns(X, self._deviations), codes

    def _codes(self, tasks: Any, n_samples: int, allow_unseen: bool) -> Indices:
        """Return each sample's position in `tasks_`, or the stand-in for an unseen task."""
        if tasks is None:
            if len(self.tasks_) > 1:
                raise ValueError(
                    f"This model was fitted on {len(self.tasks_)} tasks, {listing(self.tasks_)}, "
                    "and no task was given. Pass tasks=. scikit-learn's scorers and "
                    "cross_val_predict drop that argument: put the ids in X and set task_column, "
                    "or enable metadata routing and score with pdsolvers.TaskScorer."
                )
            return np.zeros(n_samples, np.int64)
        ids, codes = distinct_tasks(tasks, n_samples)
        positions = positions_in(self.tasks_, ids)
        unseen = positions < 0
        if unseen.any():
            positions[unseen] = self._stand_in(ids[unseen], allow_unseen)
        return positions[codes]

    def _stand_in(self, unseen: NDArray[Any], allowed: bool) -> int:
        """Return the code of the metric that these unseen tasks get."""
        mistyped = mistyped_task(self.tasks_, unseen)
        if not allowed:
            seen = f"the tasks {listing(self.tasks_)}" if len(self.tasks_) else "no tasks"
            cure = mistyped or (
                "Set unseen_tasks='mean' or unseen_tasks='shared' to let all training samples vote."
            )
            raise ValueError(f"Unseen tasks {listing(unseen)}: fit was given {seen}. {cure}")
        warn(mistyped)
        if self.unseen_tasks == "mean":
            return MEAN_METRIC
        part = self._measure_shared_part(None) if self._shared_part is None else self._shared_part
        warn(small_shared_metric(part))
        return SHARED_METRIC

    def _measure_shared_part(self, rows: Floats | None) -> float:
        shared, by_task = map(self._within_span, ("shared_metric_", "task_metrics_"))
        return shared_part(shared, by_task, rows)

    def _store_shared_part(self, rows: Floats, trial: LeaveOneOut) -> None:
        self._shared_part = self._measure_shared_part(rows)
        if self._shared_part < SMALL_PART:
            maps = map(self._linear_map, (SHARED_METRIC, MEAN_METRIC))
            shared, mean = (trial.mistakes(trial.split(rows @ each.T)) for each in maps)
            if not is_worse(shared, mean, CONVINCING):
                self._shared_part = 1.0
