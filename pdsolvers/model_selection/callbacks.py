"""scikit-learn's callbacks, which its older versions lack."""

import re
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import sklearn

try:
    from sklearn.callback import CallbackSupportMixin as CallbackSupport
    from sklearn.callback import with_callbacks
except ImportError:

    class CallbackSupport:  # type: ignore[no-redef]
        pass

    def with_callbacks(method: Any) -> Any:
        return method


__all__ = [
    "CALLBACKS_REQUEST_METADATA",
    "CallbackSupport",
    "reaching",
    "root_context",
    "with_callbacks",
]

# From this version on, routing refuses metadata that no callback has requested.
CALLBACKS_REQUEST_METADATA = tuple(map(int, re.findall(r"\d+", sklearn.__version__)[:2])) >= (1, 10)


class _NoContext:
    def subcontext(self, **_: Any) -> Self:
        return self

    call_on_fit_task_begin = call_on_fit_task_end = subcontext


def root_context(estimator: Any, subtasks: int) -> Any:
    """Return the callbacks' outermost context. Call it once, in a method with `with_callbacks`."""
    if not hasattr(estimator, "set_callbacks"):
        return _NoContext()
    return estimator._init_callback_context(max_subtasks=subtasks)  # public, despite its name


def reaching(context: Any, estimator: Any) -> AbstractContextManager[Any]:
    """Hand the callbacks on to an estimator that takes them, such as a Pipeline."""
    if context is None or not hasattr(estimator, "set_callbacks"):
        return nullcontext()
    return context.propagate_callback_context(estimator)
