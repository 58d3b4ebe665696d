"""Separate the transformers of X and y, which a path fits once, from the final estimator."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers._validation.scalars import check_real
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.lmnn import MultiTaskLMNN
from pdsolvers.model_selection.callbacks import CallbackSupport

Params = dict[str, Any]
FINAL_ARGUMENTS = ("sample_weight", "tasks")


class Refitting(MetaEstimatorMixin, BaseEstimator):
    """The base of `Relaxed`, by which a search knows it. `Relaxed` is built on a search's parts."""

    estimator: Any
    shrinkage: float
    refitted_: Any


def routing_enabled() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def _wrappers(estimator: Any) -> Iterator[tuple[Any, str, Any]]:
    """Yield each wrapper from the outside in, with the name of what it wraps, and that."""
    while isinstance(estimator, Pipeline | TransformedTargetRegressor | Refitting):
        if isinstance(estimator, Pipeline):
            name, inner = estimator.steps[-1]
        elif isinstance(estimator, Refitting):
            name, inner = "estimator", getattr(estimator, "refitted_", estimator.estimator)
        else:
            name, inner = "regressor", getattr(estimator, "regressor_", estimator.regressor)
        yield estimator, name, inner
        estimator = inner


def innermost(estimator: Any) -> tuple[str, Any]:
    """Return the prefix that `set_params` needs to reach the innermost estimator, and that."""
    prefix = ""
    for _, name, inner in _wrappers(estimator):
        prefix, estimator = f"{prefix}{name}__", inner
    return prefix, estimator


def linear_step(estimator: Any, user: str) -> LinearEstimator:
    """Return the innermost estimator, which the class `user` needs to be a linear one."""
    model = innermost(estimator)[1]
    if not isinstance(model, LinearEstimator):
        cure = " Pass a fitted search's best_estimator_." * hasattr(model, "cv")
        raise TypeError(
            f"estimator must be a linear estimator of pdsolvers for {user}, or a Pipeline or "
            f"TransformedTargetRegressor that ends in one; got {type(model).__name__}.{cure}"
        )
    return model


def shrinkage_key(estimator: Any) -> str | None:
    """Return the name by which `set_params` reaches the shrinkage of a `Relaxed`, if any."""
    prefix, keys = "", []
    for wrapper, name, _ in _wrappers(estimator):
        keys += [prefix + "shrinkage"] * isinstance(wrapper, Refitting)
        prefix += f"{name}__"
    if len(keys) > 1:
        raise TypeError("estimator is Relaxed already. Wrap it once, and set that shrinkage.")
    return next(iter(keys), None)


def final_step(estimator: Any) -> tuple[str, Any]:
    """Return `innermost`, if that is an estimator whose strengths a search can tune."""
    prefix, estimator = innermost(estimator)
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
        elif isinstance(wrapper, Refitting):
            model.refitted_ = inner
        else:
            model.regressor = model.regressor_ = inner
    return model


def to_final_step(estimator: Any, params: Params) -> Params:
    """Prefix the weights and tasks with the names of a Pipeline's steps, unless routing is on."""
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
    shrinkage: Any = None  # of the `Relaxed` around it, if there is one


def fit_transformers(estimator: Any, X: MatrixLike, y: Any, params: Params) -> FinalFit:
    """Do what `estimator.fit(X, y, **params)` does before it reaches the innermost estimator."""
    shrinkage = None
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
            if isinstance(wrapper, Refitting):
                shrinkage = check_shrinkage(wrapper.shrinkage)
            else:
                y = _fit_target_transformer(wrapper, X, y)
        estimator = inner
    own = "sample_weight" if isinstance(estimator, LinearEstimator) else "tasks"
    if unknown := sorted(set(params) - {own}):
        raise TypeError(f"{type(estimator).__name__}.fit takes no argument {unknown[0]!r}.")
    return FinalFit(estimator, X, y, **params, shrinkage=shrinkage)


def check_shrinkage(shrinkage: Any) -> float:
    return check_real(shrinkage, "shrinkage", high=1)


class _Recorder(CallbackSupport, BaseEstimator):
    """A stand-in for a Pipeline's last step, which records the arguments of its fit."""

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
    """Return the transformed y.

    `wrapper` then predicts with its own regressor, once that is fitted.
    """
    regressor, wrapper.regressor = wrapper.regressor, _TargetRecorder()
    y = wrapper.fit(X, y).regressor_.y_
    wrapper.regressor = wrapper.regressor_ = regressor
    return y


def target_wrappers(estimator: Any) -> list[TransformedTargetRegressor]:
    """Return the wrappers that y goes through before it reaches the linear estimator."""
    wrappers = (outer for outer, _, _ in _wrappers(estimator))
    return [each for each in wrappers if isinstance(each, TransformedTargetRegressor)]


def on_original_scale(model: Any, wrappers: list[TransformedTargetRegressor]) -> Any:
    """Return `model`, with its predictions taken back through the fitted `wrappers`."""
    for wrapper in map(copy, reversed(wrappers)):
        wrapper.regressor_, model = model, wrapper
    return model


def transformers(estimator: Any) -> Iterator[Any]:
    """Yield the steps that X goes through before it reaches the linear estimator."""
    for wrapper, _, _ in _wrappers(estimator):
        for _, step in wrapper.steps[:-1] if isinstance(wrapper, Pipeline) else ():
            # A sampler acts only on the training rows.
            if not (step is None or isinstance(step, str) or hasattr(step, "fit_resample")):
                yield step


def transform(estimator: Any, X: MatrixLike) -> MatrixLike:
    """Return what the linear estimator sees of X."""
    # A Pipeline of these steps would count as unfitted if the last of them has no state.
    for step in transformers(estimator):
        X = step.transform(X)
    return X


def transform_target(estimator: Any, y: Any) -> Any:
    """Return what the linear estimator sees of y."""
    for wrapper in target_wrappers(estimator):
        y = wrapper.transformer_.transform(np.asarray(y, np.float64).reshape(len(y), -1))
        y = np.asarray(y)[:, 0] if np.shape(y)[1] == 1 else y
    return y


def keeps_columns(estimator: Any) -> bool:
    """Tell whether the fitted linear estimator's features are the columns of X, in their order."""
    for step in transformers(estimator):
        generic = [f"x{j}" for j in range(step.n_features_in_)]
        if list(step.get_feature_names_out()) != list(getattr(step, "feature_names_in_", generic)):
            return False
    return True


def coef_of_columns(estimator: Any) -> Floats:
    """Return the fitted linear estimator's `coef_`, if that has an entry for each column of X."""
    if not keeps_columns(estimator):
        raise AttributeError(
            "coef_ is not that of the columns of X: the Pipeline changes them. effects(model) "
            "lists the coefficients by the new names."
        )
    return final_step(estimator)[1].coef_


def sparse_penalty(estimator: Any) -> str:
    """Return "l1" for a sparse model, by which ``SelectFromModel`` knows to cut at 1e-5."""
    if not final_step(estimator)[1]._is_sparse():
        raise AttributeError("penalty exists only with an l1 term or groups.")
    return "l1"
