"""A scorer that hands ``tasks=`` on to the estimator's predictions."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from sklearn.metrics import accuracy_score
from sklearn.utils.metadata_routing import MetadataRequest

from pdsolvers._typing import MatrixLike
from pdsolvers._validation.scalars import check_choice, check_flag


class TaskScorer:
    """Score a :class:`MultiTaskLMNN` whose tasks are passed as ``tasks=``.

    scikit-learn's own scorers call ``predict(X)`` and drop ``tasks``. This one requests them
    under metadata routing, which must be enabled. With ``task_column`` it is not needed.

    Parameters
    ----------
    score_func : callable, default=accuracy_score
        Called as ``score_func(y, response, **kwargs)``.
    response_method : {"predict", "predict_proba"}, default="predict"
        With two classes, "predict_proba" gives the probability of ``pos_label`` if that is
        among `kwargs`, and otherwise of the second class.
    greater_is_better : bool, default=True
        If False, the score is negated.
    **kwargs
        Further arguments of `score_func`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn import config_context
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.metrics import f1_score
    >>> from sklearn.model_selection import GridSearchCV
    >>> from pdsolvers import MultiTaskLMNN, TaskScorer
    >>> X, y = load_iris(return_X_y=True)
    >>> scorer = TaskScorer(f1_score, average="macro")
    >>> search = GridSearchCV(MultiTaskLMNN(), {"l2_task": [1e-3, 1e-1]}, scoring=scorer)
    >>> with config_context(enable_metadata_routing=True):
    ...     search = search.fit(X, y, tasks=np.arange(150) % 2)
    >>> bool(search.best_score_ > 0.9)
    True
    """

    def __init__(
        self,
        score_func: Callable[..., float] = accuracy_score,
        *,
        response_method: str = "predict",
        greater_is_better: bool = True,
        **kwargs: Any,
    ) -> None:
        if not callable(score_func):
            raise TypeError(
                f"score_func must be a function such as accuracy_score, got {score_func!r}."
            )
        self.score_func = score_func
        self.response_method = check_choice(
            response_method, "response_method", ("predict", "predict_proba")
        )
        self.greater_is_better = check_flag(greater_is_better, "greater_is_better")
        self.kwargs = kwargs

    def __call__(
        self, estimator: Any, X: MatrixLike, y: ArrayLike, tasks: ArrayLike | None = None
    ) -> float:
        """Score the estimator's response on `X`, whose samples belong to `tasks`."""
        metadata = {} if tasks is None else {"tasks": tasks}
        response = getattr(estimator, self.response_method)(X, **metadata)
        if self.response_method == "predict_proba" and response.shape[1] == 2:
            classes = list(estimator.classes_)
            response = response[:, classes.index(self.kwargs.get("pos_label", classes[1]))]
        score = float(self.score_func(y, response, **self.kwargs))
        return score if self.greater_is_better else -score

    def get_metadata_routing(self) -> MetadataRequest:
        """Request ``tasks`` for scoring."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="tasks", alias=True)
        return request

    def __repr__(self) -> str:
        return f"TaskScorer({getattr(self.score_func, '__name__', self.score_func)})"
