"""scikit-learn's callbacks, which its older versions lack."""

from typing import Any, Self

try:
    from sklearn.callback import with_callbacks
except ImportError:

    def with_callbacks(method: Any) -> Any:
        return method


class _NoContext:
    def subcontext(self, **_: Any) -> Self:
        return self

    call_on_fit_task_begin = call_on_fit_task_end = subcontext


def root_context(estimator: Any, subtasks: int) -> Any:
    """To be called once, in a method that has `with_callbacks`."""
    if not hasattr(estimator, "set_callbacks"):
        return _NoContext()
    return estimator._init_callback_context(max_subtasks=subtasks)  # public, despite its name
