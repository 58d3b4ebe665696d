"""The matrices of a fitted MultiTaskLMNN, in the coordinates of the fit and in those of X."""

from typing import Any

import numpy as np

from pdsolvers._derived import derived
from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.metric.memory import check_expansion
from pdsolvers.metric.span import Span, dense
from pdsolvers.metric.units import divide_columns

# Stand-ins for the position of an unseen task, which say what metric it gets.
SHARED_METRIC, MEAN_METRIC = -1, -2


def refit_needed(option: str) -> ValueError:
    return ValueError(f"This model was saved by a release without {option}. Fit it again.")


class FittedMetrics:
    """The learned metrics of MultiTaskLMNN, in the coordinates of its fit.

    A fit may standardise the features, and then confine wide data to a span. If it did neither, the
    four matrix attributes are stored. Otherwise each access builds them.
    """

    scale_: float | Floats
    _deviations: Floats | None = None  # what the features are standardised by
    _span_arrays: tuple[Any, ...] | None = None
    _spanned: dict[str, Floats]  # the four attributes, in the coordinates of the fit
    _mean_map: Floats | None = None  # with several tasks, in the same coordinates
    # What the linear maps multiply by outside the span: 1 / _unit, or 0 if they have a low rank.
    _outside = 0.0

    @derived
    def _unit(self) -> float:
        """The part of scale_ that all features share. It is stored if there is another part."""
        return float(self.scale_)

    @derived
    def shared_metric_(self) -> Floats:
        """The metric that all tasks share."""
        return self._expand_metrics(self._within_span("shared_metric_"), self._unit**-2)

    @derived
    def task_metrics_(self) -> Floats:
        """What each task adds to the shared metric."""
        return self._expand_metrics(self._within_span("task_metrics_"), 0.0)

    @derived
    def components_(self) -> Floats:
        """The linear map of the shared metric."""
        return self._expand_maps(self._within_span("components_"))

    @derived
    def task_components_(self) -> Floats:
        """The linear map of each task."""
        return self._expand_maps(self._within_span("task_components_"))

    def __dir__(self) -> list[str]:
        # scikit-learn reads every attribute, to list them and to draw a model in a notebook.
        hidden = () if self._span_arrays is None else self._spanned
        return [name for name in object.__dir__(self) if name not in hidden and hasattr(self, name)]

    @property
    def _span(self) -> Span | None:
        return None if self._span_arrays is None else Span.from_arrays(self._span_arrays)

    @property
    def _n_features_out(self) -> int:
        span = self._span
        return len(span.origin if span and self._outside else self._within_span("components_"))

    def _store_scale(self, unit: float, deviations: Floats | None) -> None:
        vars(self).pop("_unit", None)
        self.scale_, self._deviations = unit, deviations
        if deviations is not None:
            self.scale_, self._unit = unit * deviations, unit

    def _store_matrices(self, span: Span | None, outside: float, **matrices: Floats) -> None:
        for name in ("_span_arrays", "_spanned", "_outside", *matrices):
            vars(self).pop(name, None)
        if span:
            self._span_arrays, self._outside = span.to_arrays(), outside
        if span or self._deviations is not None:
            self._spanned = matrices
        else:
            vars(self).update(matrices)

    def _within_span(self, name: str) -> Floats:
        stored: dict[str, Floats] = vars(self).get("_spanned", vars(self))
        if name not in stored:
            raise AttributeError(f"{name} exists only after a fit.")
        return stored[name]

    def _linear_map(self, task: int) -> Floats:
        """Return the map of a task or a stand-in, in the coordinates of the fit."""
        by_task = self._within_span("task_components_")
        if task == MEAN_METRIC and len(by_task) > 1:
            if self._mean_map is None:
                raise refit_needed("unseen_tasks='mean'")
            return self._mean_map
        return by_task[task] if 0 <= task < len(by_task) else self._within_span("components_")

    def _locate(self, X: MatrixLike) -> Floats:
        span = self._span
        return span.locate(X) if span else dense(X)

    def _embed(self, X: MatrixLike, task: int) -> Floats:
        span, linear_map = self._span, self._linear_map(task)
        if span is None:
            return np.asarray(X @ linear_map.T)
        coordinates = span.project(X)
        embedded = coordinates @ linear_map.T
        if not self._outside:
            return embedded
        return span.lift(embedded - self._outside * coordinates) + self._outside * dense(X)

    def _metric(self, task: int) -> Floats:
        linear_map = self._linear_map(task)
        return self._expand_metrics(linear_map.T @ linear_map, self._outside**2)

    def _expand_metrics(self, metrics: Floats, outside: float) -> Floats:
        expanded = self._expand(metrics, outside)
        if self._deviations is None or not expanded.size:
            return expanded
        return expanded / np.outer(self._deviations, self._deviations)

    def _expand(self, matrices: Floats, outside: float) -> Floats:
        span = self._span
        if span is None:
            return matrices
        shape = (*matrices.shape[:-2], len(span.origin), len(span.origin))
        if not matrices.size:  # no tasks
            return np.empty(shape)
        check_expansion(shape)
        expanded, frame = np.empty(shape), span.frame(outside)
        for index in np.ndindex(shape[:-2]):
            expanded[index] = frame.expand(matrices[index])
        return expanded

    def _expand_maps(self, maps: Floats) -> Floats:
        span = self._span
        if span is None or self._outside:
            maps = self._expand(maps, self._outside)
        else:
            rows = span.lift(maps.reshape(-1, maps.shape[-1]))
            maps = rows.reshape(*maps.shape[:-1], len(span.origin))
        return np.asarray(divide_columns(maps, self._deviations))
