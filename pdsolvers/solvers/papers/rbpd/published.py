"""The block constants, the probabilities and the first rho of `rbpd` as its paper gives them."""

import numpy as np
import scipy.sparse as sp

from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.solvers.common.norms import squared_block_norms, squared_spectral_norm
from pdsolvers.solvers.papers.rbpd.iteration import Iteration, Options
from pdsolvers.solvers.papers.rbpd.saddle import Saddle

# Most of the paper's experiments have this as rho_0 times the norm of K.
RHO_TIMES_NORM = 10


def published_iteration(
    saddle: Saddle, options: Options, rng: np.random.Generator, rho: float | None, factor: float
) -> tuple[Iteration, float]:
    """Return the iteration on a saddle whose rates are all one, and a rho_0.

    That is `rho`, or else the paper's times `factor`. Each block's sigma is that of Remark 2.
    """
    columns, sizes = saddle.designs[0], np.diff(saddle.indptr)
    if len(saddle.designs) > 1:
        stacked = sp.vstack([sp.csr_matrix(design.X) for design in saddle.designs], "csr")
        columns = MatrixDesign(stacked, False)
    norms = squared_block_norms(columns, saddle.indptr)
    norms[norms == 0] = norms.max() or 1  # any sigma suits a block of zeros
    smoothness = np.broadcast_to(saddle.smoothness, sizes.sum())
    smoothness = np.maximum.reduceat(smoothness, saddle.indptr[:-1])
    rho = rho or factor * RHO_TIMES_NORM / (squared_spectral_norm(columns) or 1) ** 0.5
    sigma = smoothness + rho * norms
    saddle.smoothness = ((smoothness / sigma).max() * sigma).repeat(sizes)
    coupling = ((norms / sigma).max() * sigma).repeat(sizes)
    visits = sigma if options.importance else np.ones(len(sizes))
    return Iteration(saddle, coupling, visits, options, rng), rho
