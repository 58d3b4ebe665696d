"""Multi-task LMNN: find neighbours, solve problem (33) of Yu, Lin and Yang, and repeat."""

from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

import numpy as np

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.embedding import square_root
from pdsolvers.metric.neighbors import nearest_by_label
from pdsolvers.metric.problem import BlockPoint, BlockProblem
from pdsolvers.metric.solve import Method, solve
from pdsolvers.metric.triplets import Triplets, task_metric
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.solvers.driver import Report, Settings

# Added to a learned metric in the search for neighbours: where it sees no difference between
# two rows, the Euclidean distance decides.
TIE_BREAKER = 1e-8


@dataclass(frozen=True)
class Model:
    """The arguments of MultiTaskLMNN that define its objective."""

    n_targets: int
    n_impostors: int
    n_distant: int  # of the impostors
    n_rounds: int
    l2_shared: float
    l2_task: float
    pull: float
    scale: bool


@dataclass(frozen=True)
class Training:
    """Rows sorted by task and centred within it; task t has bounds[t]:bounds[t + 1]."""

    rows: Floats
    labels: Indices
    bounds: Indices


@dataclass(frozen=True)
class Learned:
    points: list[BlockPoint]  # after each round, for rows divided by `unit`
    reports: list[Report]
    unit: float
    n_triplets: int


def learn_metrics(
    training: Training,
    model: Model,
    method: Method,
    settings: Settings,
    workers: Workers,
    warm: list[BlockPoint],
) -> Learned:
    """`warm` holds a start for each of the first few rounds; the rest follow on from those."""
    neighbours = _find_neighbours(training, None, model, workers)
    unit = 1.0
    if model.scale:
        unit = _typical_distance(Triplets(training.rows, training.bounds, neighbours, workers))
        training = Training(training.rows / unit, training.labels, training.bounds)
    solutions: list[BlockPoint] = []
    reports = []
    for index in range(model.n_rounds):
        previous = BlockPoint(solutions[-1].blocks) if solutions else None
        if previous is not None:
            neighbours = _find_neighbours(training, previous.blocks, model, workers)
        triplets = Triplets(training.rows, training.bounds, neighbours, workers)
        start = warm[index] if index < len(warm) else previous
        point, report = solve(_problem(triplets, model), method, settings, start)
        solutions.append(point)
        reports.append(report)
    return Learned(solutions, reports, unit, triplets.n)


def _find_neighbours(
    training: Training, blocks: Floats | None, model: Model, workers: Workers
) -> list[tuple[Indices, Indices]]:
    found = []
    for task, (start, stop) in enumerate(pairwise(training.bounds)):
        rows, labels = training.rows[start:stop], training.labels[start:stop]
        if blocks is not None:
            metric = task_metric(blocks, task)
            floor = TIE_BREAKER * (metric.diagonal().mean() or 1.0)
            rows = rows @ square_root(metric + floor * np.eye(len(metric)))
        counts = model.n_targets, model.n_impostors
        found.append(nearest_by_label(rows, labels, *counts, workers, model.n_distant))
    return found


def _typical_distance(triplets: Triplets) -> float:
    """The root mean square distance to a target; to an impostor if targets are duplicates."""
    squares = triplets.pair_distances(np.eye(triplets.rows.shape[1])[None])
    if not squares.any():
        return 1.0
    near, far = squares[triplets.is_target].mean(), squares[~triplets.is_target].mean()
    return sqrt(near if near > 1e-12 * far else far)


def _problem(triplets: Triplets, model: Model) -> BlockProblem:
    shared = np.arange(triplets.n_blocks) == 0
    return BlockProblem(
        triplets,
        make_loss("smooth_hinge"),
        y=np.ones(triplets.n),
        linear=model.pull * triplets.target_scatter,
        l2=np.where(shared, model.l2_shared, model.l2_task),
        centre=shared.astype(np.float64),
        workers=triplets.workers,
    )
