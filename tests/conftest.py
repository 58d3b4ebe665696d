import os
import signal
import warnings

import pytest
from hypothesis import HealthCheck, settings

# scikit-learn runs its array API check only if this is set before SciPy is imported.
os.environ.setdefault("SCIPY_ARRAY_API", "1")

# A background job inherits an ignored Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# These exercise kernels, solvers and clusters, which depend little on any dependency's version.
NUMERICS = (
    "active_set admm_reductions "
    "against_cvxpy asvrg_admm auto bcd bpd constrained contraction denoising distributed_cluster "
    "examples feature_strengths flow free_directions matrix_risk model_options newton rbpd "
    "reduced_path row_kernels saddle_solvers screening sdca_admm sdca_kernel sparse_factor spdc "
    "splitting_solvers losses reading_fits lmnn_objective honest_gaps best_intercept lbfgs "
    "published published_iterates proximal_penalties reproduction "
)


@pytest.fixture
def no_single_fits(monkeypatch):
    """A path fails if its state gives up, and leaves a strength to a fit of its own."""
    from pdsolvers.solvers.path import Path

    fit = Path._fit

    def checked(path, problem):
        assert not path.lasting, "a path has left a strength to a single fit"
        return fit(path, problem)

    monkeypatch.setattr(Path, "_fit", checked)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem.removeprefix("test_") in NUMERICS.split():
            item.add_marker("numerics")


@pytest.fixture
def short_range():
    """Unlike a mark on the test, this outranks a module's filter that makes warnings errors."""
    from remarks import SHORT_RANGE

    warnings.filterwarnings("ignore", SHORT_RANGE)
