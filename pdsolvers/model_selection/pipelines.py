"""Separate the transformers of X and y, which a path fits once, from the linear estimator."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

from sklearn import get_config
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from pdsolvers._typing import MatrixLike
from pdsolvers.estimators.base import LinearEstimator

Params = dict[str, Any]


def routing_enabled() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def _wrappers(estimator: Any) -> Iterator[tuple[Any, str, Any]]:
    """Each wrapper from the outside in, with the name of what it wraps, and that."""
    while isinstance(estimator, Pipeline | TransformedTargetRegressor):
        if isinstance(estimator, Pipeline):
            name, inner = estimator.steps[-1]
        else:
            name, inner = "regressor", getattr(estimator, "regressor_", estimator.regressor)
        yield estimator, name, inner
        estimator = inner


def final_step(estimator: Any) -> tuple[str, LinearEstimator]:
    """The linear estimator, and the prefix that `set_params` needs to reach it."""
    prefix = ""
    for _, name, inner in _wrappers(estimator):
        prefix, estimator = f"{prefix}{name}__", inner
    if not isinstance(estimator, LinearEstimator):
        raise TypeError(
            "estimator must be a linear estimator of pdsolvers, or a Pipeline or "
            f"TransformedTargetRegressor that ends in one; got {type(estimator).__name__}. "
            "GridSearchCV takes any estimator."
        )
    return prefix, estimator


def weights_to_final_step(estimator: Any, params: Params) -> Params:
    """Without metadata routing, a Pipeline takes `sample_weight` only under a step's name."""
    if routing_enabled():
        return params
    steps = (name for outer, name, _ in _wrappers(estimator) if isinstance(outer, Pipeline))
    prefix = "".join(f"{name}__" for name in steps)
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
    for wrapper, name, inner in _wrappers(estimator):
        if isinstance(wrapper, Pipeline):
            head, (head_params, params) = wrapper[:-1], _split_params(wrapper, name, params)
            if head.steps:
                X = head.fit_transform(X, y, **head_params)
                wrapper.steps = [*head.steps, (name, inner)]  # with a cache, `head` fitted clones
        else:
            if params and routing_enabled():
                params = dict(process_routing(wrapper, "fit", **params)[name].fit)
            y = _fit_target_transformer(wrapper, X, y)
        estimator = inner
    unknown = sorted(set(params) - {"sample_weight"})
    if unknown:
        raise TypeError(f"{type(estimator).__name__}.fit takes no argument {unknown[0]!r}.")
    return FinalFit(estimator, X, y, params.get("sample_weight"))


class _TargetRecorder(DummyRegressor):
    def fit(self, X: MatrixLike, y: Any) -> Self:
        self.y_ = y
        return self


def _fit_target_transformer(wrapper: TransformedTargetRegressor, X: MatrixLike, y: Any) -> Any:
    """The transformed y. `wrapper` then predicts with its own regressor, once that is fitted."""
    regressor, wrapper.regressor = wrapper.regressor, _TargetRecorder()
    y = wrapper.fit(X, y).regressor_.y_
    wrapper.regressor = wrapper.regressor_ = regressor
    return y


def target_wrappers(estimator: Any) -> list[TransformedTargetRegressor]:
    """Those that y goes through before it reaches the linear estimator."""
    return [outer for outer, _, _ in _wrappers(estimator) if not isinstance(outer, Pipeline)]


def on_original_scale(model: Any, wrappers: list[TransformedTargetRegressor]) -> Any:
    """`model`, with its predictions taken back through the fitted `wrappers`."""
    for wrapper in map(copy, reversed(wrappers)):
        wrapper.regressor_, model = model, wrapper
    return model


def _transformers(estimator: Any) -> Iterator[Any]:
    """The steps that X goes through before it reaches the linear estimator."""
    for wrapper, _, _ in _wrappers(estimator):
        for _, step in wrapper.steps[:-1] if isinstance(wrapper, Pipeline) else ():
            if not (step is None or isinstance(step, str)):
                yield step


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
