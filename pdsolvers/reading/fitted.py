"""A fitted linear estimator inside its wrappers, and what is known about its columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from pdsolvers._levels import Chain
from pdsolvers._typing import MatrixLike
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.offset import offset_position
from pdsolvers.graphs import ordinal_chains
from pdsolvers.model_selection.pipelines import Refitting, transformers
from pdsolvers.penalties.base import Penalty
from pdsolvers.penalties.graph import GraphPenalty
from pdsolvers.penalties.group import GroupPenalty


def layers(model: Any) -> Iterator[Any]:
    """Yield a fitted model, and then what it wraps or has chosen, from the outside in."""
    while True:
        yield model
        if isinstance(model, Pipeline):
            model = model[-1]
            continue
        check_is_fitted(model)
        if isinstance(model, TransformedTargetRegressor):
            model = model.regressor_
        elif isinstance(model, Refitting):
            model = model.refitted_
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            return


@dataclass(frozen=True)
class Fitted:
    """The innermost `model`, and the `steps` that X has gone through before it."""

    model: Any
    steps: tuple[Any, ...] = ()

    @classmethod
    def inside(cls, model: Any) -> "Fitted":
        *wrappers, innermost = layers(model)
        pipelines = (each for each in wrappers if isinstance(each, Pipeline))
        found = {id(step): step for each in pipelines for step in transformers(each)}
        return cls(innermost, tuple(found.values()))

    @cached_property
    def inputs(self) -> Any:
        """The names of the columns that go into the steps, or None."""
        return getattr(self.steps[0], "feature_names_in_", None) if self.steps else None

    @cached_property
    def names(self) -> Any:
        """The model's own names of its columns, or else those that the steps give, or None."""
        header = getattr(self.model, "feature_names_in_", vars(self.model).get("_column_labels"))
        if header is not None or not self.steps:
            return header
        names = self.inputs
        try:
            for step in self.steps:
                names = step.get_feature_names_out(names)
        except AttributeError:  # some step cannot name what it makes
            return None
        return names

    @property
    def labels(self) -> Any:
        """The `names`, or where there are none "x0", "x1" and so on, as in scikit-learn."""
        if self.names is not None:
            return np.array(self.names)
        return np.array([f"x{j}" for j in range(self.model.n_features_in_)], object)

    @cached_property
    def places(self) -> dict[Any, int]:
        """The position of each of the `labels`."""
        return {label: place for place, label in enumerate(self.labels.tolist())}

    @property
    def penalties(self) -> list[Penalty]:
        penalty = self.model._penalty() if isinstance(self.model, LinearEstimator) else None
        return getattr(penalty, "members", [] if penalty is None else [penalty])

    def membership(self) -> MatrixLike:
        """Return a row for each of the model's `group_names_`, with a one for each feature."""
        features = self.model._features()
        features = replace(features, offset=offset_position(self.model.offset_column, features))
        own = [p._membership(features) for p in self.penalties if isinstance(p, GroupPenalty)]
        if sum(each.shape[0] for each in own) != len(self.model.group_names_):
            raise ValueError("The model's groups have been changed since its fit. Fit it again.")
        return sp.vstack(own, "csr")

    @cached_property
    def chains(self) -> list[Chain]:
        """The variables that `ordinal_chains` has joined."""
        graphs = (each.graph for each in self.penalties if isinstance(each, GraphPenalty))
        ordinal = (graph for graph in graphs if isinstance(graph, ordinal_chains))
        return [chain for graph in ordinal for chain in graph._chains(self.names)]
