"""The batches and step sizes of `asvrg_admm`, from the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdsolvers._kernels.methods import shuffled
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.structures.split import SplitPenalty
from pdsolvers.solvers.common.norms import gram_norm
from pdsolvers.solvers.common.splitting import relative_steps

# The momentum weight starts here, and the paper's condition (11) then fixes the step size.
FIRST_MOMENTUM = 1 / 3
# Rounded up, this gives the paper's two visits to each sample when all are alike.
MEAN_VISITS = 1.5


@dataclass(frozen=True)
class Options:
    """The checked parameters of `ASVRGADMM`."""

    accelerated: bool
    schedule: str
    restart: bool
    batch_size: int | None
    m: int | None
    eta: float | None
    beta: float | None
    gamma: float | None
    published: bool


@dataclass(frozen=True)
class Plan:
    draw: Callable[[], Indices]  # returns the list of all visits in a new epoch
    visits: Floats  # the visits that each sample expects in an epoch; 1 if it has none
    batch_ends: Indices  # where each batch ends in the list of visits
    steps: Floats  # eta, for each of the p + 1 coefficients
    momentum: float  # the first theta
    batch_work: float  # the multiply-adds of a batch


def _work(problem: Problem, penalty: SplitPenalty | None) -> tuple[float, float]:
    """Return the costs of one sample, and of the rest of a step."""
    step_work = 10 + problem.p * (1 if problem.has_l1_dual else 0.5)
    step_work += 2 * penalty.matrix.nnz if penalty else 0
    return 2 * problem.data.design.row_length + 30, step_work


def batch_work(problem: Problem, penalty: SplitPenalty | None, size: float) -> float:
    sample_work, step_work = _work(problem, penalty)
    return problem.n_outputs * (4 * step_work + size * sample_work)


def make_plan(
    problem: Problem, penalty: SplitPenalty | None, options: Options, rng: np.random.Generator
) -> Plan:
    """Return shuffled visits in proportion to the samples' smoothness, and preconditioned steps."""
    data, batch_size = problem.data, options.batch_size
    relative = np.ones(problem.p + 1) if options.eta else relative_steps(problem, penalty)
    # Visits in proportion to these constants let their mean replace the largest in the step size.
    lipschitz = data.weights * data.design.squared_norms(relative) / data.loss.gamma
    if not lipschitz.any():
        lipschitz = data.weights
    shares = lipschitz / lipschitz.sum() * np.count_nonzero(lipschitz)
    visits = np.ceil(MEAN_VISITS * shares).astype(np.int64)
    total = int(visits.sum())
    norm = gram_norm(data.design, data.weights, relative, rng.normal(0.5, 1, (len(relative), 1)))
    smoothness = 1.1 * norm / data.loss.gamma + float((problem.ridge * relative).max())

    if batch_size is None:
        sample_work, step_work = _work(problem, penalty)
        # The epochs needed grow as the root of  batch size / eta.
        sizes = np.geomspace(1, total, 64)
        times = (sample_work + step_work / sizes) * (
            sizes * smoothness + 2 * lipschitz.sum()
        ) ** 0.5
        batch_size = int(sizes[times.argmin()])
    n_batches = max(total // batch_size, 1)
    batch_ends = np.arange(1, (options.m or n_batches) + 1, dtype=np.int64) * total // n_batches
    cycle, length = np.arange(data.design.n, dtype=np.int64).repeat(visits), int(batch_ends[-1])

    def draw() -> Indices:
        if length <= total:
            return shuffled(cycle, rng)[:length]
        rounds = [shuffled(cycle, rng).copy() for _ in range(-(-length // total))]
        return np.concatenate(rounds)[:length]

    # Condition (11), with the smoothness of the mean where the proof of Lemma 2 needs only that.
    variance = n_batches * (lipschitz / np.maximum(visits, 1)).max()
    steps = relative / (smoothness + variance / (1 - FIRST_MOMENTUM))
    return Plan(
        draw,
        np.where(visits, visits * (length / total), 1),
        batch_ends,
        options.eta * relative if options.eta else steps,
        FIRST_MOMENTUM if options.accelerated else 1.0,
        batch_work(problem, penalty, total / n_batches),
    )
