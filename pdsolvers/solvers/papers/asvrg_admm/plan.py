"""The batches and step sizes of `asvrg_admm`, from the data."""

from dataclasses import dataclass

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.structures.split import SplitPenalty
from pdsolvers.solvers.common.norms import gram_norm
from pdsolvers.solvers.common.splitting import relative_steps

# The first momentum weight. The theory's bound on it then fixes the step.
FIRST_MOMENTUM = 1 / 3
# Rounded up, this gives the paper's two visits to each sample when all are alike.
MEAN_VISITS = 1.5


@dataclass(frozen=True)
class Plan:
    visits: Indices  # of each sample in an epoch
    batch_ends: Indices  # in the list of all visits
    steps: Floats  # eta, for each of the p + 1 coefficients
    batch_work: float  # in multiply-adds


def make_plan(
    problem: Problem, penalty: SplitPenalty | None, batch_size: int | None, rng: np.random.Generator
) -> Plan:
    data, relative = problem.data, relative_steps(problem, penalty)
    # Each weighted loss's smoothness. Visits in proportion put their mean in the largest's place.
    loads = data.weights * data.design.squared_norms(relative) / data.loss.gamma
    if not loads.any():
        loads = data.weights
    shares = loads / loads.sum() * np.count_nonzero(loads)
    visits = np.ceil(MEAN_VISITS * shares).astype(np.int64)
    total = int(visits.sum())
    norm = gram_norm(data.design, data.weights, relative, rng.normal(0.5, 1, (len(relative), 1)))
    smoothness = 1.1 * norm / data.loss.gamma + float((problem.ridge * relative).max())

    sample_work = 2 * data.design.row_length + 30
    step_work = 10 + problem.p * (1 if problem.l1 else 0.5)
    step_work += 2 * penalty.matrix.nnz if penalty else 0
    if batch_size is None:
        # The epochs needed grow as the root of  batch size / eta.
        sizes = np.geomspace(1, total, 64)
        times = (sample_work + step_work / sizes) * (sizes * smoothness + 2 * loads.sum()) ** 0.5
        batch_size = int(sizes[times.argmin()])
    n_batches = max(total // batch_size, 1)
    batch_ends = np.arange(1, n_batches + 1, dtype=np.int64) * total // n_batches

    # Condition (11), with the smoothness of the mean where the proof of Lemma 2 needs only that.
    variance = n_batches * (loads / np.maximum(visits, 1)).max()
    steps = relative / (smoothness + variance / (1 - FIRST_MOMENTUM))
    work = problem.n_outputs * (4 * step_work + total / n_batches * sample_work)
    return Plan(visits, batch_ends, steps, work)
