"""Random orders."""

import numpy as np

from pdsolvers._kernels.sampling import shuffle
from pdsolvers._typing import Indices


def shuffled(order: Indices, rng: np.random.Generator) -> Indices:
    """`order`, permuted in place."""
    shuffle(order, int(rng.integers(2**63)))
    return order
