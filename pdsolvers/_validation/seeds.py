"""`random_state`, which is None, an integer, a RandomState or a Generator."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def check_seed(random_state: Any) -> int:
    """Return the seed of a fit. A RandomState or a Generator gives another each time."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if isinstance(random_state, int | np.integer) and random_state >= 0:
        return int(random_state)  # seeding a RandomState takes as long as a small fit's solve
    return int(legacy_state(random_state).randint(2**31 - 1))


def solver_seed(random_state: Any, solver: Any) -> int:
    """Return the seed of a fit.

    It is fixed under "auto", where nobody expects two fits to differ.
    """
    automatic = isinstance(solver, str) and solver == "auto"
    return 0 if automatic and random_state is None else check_seed(random_state)


def legacy_state(random_state: Any) -> np.random.RandomState:
    """Return a RandomState, for scikit-learn and for draws that repeat in any NumPy."""
    if isinstance(random_state, np.random.Generator):
        return np.random.RandomState(random_state.bit_generator)
    try:
        return check_random_state(random_state)
    except ValueError as error:
        raise ValueError(f"random_state is invalid: {error}") from error
