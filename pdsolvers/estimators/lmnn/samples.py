"""The training samples of a fitted MultiTaskLMNN, and the search among them."""

import numpy as np

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.estimators.lmnn.metrics import SHARED_METRIC, FittedMetrics, refit_needed
from pdsolvers.metric.lmnn import Training
from pdsolvers.metric.neighbors import nearest

# A distance below this share of the terms that it is computed from is the rounding error of zero.
COINCIDENT = 1e-12


class FittedSamples(FittedMetrics):
    """The training rows of MultiTaskLMNN, sorted by task: task t has _bounds[t]:_bounds[t + 1]."""

    _bounds: Indices
    _order: Indices  # the sorted rows' places in the training data
    _labels: Indices
    _centres: Floats
    _embedded: Floats  # each row around its task's centre, under its task's map
    # With several tasks: the rows in their given order, around the first task's centre.
    _rows: Floats | None = None
    _pooled: Floats | None = None  # old pickles have those under the shared map instead

    def _store_samples(self, training: Training, order: Indices, centres: Floats) -> None:
        rows, indptr = training.rows, training.indptr
        self._labels, self._bounds = training.labels, indptr
        self._order, self._centres, self._rows = order, centres, None
        vars(self).pop("_pooled", None)
        parts = enumerate(np.split(rows, indptr[1:-1]))
        self._embedded = np.vstack([part @ self._linear_map(task).T for task, part in parts])
        if len(centres) > 1:
            pooled = rows + np.repeat(centres - centres[0], np.diff(indptr), axis=0)
            self._rows = pooled[np.argsort(order)]

    def _searches_all(self, task: int, from_all: bool) -> bool:
        """Tell whether the search for a sample of this task goes beyond one task's rows."""
        return len(self._centres) > 1 and (from_all or task < 0)

    def _n_candidates(self, task: int, from_all: bool) -> int:
        sizes = np.diff(self._bounds)
        return int(sizes.sum() if self._searches_all(task, from_all) else sizes[max(task, 0)])

    def _nearest(
        self,
        task: int,
        from_all: bool,
        X: MatrixLike | None,
        count: int,
        workers: Workers,
        whole_distances: bool,
    ) -> tuple[Floats, Indices]:
        """Return the distances to the nearest training rows, and their sorted positions.

        Without X, the task's own rows are the queries. Only `whole_distances` include the way
        from a query to the span, which is the same for all its neighbours.
        """
        if self._searches_all(task, from_all):
            rows, centre = self._all_embedded(task), self._centres[0]
            positions = np.argsort(self._order)
        else:
            task = max(task, 0)
            start, stop = self._bounds[task : task + 2]
            rows, centre = self._embedded[start:stop], self._centres[task]
            positions = np.arange(start, stop)
        if X is None:
            start, stop = self._bounds[task : task + 2]
            (own,) = np.nonzero((start <= positions) & (positions < stop))
            distances, found = nearest(rows, rows[own], count, workers, own)
            return distances, positions[found]
        offsets, linear_map = self._locate(X) - centre, self._linear_map(task)
        distances, found = nearest(rows, offsets @ linear_map.T, count, workers)
        if whole_distances:
            distances = self._completed(distances, X, offsets, centre, linear_map)
        return distances, positions[found]

    def _completed(
        self, distances: Floats, X: MatrixLike, offsets: Floats, centre: Floats, linear_map: Floats
    ) -> Floats:
        """Return the distances with the part outside the span.

        A training row is at zero from itself.
        """
        sizes = np.abs(offsets)
        if span := self._span:
            sizes += np.abs(centre)  # the coordinates were rounded before they were centred
            if self._outside:
                distances = np.hypot(distances, self._outside * span.distances(X)[:, None])
        rounding = COINCIDENT * sizes @ np.linalg.norm(linear_map, axis=0)
        return np.where(distances > rounding[:, None], distances, 0.0)

    def _all_embedded(self, task: int) -> Floats:
        """Return all rows under one task's map, in their given order, which decides ties."""
        linear_map = self._linear_map(task)
        if self._rows is not None:
            return self._rows @ linear_map.T
        if task == SHARED_METRIC and self._pooled is not None:
            return self._pooled
        raise refit_needed("neighbors_from='all'" if task >= 0 else "unseen_tasks='shared'")
