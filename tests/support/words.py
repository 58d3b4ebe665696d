"""Generated text."""

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import normalize


def word_rows(n, p, rng):
    """Return rows of unit length with thirty words each, some rare and some common."""
    chances = 1 / np.arange(10, p + 10)
    words = rng.choice(p, 30 * n, p=chances / chances.sum())
    return normalize(sp.csr_matrix((np.ones(30 * n), (np.arange(n).repeat(30), words)), (n, p)))
