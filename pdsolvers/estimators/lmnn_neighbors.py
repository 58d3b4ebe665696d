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

from pdsolvers._threads import Workers, threads
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_choice, check_integer
from pdsolvers._validation.sparse import check_sparse_structure
from pdsolvers.estimators.lmnn_metrics import FittedMetrics
from pdsolvers.estimators.lmnn_tasks import (
    as_table,
    column_position,
    distinct_tasks,
    listing,
    members,
    positions_in,
    split_column,
)
from pdsolvers.metric.neighbors import nearest

FEATURE_FORMAT: dict[str, Any] = {"dtype": np.float64, "accept_sparse": "csr"}


class TaskNeighbors(
    FittedMetrics, ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """The training rows are kept sorted by task: task t has _bounds[t]:_bounds[t + 1]."""

    n_neighbors: int
    task_column: int | str | None
    n_jobs: int | None
    unseen_tasks = "raise"  # for a model that was pickled without it
    classes_: NDArray[Any]
    tasks_: NDArray[Any]
    _bounds: Indices
    _order: Indices  # the sorted rows' places in the training data
    _labels: Indices
    _centres: Floats
    _embedded: Floats
    # With several tasks: the training rows in their given order, around the first task's centre,
    # under the shared map.
    _pooled: Floats | None = None

    def transform(self, X: MatrixLike, tasks: ArrayLike | None = None) -> Floats:
        """Map samples to a space in which their task's metric is the Euclidean one.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        tasks : array-like of shape (n_samples,) or a single id, default=None
            Their tasks. One that `fit` has not seen gets the shared metric.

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
        """The most frequent label among each sample's neighbours in its task.

        The arguments are those of `predict_proba`. A tie goes to the first of `classes_`.
        """
        best = self.predict_proba(X, tasks).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: MatrixLike, tasks: ArrayLike | None = None) -> Floats:
        """Each label's share among a sample's neighbours in its task.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        tasks : array-like of shape (n_samples,) or a single id, default=None
            Their tasks. `unseen_tasks` says what happens to one that `fit` has not seen.

        Returns
        -------
        shares : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`. In a task smaller than `n_neighbors`, all samples vote.
        """
        X, codes = self._queries(X, tasks)
        count = check_integer(self.n_neighbors, "n_neighbors")
        votes = np.zeros((X.shape[0], len(self.classes_)))
        available = self._voters()
        with threads(self.n_jobs) as workers:
            for task, samples in members(codes):
                voters = min(count, available[task])
                for neighbour in self._nearest(task, X[samples], voters, workers)[1].T:
                    votes[samples, self._labels[neighbour]] += 1
        return votes / votes.sum(axis=1, keepdims=True)

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        tasks: ArrayLike | None = None,
    ) -> float:
        """The accuracy of ``predict(X, tasks)`` against `y`, weighted by `sample_weight`."""
        return float(accuracy_score(y, self.predict(X, tasks), sample_weight=sample_weight))

    def kneighbors(
        self,
        X: MatrixLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        tasks: ArrayLike | None = None,
    ) -> tuple[Floats, Indices] | Indices:
        """Find each sample's nearest training samples within its task.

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
        available = self._voters()[codes].min() - (X is None)
        if count > available:
            raise ValueError(f"n_neighbors={count}, but a task has only {available} to offer.")
        distances, indices = np.empty((len(codes), count)), np.empty((len(codes), count), np.int64)
        with threads(self.n_jobs) as workers:
            for task, samples in members(codes):
                queries = None if X is None else X[samples]
                distances[samples], found = self._nearest(task, queries, count, workers)
                indices[samples] = self._order[found]
        if not return_distance:
            return indices
        if X is not None and (span := self._span) and self._outside:
            distances = np.hypot(distances, self._outside * span.distances(X)[:, None])
        return distances, indices

    def get_mahalanobis_matrix(self, task: Any = None) -> Floats:
        """The matrix M for which a task's squared distance is ``(a - b) @ M @ (a - b)``.

        Parameters
        ----------
        task : number or str, default=None
            One of `tasks_`, or any id with ``unseen_tasks="shared"``. It may be left out if
            there is at most one.

        Returns
        -------
        M : ndarray of shape (n_features, n_features)
            The shared metric plus the task's; with `n_components`, the low-rank part of that
            sum which `transform` applies.
        """
        check_is_fitted(self, "tasks_")
        if np.ndim(task):
            raise ValueError(f"task must be a single id, got {task!r}.")
        return self._metric(self._codes(task, 1, self._shares_with_unseen())[0])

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

    def _shares_with_unseen(self) -> bool:
        return check_choice(self.unseen_tasks, "unseen_tasks", ("raise", "shared")) == "shared"

    def _queries(
        self, X: MatrixLike, tasks: Any, voting: bool = True
    ) -> tuple[MatrixLike, Indices]:
        check_is_fitted(self)
        X, tasks = self._split(X, tasks, reset=False)
        return X, self._codes(tasks, X.shape[0], not voting or self._shares_with_unseen())

    def _codes(self, tasks: Any, n_samples: int, allow_unseen: bool) -> Indices:
        """Each sample's position in `tasks_`, or -1 for an unseen task."""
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
        if not allow_unseen and (positions < 0).any():
            seen = f"the tasks {listing(self.tasks_)}" if len(self.tasks_) else "no tasks"
            raise ValueError(
                f"Unseen tasks {listing(ids[positions < 0])}: fit was given {seen}. Set "
                "unseen_tasks='shared' to let all training samples vote under the shared metric."
            )
        return positions[codes]

    def _voters(self) -> Indices:
        """The number of training rows of each task, and last that of an unseen one."""
        return np.append(np.diff(self._bounds), self._bounds[-1])

    def _nearest(
        self, task: int, X: MatrixLike | None, count: int, workers: Workers
    ) -> tuple[Floats, Indices]:
        """Distances to the nearest training rows, and their positions when sorted by task."""
        if len(self.tasks_) <= 1:
            task = 0
        queries = None
        if X is not None:
            queries = (self._locate(X) - self._centres[max(task, 0)]) @ self._linear_map(task).T
        if task >= 0:
            start, stop = self._bounds[task : task + 2]
            distances, found = nearest(self._embedded[start:stop], queries, count, workers)
            return distances, start + found
        if self._pooled is None:
            raise ValueError(
                "This model was saved by a release without unseen_tasks='shared'. Fit it again."
            )
        distances, found = nearest(self._pooled, queries, count, workers)
        return distances, np.argsort(self._order)[found]
