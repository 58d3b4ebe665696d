"""Fit MultiTaskLMNN at one strength after another, each fit starting from the one before."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

from pdsolvers.estimators.fitting import fitting
from pdsolvers.estimators.lmnn import MultiTaskLMNN
from pdsolvers.model_selection.pipelines import FinalFit, Params, routing_enabled
from pdsolvers.model_selection.walker import first_complaint


class MetricWalker:
    """The counterpart of `Walker`. It takes over `fit.model`, which must be a clone."""

    def __init__(self, fit: FinalFit) -> None:
        self.model, self._fit = fit.model.set_params(warm_start=True), fit

    def turn(self, param: str, others: Params) -> None:
        """Let the next walks vary `param`, at these values of other strengths."""
        self.param = param
        self.model.set_params(**others)

    def walk(self, values: Sequence[float]) -> Iterator[str]:
        """Fit at each value in turn, and yield why that fit is not certified, if it is not."""
        model, fit = self.model, self._fit
        for value in values:
            setattr(model, self.param, value)
            with fitting(model) as workers:
                reports = model._fit(fit.X, fit.y, fit.tasks, workers)[0].reports
            yield first_complaint(reports, model, self.param)


def with_default_tasks(model: MultiTaskLMNN, params: Params) -> tuple[MultiTaskLMNN, Params]:
    """Return a twin that knows the tasks in `params`, which a scorer would drop, and the rest."""
    if "tasks" not in params or routing_enabled():
        return model, params

    def queries(X: Any, tasks: Any, voting: bool = True) -> Any:
        return model._queries(X, params["tasks"] if tasks is None else tasks, voting)

    twin = copy(model)
    twin.__dict__["_queries"] = queries
    return twin, {name: value for name, value in params.items() if name != "tasks"}
