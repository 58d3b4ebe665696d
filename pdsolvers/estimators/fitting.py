"""What surrounds every fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pdsolvers._threads import Workers, threads


@contextmanager
def fitting(estimator: Any) -> Iterator[Workers]:
    """Provide the threads, and leave the estimator as it was if the fit fails."""
    before = dict(vars(estimator))
    try:
        with threads(estimator.n_jobs) as workers:
            yield workers
    except BaseException:
        estimator.__dict__ = before
        raise
