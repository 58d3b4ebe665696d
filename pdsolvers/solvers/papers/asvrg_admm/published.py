"""The batches and constants of `asvrg_admm` as its paper gives them."""

from math import sqrt

import numpy as np

from pdsolvers._kernels.methods import random_subsets
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.structures.split import SplitPenalty
from pdsolvers.solvers.common.convexity import least_ridge
from pdsolvers.solvers.common.norms import squared_spectral_norm
from pdsolvers.solvers.papers.asvrg_admm.plan import Options, Plan, batch_work

BATCH_SIZE = 20  # Table 2
ALPHA = 8  # 1 / (L eta), in Remark 1


def published_plan(
    problem: Problem, penalty: SplitPenalty | None, options: Options, rng: np.random.Generator
) -> Plan:
    """Return uniform batches, one step size, and the largest momentum weight that it allows."""
    data, samples = problem.data, np.flatnonzero(problem.data.weights)
    n = len(samples)
    b = min(options.batch_size or BATCH_SIZE, n)
    m = options.m or 2 * n // b
    # The paper's f_i is n times a sample's weighted loss, plus l2.
    norms = data.design.squared_norms(np.ones(problem.p + 1))
    lipschitz = n * data.weights * norms / data.loss.gamma
    smoothness = float(lipschitz.max() + problem.ridge.max()) or 1.0
    eta = options.eta or 1 / (ALPHA * smoothness)
    delta, momentum = (n - b) / (b * max(n - 1, 1)), 1.0
    if options.accelerated:
        if eta * smoothness * (1 + delta) >= 1:
            raise ValueError(
                f"eta={eta:g} leaves no momentum weight that meets the paper's condition (11). "
                f"On these data eta must be below {1 / (smoothness * (1 + delta)):.4g}."
            )
        momentum -= delta / (1 / (smoothness * eta) - 1)
    return Plan(
        lambda: random_subsets(samples, b, m, rng).ravel(),
        np.full(data.design.n, m * b / n),
        np.arange(1, m + 1, dtype=np.int64) * b,
        np.full(problem.p + 1, eta),
        momentum,
        batch_work(problem, penalty, b),
    )


def optimal_beta(problem: Problem, smallest: float, largest: float) -> float:
    """Return the beta* of Algorithm 1, from the extreme eigenvalues of A A'."""
    data = problem.data
    smoothness = squared_spectral_norm(data.design, data.weights) / data.loss.gamma
    smoothness += float(problem.ridge.max())
    return sqrt(smoothness * least_ridge(problem) / (smallest * largest))


def balanced_beta(problem: Problem, largest: float) -> float:
    """Return the beta that minimises the last term of Theorem 2, for guessed diameters.

    The multiplier is taken to be as large as its radii allow, and the scores as large as the
    targets.
    """
    data, squares = problem.data, problem.column_scales[:-1]
    radii = np.append(problem.l1_radii, problem.structure.radii if problem.structure else [])
    multiplier = radii @ radii
    if problem.bounds:  # it can be as large as the losses' gradient
        slope = data.typical_curvature * data.spread
        multiplier += slope**2 * squares[problem.bounds.limited].mean()
    return 2 * sqrt(multiplier) * sqrt(squares.mean() / largest) / data.spread or 1.0
