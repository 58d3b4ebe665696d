"""What surrounds every fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from warnings import warn

from pdsolvers._threads import Workers, threads
from pdsolvers.penalties.features import Remarks

_held: ContextVar[Remarks | None] = ContextVar("held_remarks", default=None)
_offered: ContextVar[Any] = ContextVar("offered_model", default=None)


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


def tell(remarks: Remarks) -> None:
    """Warn the user of the calling function. An empty text is no remark."""
    found, held = {topic: text for topic, text in remarks.items() if text}, _held.get()
    if held is not None:
        held.update(found)
        return
    for text in found.values():
        warn(text, stacklevel=3)


@contextmanager
def holding_remarks() -> Iterator[Remarks]:
    """Collect those of this thread's fits, however they are wrapped, in place of warnings."""
    held: Remarks = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def offering(model: Any) -> Iterator[None]:
    """Let this thread's fits, however they are wrapped, start from a model of similar data."""
    token = _offered.set(model)
    try:
        yield
    finally:
        _offered.reset(token)


def offered_to(estimator: Any) -> Any:
    """Return the model on offer, if it is of this class and has read as many columns."""
    model = _offered.get()
    alike = type(model) is type(estimator) and model.n_features_in_ == estimator.n_features_in_
    return model if alike else None
