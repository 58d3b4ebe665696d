"""Large margin nearest neighbours, for one task or many."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_choice, check_flag, check_integer, check_real
from pdsolvers._validation.targets import check_target, find_classes
from pdsolvers.estimators.fitting import fitting, offered_to
from pdsolvers.estimators.lmnn.advice import ZERO_METRIC, harmful_metric, unequal_units, warn
from pdsolvers.estimators.lmnn.neighbors import QUERY_OPTIONS, TaskNeighbors
from pdsolvers.estimators.lmnn.tasks import distinct_tasks, per_task, positions_in
from pdsolvers.metric.embedding import linear_maps, square_root
from pdsolvers.metric.frames import congruent
from pdsolvers.metric.lmnn import Learned, Metrics, Model, Training, learn_metrics
from pdsolvers.metric.memory import check_memory
from pdsolvers.metric.solve import choose_method
from pdsolvers.metric.span import Differences, Span, dense
from pdsolvers.metric.units import (
    check_column_ranges,
    check_range,
    divide_columns,
    standard_deviations,
)
from pdsolvers.metric.votes import LeaveOneOut
from pdsolvers.solvers.base import Solver
from pdsolvers.solvers.driver import Settings, warn_if_uncertified

# Within this relative gap, a metric's faults are those of the objective.
NEAR_OPTIMUM = 0.01


class MultiTaskLMNN(TaskNeighbors):
    """Nearest neighbours under learned Mahalanobis metrics: a shared one, plus one per task.

    Task t measures squared distances with ``M0 + Mt``. These positive semidefinite matrices
    minimise::

        mean over triplets of smooth_hinge(d(u, impostor) - d(u, target))
        + pull * mean over pairs of d(u, target)
        + l2_shared / 2 * |M0 - I|^2 + sum over t of l2_task[t] / 2 * |Mt|^2

    A sample's targets are its nearest neighbours of the same class and its impostors near ones
    of other classes, both within its task. Without tasks, or with one, there is only ``M0``.
    Read more in :doc:`/metric`.

    Parameters
    ----------
    n_neighbors : int, default=3
        The neighbours that vote in `predict`.
    weights : {"uniform", "distance"}, default="uniform"
        With "distance", a vote counts by the inverse of the learned distance. If some neighbours
        are at the distance zero, only they vote.
    neighbors_from : {"task", "all"}, default="task"
        Whether a sample's neighbours come from its own task or from all tasks. Its own task's
        metric measures the distances in both cases. "all" presumes that tasks share their labels.
    n_targets : int, default=None
        Targets per sample. None means ``n_neighbors + 2``.
    n_impostors : int, default=6
        Impostors per sample.
    impostors : {"mixed", "nearest"}, default="mixed"
        With "mixed", half of the impostors, rounded down, are the nearest beyond twice the
        squared distance of the farthest target. They keep the metric from shrinking to zero
        where classes overlap.
    l2_shared : float, default=3e-5
        Draws the shared metric towards the Euclidean one. Must be positive.
    l2_task : float, dict or array-like of shape (n_tasks,), default=3e-4
        Draws each task's metric towards the shared one. Must be positive. A dict or a pandas
        Series has a value for each task id, and an array has them in the order of `tasks_`.
    pull : float, default=0.03
        The weight of the distances to targets.
    n_rounds : int, default=2
        Each round after the first finds targets and impostors again, under the metric learned
        so far, and solves the problem that they define.
    scale : bool or "features", default=True
        Divide X by the root mean square distance to a target before learning, so that the margin
        and the penalties do not depend on the unit of X. "features" first divides each feature by
        its standard deviation, so that their separate units do not matter either.
    n_components : int, default=None
        The dimension of the embedding that `transform` returns and in which neighbours are
        found. None keeps every dimension.
    task_column : int or str, default=None
        The position or name of the column of X that holds the task ids. It is not a feature.
    unseen_tasks : {"raise", "shared", "mean"}, default="raise"
        What `predict` and `kneighbors` do with a task that `fit` has not seen. They can search
        all training samples under ``M0`` ("shared"), or under ``M0`` plus the mean of the ``Mt``
        ("mean"), which is the safer choice.
    solver : {"auto", "accelerated", "dspdc", "spdc"}, DSPDC or SPDC, default="auto"
        "auto" is "accelerated", and changes to "dspdc" in a round that takes over 200 passes.
    tol : float, default=1e-4
        A round stops when its duality gap is at most ``tol`` times its objective.
    max_iter : int, default=5000
        The limit on passes over the triplets in each round.
    warm_start : bool, default=False
        Start each round from that round's metrics in the previous fit.
    random_state : int, RandomState or Generator, default=None
        Seeds the sampling of "dspdc" and "spdc". With "auto", None is a fixed seed.
    verbose : int, default=0
        Show progress if positive.
    n_jobs : int, default=None
        Threads for the neighbour search and for the work on separate tasks.

    Attributes
    ----------
    shared_metric_ : ndarray of shape (n_features, n_features)
        ``M0 / outer(scale_, scale_)``, which applies to X as it is given. For wide data, this and
        the other three matrix attributes are built anew on each access.
    task_metrics_ : ndarray of shape (n_tasks, n_features, n_features)
        ``Mt / outer(scale_, scale_)``, in the order of `tasks_`.
    tasks_ : ndarray of shape (n_tasks,)
        The sorted task ids; empty after a fit without tasks.
    components_ : ndarray of shape (n_components, n_features)
        The linear map of the shared metric.
    task_components_ : ndarray of shape (n_tasks, n_components, n_features)
        The linear map of each task.
    scale_ : float or ndarray of shape (n_features,)
        What X was divided by: with ``scale="features"``, a number for each feature.
    classes_ : ndarray of shape (n_classes,)
        The labels of all tasks.
    n_triplets_ : int
        The number of triplets in a round.
    objective_ : float
        The objective of the last round.
    dual_gap_ : float
        An upper bound on the excess of `objective_` over its minimum.
    n_iter_ : int
        The passes of all rounds.
    solver_ : str
        The method that finished, or "none" if there are no triplets.
    history_ : structured ndarray
        The ``time``, ``objective``, ``gap`` and ``n_iter`` at each check. ``output`` is the round.
    n_features_in_ : int
        The number of columns of X, the task column included.
    feature_names_in_ : ndarray of shape (n_columns,)
        Their names, if X had any.

    See Also
    --------
    TaskScorer : Carries ``tasks=`` through a parameter search.

    References
    ----------
    Parameswaran and Weinberger, "Large Margin Multi-Task Metric Learning", NIPS 2010.

    Yu, Lin and Yang, "Doubly Stochastic Primal-Dual Coordinate Method for Bilinear
    Saddle-Point Problem", arXiv:1508.03390.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import MultiTaskLMNN
    >>> X, y = load_iris(return_X_y=True)
    >>> garden = ["north", "south"] * 75
    >>> model = MultiTaskLMNN(n_components=2).fit(X, y, tasks=garden)
    >>> model.predict(X[[0, 50, 100]], tasks="north")
    array([0, 1, 2])
    >>> model.transform(X, tasks=garden).shape
    (150, 2)
    """

    __metadata_request__fit: ClassVar = {"tasks": True}
    __metadata_request__predict: ClassVar = {"tasks": True}
    __metadata_request__predict_proba: ClassVar = {"tasks": True}
    __metadata_request__score: ClassVar = {"tasks": True}
    __metadata_request__transform: ClassVar = {"tasks": True}

    def __init__(
        self,
        n_neighbors: int = 3,
        *,
        weights: str = "uniform",
        neighbors_from: str = "task",
        n_targets: int | None = None,
        n_impostors: int = 6,
        impostors: str = "mixed",
        l2_shared: float = 3e-5,
        l2_task: float | Mapping[Any, float] | ArrayLike = 3e-4,
        pull: float = 0.03,
        n_rounds: int = 2,
        scale: bool | str = True,
        n_components: int | None = None,
        task_column: int | str | None = None,
        unseen_tasks: str = "raise",
        solver: str | Solver = "auto",
        tol: float = 1e-4,
        max_iter: int = 5000,
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.neighbors_from = neighbors_from
        self.n_targets = n_targets
        self.n_impostors = n_impostors
        self.impostors = impostors
        self.l2_shared = l2_shared
        self.l2_task = l2_task
        self.pull = pull
        self.n_rounds = n_rounds
        self.scale = scale
        self.n_components = n_components
        self.task_column = task_column
        self.unseen_tasks = unseen_tasks
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def fit(self, X: MatrixLike, y: ArrayLike, tasks: ArrayLike | None = None) -> Self:
        """Learn the metrics.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training samples. Sparse data is made dense only within the span of their
            differences.
        y : array-like of shape (n_samples,)
            Their labels. Tasks need not share any.
        tasks : array-like of shape (n_samples,), default=None
            Their task ids, numbers or strings, unless `task_column` is set.

        Returns
        -------
        self : MultiTaskLMNN
            The fitted estimator.
        """
        with fitting(self) as workers:
            learned, advice = self._fit(X, y, tasks, workers)
        _warn_if_uncertified(learned)
        warn(*advice)
        return self

    def fit_transform(self, X: MatrixLike, y: ArrayLike, tasks: ArrayLike | None = None) -> Floats:
        """Learn the metrics and embed X. The arguments are those of `fit`."""
        return self.fit(X, y, tasks).transform(X, tasks)

    def _fit(
        self, X: MatrixLike, y: Any, tasks: Any, workers: Workers
    ) -> tuple[Learned, list[str]]:
        for name in QUERY_OPTIONS:  # a bad value should fail here, and not in predict
            self._option(name)
        settings = Settings(self.tol, self.max_iter, self.verbose)
        method = choose_method(self.solver, self.random_state)
        X, tasks = self._split(X, tasks, reset=True)
        n, size = X.shape
        y = check_target(y, n)
        classes = find_classes(y)
        if (
            self.n_components is not None
            and check_integer(self.n_components, "n_components") > size
        ):
            raise ValueError(f"n_components={self.n_components} exceeds the {size} features of X.")
        ids, codes = (np.empty(0), np.zeros(n, int)) if tasks is None else distinct_tasks(tasks, n)
        model = self._model(ids)
        n_blocks = 1 + len(ids) if len(ids) > 1 else 1
        n_triplets = n * min(model.n_targets, n) * min(model.n_impostors, n)
        deviations = None
        if self.scale == "features":
            check_column_ranges(X)
            deviations = standard_deviations(X)
        X = divide_columns(X, deviations)
        check_range(X, model.scale)
        coordinates, span = self._coordinates(X, n_blocks, n_triplets)

        order = np.argsort(codes, kind="stable")
        indptr = np.append(0, np.bincount(codes).cumsum())
        rows, centres = _centred(coordinates[order], indptr)
        training = Training(rows, np.searchsorted(classes, y)[order], indptr)
        trial = LeaveOneOut(training.labels, indptr, self.n_neighbors, workers)
        units = unequal_units(X, order, trial, self._feature_names) if deviations is None else ""
        warm = self._warm_points(ids, n_blocks, span, size)
        learned = learn_metrics(training, model, method, settings, workers, warm)
        self._store_scale(learned.unit, deviations)
        self._store_metrics(learned, training, len(ids), span)
        self._store_samples(training, order, centres)
        self._store_shared_part(rows, trial)
        self.classes_, self.tasks_ = classes, ids
        self._store_reports(learned)
        return learned, [units, self._collapse(learned, rows, trial)]

    def _coordinates(
        self, X: MatrixLike, n_blocks: int, n_triplets: int
    ) -> tuple[MatrixLike, Span | None]:
        """Return X within the span of its differences if that is narrow, and otherwise X itself."""
        n, size = X.shape
        differences = Differences(X, least=int(self.n_components or 1))
        rank = differences.rank_bound if differences.is_narrow else size
        check_memory(n_blocks, rank, 5 * n * rank + 10 * n_triplets)
        span = differences.span() if differences.is_narrow else None
        return span.project(differences.rows) if span else X, span

    def _collapse(self, learned: Learned, rows: Floats, trial: LeaveOneOut) -> str:
        """Return a warning if the metric has lost directions that tell classes apart."""
        blocks = learned.rounds[-1].matrices
        stalled = any(report.complaint for report in learned.reports)
        if not blocks.any():
            return "" if stalled else ZERO_METRIC
        if stalled and self.dual_gap_ > NEAR_OPTIMUM * self.objective_:
            return ""  # the solver is to blame, and has its own warning
        parts, embedded = trial.split(rows), trial.split(self._embedded)
        if self.n_components is not None:  # what that leaves out is no fault of the metric
            metrics = blocks[0] + blocks[1:] if len(blocks) > 1 else blocks
            embedded = [part @ square_root(each) for part, each in zip(parts, metrics, strict=True)]
        return harmful_metric(parts, embedded, trial)

    def _model(self, task_ids: NDArray[Any]) -> Model:
        n_neighbors = check_integer(self.n_neighbors, "n_neighbors")
        n_targets = n_neighbors + 2 if self.n_targets is None else self.n_targets
        n_impostors = check_integer(self.n_impostors, "n_impostors")
        mixed = check_choice(self.impostors, "impostors", ("mixed", "nearest")) == "mixed"
        return Model(
            n_targets=check_integer(n_targets, "n_targets"),
            n_impostors=n_impostors,
            n_distant=n_impostors // 2 if mixed else 0,
            n_rounds=check_integer(self.n_rounds, "n_rounds"),
            l2_shared=check_real(self.l2_shared, "l2_shared", strict=True),
            l2_task=per_task(self.l2_task, "l2_task", task_ids),
            pull=check_real(self.pull, "pull"),
            scale=_is_scaled(self.scale),
        )

    def _warm_points(
        self, ids: NDArray[Any], n_blocks: int, span: Span | None, size: int
    ) -> list[Metrics]:
        """Return the previous fit's metrics after each round, rearranged for the tasks `ids`."""
        warm = check_flag(self.warm_start, "warm_start") and hasattr(self, "tasks_")
        if (source := self if warm else offered_to(self)) is None:
            return []
        previous, old_span = source._round_blocks, source._span
        if (len(old_span.origin) if old_span else previous.shape[-1]) != size:
            return []
        if span or old_span:
            previous = _moved(
                previous, (old_span or Span.whole(size)).overlap(span or Span.whole(size))
            )
        blocks = np.zeros((len(previous), n_blocks, *previous.shape[2:]))
        blocks[:, 0] = previous[:, 0]
        if n_blocks > 1 and len(source.tasks_) > 1:
            positions = positions_in(source.tasks_, ids)
            (known,) = np.nonzero(positions >= 0)
            blocks[:, 1 + known] = previous[:, 1 + positions[known]]
        return list(map(Metrics, blocks, self._round_duals if warm else [None] * len(blocks)))

    def _store_metrics(
        self, learned: Learned, training: Training, n_tasks: int, span: Span | None
    ) -> None:
        metrics = learned.rounds[-1].matrices / learned.unit**2
        shared = metrics[0]
        by_task = metrics[1:] if n_tasks > 1 else np.zeros((n_tasks, *shared.shape))
        maps = linear_maps(shared, by_task, training.rows, training.indptr, self.n_components, span)
        self._mean_map = maps[2]
        self._store_matrices(
            span,
            1 / learned.unit if self.n_components is None else 0.0,
            shared_metric_=shared,
            task_metrics_=by_task,
            components_=maps[0],
            task_components_=maps[1],
        )
        self._round_blocks = np.array([point.matrices for point in learned.rounds])
        # A number per triplet is too much to keep unasked.
        self._round_duals = [point.theta if self.warm_start else None for point in learned.rounds]

    def _store_reports(self, learned: Learned) -> None:
        last = learned.reports[-1]
        self.objective_, self.dual_gap_ = last.verdict.objective, last.verdict.gap
        self.n_iter_ = sum(report.n_iter for report in learned.reports)
        self.solver_, self.n_triplets_ = last.method, learned.n_triplets
        histories = [report.history.copy() for report in learned.reports]
        for index in range(1, len(histories)):
            histories[index]["output"] = index
            for field in ("time", "n_iter"):
                histories[index][field] += histories[index - 1][field][-1]
        self.history_ = np.concatenate(histories)


def _warn_if_uncertified(learned: Learned) -> None:
    for index, report in reversed(list(enumerate(learned.reports, 1))):
        if report.complaint:
            where = f"In round {index}, " if len(learned.reports) > 1 else ""
            warn_if_uncertified([replace(report, complaint=where + report.complaint)], 4)
            return


def _is_scaled(scale: Any) -> bool:
    if isinstance(scale, bool | np.bool_) or (isinstance(scale, str) and scale == "features"):
        return bool(scale)
    error = ValueError if isinstance(scale, str) else TypeError
    raise error(f"scale must be True, False or 'features', got {scale!r}.")


def _centred(X: MatrixLike, indptr: Indices) -> tuple[Floats, Floats]:
    """Subtract each task's mean from a private copy of X, and return both."""
    rows = np.ascontiguousarray(dense(X))
    centres = np.add.reduceat(rows, indptr[:-1]) / np.diff(indptr)[:, None]
    for part, centre in zip(np.split(rows, indptr[1:-1]), centres, strict=True):
        part -= centre
    return rows, centres


def _moved(round_blocks: Floats, overlap: Floats) -> Floats:
    """Return the metrics in other coordinates.

    Where the old ones do not reach, they are the priors.
    """
    moved = np.array([[congruent(block, overlap) for block in blocks] for blocks in round_blocks])
    moved[:, 0] += np.eye(len(overlap)) - overlap @ overlap.T
    return moved
