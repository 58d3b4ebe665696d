"""Multi-task LMNN: find neighbours, solve problem (33) of Yu, Lin and Yang, and repeat.

Task t has the metric M_0 + M_t. The margin z_i of triplet i is the squared distance to its impostor
minus that to its target, which is sum_j <D_ij, M_j>. C_j is the mean outer product of the
differences to targets that M_j measures. With the smooth hinge loss and n triplets:

Primal:  mean_i loss(z_i) + pull sum_j <C_j, M_j> + l2_shared / 2 |M_0 - I|^2
         + sum_t l2_task_t / 2 |M_t|^2,  over positive semidefinite M_j.
Dual:    - mean_i (theta_i + theta_i^2 / 2) + l2_shared / 2 (|I|^2 - |[I - G_0 / l2_shared]_+|^2)
         - sum_t |[-G_t]_+|^2 / (2 l2_task_t),  over -1 <= theta_i <= 0,
         where G_j = pull C_j + mean_i theta_i D_ij, and [.]_+ drops negative eigenvalues.

That is a `BlockProblem`. The gap certifies each round for its own triplets.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.embedding import square_root
from pdsolvers.metric.frames import Frame
from pdsolvers.metric.margins import Margins
from pdsolvers.metric.neighbors import nearest_by_label
from pdsolvers.metric.problem import BlockPoint, BlockProblem
from pdsolvers.metric.solve import Method, solve
from pdsolvers.metric.triplets import Triplets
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
    n_distant: int  # how many of the impostors are distant ones
    n_rounds: int
    l2_shared: float
    l2_task: Floats  # for each task
    pull: float
    scale: bool


@dataclass(frozen=True)
class Training:
    """Rows sorted by task and centred within it; task t has indptr[t]:indptr[t + 1]."""

    rows: Floats
    labels: Indices
    indptr: Indices


@dataclass(frozen=True)
class Metrics:
    """The result of a round, for rows divided by the unit."""

    matrices: Floats  # (n_blocks, d, d), with the shared one first
    theta: Floats | None = None  # the triplets' duals


@dataclass(frozen=True)
class Learned:
    rounds: list[Metrics]
    reports: list[Report]
    unit: float
    n_triplets: int


def learn_metrics(
    training: Training,
    model: Model,
    method: Method,
    settings: Settings,
    workers: Workers,
    warm: list[Metrics],
) -> Learned:
    """Solve one problem per round, each on the neighbours under the metrics of the last.

    `warm` holds a start for each of the first few rounds; the rest start from the round before.
    """
    parts = np.split(training.rows, training.indptr[1:-1])
    labels = np.split(training.labels, training.indptr[1:-1])
    triplets = _find_triplets(parts, labels, model, workers)
    unit = _typical_distance(triplets, parts) if model.scale else 1.0
    frames = [Frame.around(training.rows, prior=1.0)]
    if len(parts) > 1:
        frames += [Frame.around(rows, prior=0.0) for rows in parts]
    parts = [
        rows @ frame.axes / unit for rows, frame in zip(parts, frames[-len(parts) :], strict=True)
    ]
    rounds: list[Metrics] = []
    reports = []
    for index in range(model.n_rounds):
        margins = Margins(triplets, parts, frames, workers)
        start = None
        if index < len(warm):
            start = BlockPoint(margins.restrict(warm[index].matrices), warm[index].theta)
        elif rounds:
            start = BlockPoint(margins.restrict(rounds[-1].matrices))
        point, report = solve(_problem(margins, model), method, settings, start)
        rounds.append(Metrics(margins.expand(point.blocks), point.theta))
        reports.append(report)
        if index + 1 < model.n_rounds:
            parts, frames = margins.task_rows, margins.frames
            triplets = _find_triplets(_embed(margins, point.blocks), labels, model, workers)
    return Learned(rounds, reports, unit, triplets.n)


def _find_triplets(
    parts: Iterable[Floats], labels: list[Indices], model: Model, workers: Workers
) -> Triplets:
    counts = model.n_targets, model.n_impostors
    tasks = zip(parts, labels, strict=True)
    return Triplets([nearest_by_label(*task, *counts, workers, model.n_distant) for task in tasks])


def _embed(margins: Margins, blocks: Floats) -> Iterator[Floats]:
    for task, rows in enumerate(margins.task_rows):
        metric = margins.task_metric(blocks, task)
        floor = TIE_BREAKER * (metric.diagonal().mean() or 1.0)
        yield rows @ square_root(metric + floor * np.eye(len(metric)))


def _typical_distance(triplets: Triplets, parts: list[Floats]) -> float:
    """Return the root mean square distance to a target, or to an impostor if that is about zero."""
    squares = np.empty(len(triplets.pairs))
    for task, rows in enumerate(parts):
        triplets.measure(task, rows, np.eye(rows.shape[1]), squares)
    if not squares.any():
        return 1.0
    near, far = squares[triplets.is_target].mean(), squares[~triplets.is_target].mean()
    return sqrt(near if near > 1e-12 * far else far)


def _problem(margins: Margins, model: Model) -> BlockProblem:
    priors = np.array([frame.prior for frame in margins.frames])
    return BlockProblem(
        margins,
        make_loss("smooth_hinge"),
        y=np.ones(margins.n),
        linear=model.pull * margins.target_scatter,
        l2=np.append(model.l2_shared, model.l2_task)[: len(priors)],
        centre=priors,
        workers=margins.workers,
    )
