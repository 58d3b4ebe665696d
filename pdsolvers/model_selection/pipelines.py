"""Separate the transformers of X and y, which a path fits once, from the final estimator."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from pdsolvers._typing import MatrixLike
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.lmnn import MultiTaskLMNN
from pdsolvers.model_selection.callbacks import CallbackSupport

Params = dict[str, Any]
FINAL_ARGUMENTS = ("sample_weight", "tasks")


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


def final_step(estimator: Any) -> tuple[str, Any]:
    """Return the prefix that `set_params` needs to reach the innermost estimator, and that."""
    prefix = ""
    for _, name, inner in _wrappers(estimator):
        prefix, estimator = f"{prefix}{name}__", inner
    if not isinstance(estimator, LinearEstimator | MultiTaskLMNN):
        raise TypeError(
            "estimator must be a linear estimator of pdsolvers, or a Pipeline or "
            f"TransformedTargetRegressor that ends in one; got {type(estimator).__name__}. "
            "AutoSearchCV also takes MultiTaskLMNN, and GridSearchCV any estimator."
        )
    return prefix, estimator


def with_final_step(estimator: Any, model: Any) -> Any:
    """Return shallow copies of the fitted wrappers, around another innermost estimator."""
    for wrapper, name, _ in reversed(list(_wrappers(estimator))):
        model, inner = copy(wrapper), model
        if isinstance(wrapper, Pipeline):
            model.steps = [*wrapper.steps[:-1], (name, inner)]
        else:
            model.regressor = model.regressor_ = inner
    return model


def to_final_step(estimator: Any, params: Params) -> Params:
    """Without metadata routing, a Pipeline takes weights and tasks only under a step's name."""
    if routing_enabled():
        return params
    prefix = fit_prefix(estimator)
    return {prefix * (name in FINAL_ARGUMENTS) + name: value for name, value in params.items()}


def fit_prefix(estimator: Any) -> str:
    """Return what an argument of `fit` needs before its name, to reach the innermost estimator."""
    steps = (name for outer, name, _ in _wrappers(estimator) if isinstance(outer, Pipeline))
    return "".join(f"{name}__" for name in steps)


@dataclass(frozen=True)
class FinalFit:
    """The innermost estimator and the arguments of its `fit`."""

    model: Any
    X: MatrixLike
    y: Any
    sample_weight: Any = None
    tasks: Any = None


def fit_transformers(estimator: Any, X: MatrixLike, y: Any, params: Params) -> FinalFit:
    """Do what `estimator.fit(X, y, **params)` does before it reaches the innermost estimator."""
    for wrapper, name, inner in _wrappers(estimator):
        if isinstance(wrapper, Pipeline):
            # Its own fit knows about routing, caches, callbacks and imbalanced-learn's samplers.
            recorder = _Recorder(inner)
            wrapper.steps = [*wrapper.steps[:-1], (name, recorder)]
            wrapper.fit(X, y, **params)
            wrapper.steps, (X, y, params) = [*wrapper.steps[:-1], (name, inner)], recorder.given_
        else:
            if params and routing_enabled():
                params = dict(process_routing(wrapper, "fit", **params)[name].fit)
            y = _fit_target_transformer(wrapper, X, y)
        estimator = inner
    own = "sample_weight" if isinstance(estimator, LinearEstimator) else "tasks"
    if unknown := sorted(set(params) - {own}):
        raise TypeError(f"{type(estimator).__name__}.fit takes no argument {unknown[0]!r}.")
    return FinalFit(estimator, X, y, **params)


class _Recorder(CallbackSupport, BaseEstimator):
    """Stands in for a Pipeline's last step."""

    def __init__(self, step: Any) -> None:
        self.step = step

    def fit(self, X: MatrixLike, y: Any, **params: Any) -> Self:
        self.given_ = X, y, params
        return self

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self.step)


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
            # A sampler acts only on the training rows.
            if not (step is None or isinstance(step, str) or hasattr(step, "fit_resample")):
                yield step


def transform(estimator: Any, X: MatrixLike) -> MatrixLike:
    """What the linear estimator sees of X."""
    # A Pipeline of these steps would count as unfitted if the last of them has no state.
    for step in _transformers(estimator):
        X = step.transform(X)
    return X


def transform_target(estimator: Any, y: Any) -> Any:
    """What the linear estimator sees of y."""
    for wrapper in target_wrappers(estimator):
        y = wrapper.transformer_.transform(np.asarray(y, np.float64).reshape(len(y), -1))
        y = np.asarray(y)[:, 0] if np.shape(y)[1] == 1 else y
    return y


def keeps_columns(estimator: Any) -> bool:
    """Whether the fitted linear estimator's features are the columns of X, in their order."""
    for step in _transformers(estimator):
        generic = [f"x{j}" for j in range(step.n_features_in_)]
        if list(step.get_feature_names_out()) != list(getattr(step, "feature_names_in_", generic)):
            return False
    return True
