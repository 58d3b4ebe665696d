"""Separate a Pipeline's transformers, which a path fits once, from its linear estimator."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from pdsolvers._typing import MatrixLike
from pdsolvers.estimators.base import LinearEstimator

Params = dict[str, Any]


def routing_enabled() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def final_step(estimator: Any) -> tuple[str, LinearEstimator]:
    """The linear estimator, and the prefix that `set_params` needs to reach it."""
    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    if not isinstance(estimator, LinearEstimator):
        raise TypeError(
            "estimator must be a linear estimator of pdsolvers, or a Pipeline that ends in one; "
            f"got {type(estimator).__name__}. GridSearchCV takes any estimator."
        )
    return prefix, estimator


def weights_to_final_step(estimator: Any, params: Params) -> Params:
    """Without metadata routing, a Pipeline takes `sample_weight` only under a step's name."""
    if routing_enabled():
        return params
    prefix = final_step(estimator)[0]
    return {prefix + k if k == "sample_weight" else k: value for k, value in params.items()}


@dataclass(frozen=True)
class FinalFit:
    """The linear estimator and the arguments of its `fit`."""

    model: LinearEstimator
    X: MatrixLike
    y: Any
    sample_weight: Any


def fit_transformers(estimator: Any, X: MatrixLike, y: Any, params: Params) -> FinalFit:
    """Do what `estimator.fit(X, y, **params)` does before it reaches the linear estimator."""
    while isinstance(estimator, Pipeline):
        head, (name, last) = estimator[:-1], estimator.steps[-1]
        head_params, params = _split_params(estimator, name, params)
        if head.steps:
            X = head.fit_transform(X, y, **head_params)
            estimator.steps = [*head.steps, (name, last)]  # with a cache, `head` fitted clones
        estimator = last
    unknown = sorted(set(params) - {"sample_weight"})
    if unknown:
        raise TypeError(f"{type(estimator).__name__}.fit takes no argument {unknown[0]!r}.")
    return FinalFit(estimator, X, y, params.get("sample_weight"))


def _transformers(estimator: Any) -> Iterator[Any]:
    """The steps that X goes through before it reaches the linear estimator."""
    while isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            if not (step is None or isinstance(step, str)):
                yield step
        estimator = estimator[-1]


def transform(estimator: Any, X: MatrixLike) -> MatrixLike:
    """What the linear estimator sees of X."""
    # A Pipeline of these steps would count as unfitted if the last of them has no state.
    for step in _transformers(estimator):
        X = step.transform(X)
    return X


def keeps_columns(estimator: Any) -> bool:
    """Whether the fitted linear estimator's features are the columns of X, in their order."""
    for step in _transformers(estimator):
        generic = [f"x{j}" for j in range(step.n_features_in_)]
        if list(step.get_feature_names_out()) != list(getattr(step, "feature_names_in_", generic)):
            return False
    return True


def _split_params(pipeline: Pipeline, last: str, params: Params) -> tuple[Params, Params]:
    if not params:
        return {}, {}
    if routing_enabled():
        own = dict(process_routing(pipeline, "fit", **params)[last].fit)
        if len(pipeline) == 1:
            return {}, own
        wanted = get_routing_for_object(pipeline[:-1]).consumes("fit_transform", params)
        return {key: params[key] for key in wanted}, own
    prefix = f"{last}__"
    own = {key.removeprefix(prefix): v for key, v in params.items() if key.startswith(prefix)}
    return {key: value for key, value in params.items() if not key.startswith(prefix)}, own
