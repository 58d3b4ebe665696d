"""Warn about an argument that has been set, and has no effect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from inspect import signature
from typing import Any

from pdsolvers.estimators.per_feature import scales_a_term
from pdsolvers.penalties.features import Remarks
from pdsolvers.problem.losses.base import LossOptions
from pdsolvers.problem.losses.catalogue import LOSSES, make_loss


@cache
def default_of(estimator_type: type, name: str) -> Any:
    parameter = signature(estimator_type).parameters.get(name)
    return None if parameter is None else parameter.default


@dataclass(frozen=True)
class _Rule:
    """How to tell that an argument has no effect. Each function takes an estimator and its name."""

    is_set: Callable[[Any, str], bool]
    is_used: Callable[[Any, str], bool]
    remark: Callable[[Any, str], str]


def idle_arguments(models: Sequence[Any]) -> Remarks:
    """Return a warning for each argument that some of the models set and none uses."""
    remarks = {}
    for name, rule in IDLE_RULES.items():
        setters = [model for model in models if rule.is_set(model, name)]
        if setters and not any(rule.is_used(model, name) for model in models):
            remarks[name] = rule.remark(setters[0], name)
    return remarks


def _is_changed(model: Any, name: str) -> bool:
    default = default_of(model.__class__, name)
    return default is not None and getattr(model, name) not in (0, default)


def _idle_alpha(model: Any, _: str) -> str:
    argument = "graph" if hasattr(model, "graph") else "penalty"
    return (
        f"alpha={model.alpha:g} has no effect: it is the strength of the {argument}, and "
        f"{argument} is None. For a lasso set l1, and for a ridge set l2."
    )


def _takes(loss: str, option: str) -> bool:
    """Tell whether the loss changes with the option."""
    values: list[dict[str, Any]] = [{}, {option: 0.9 * getattr(LossOptions, option)}]
    return make_loss(loss, **values[0]) != make_loss(loss, **values[1])


def _idle_loss_option(model: Any, name: str) -> str:
    users = " or ".join(f"loss={loss!r}" for loss in LOSSES if _takes(loss, name))
    return (
        f"{name}={getattr(model, name):g} has no effect: loss={model.loss!r} ignores it. Set "
        f"{users}, or leave {name} out."
    )


def _has_l1_or_l2(model: Any, _: str) -> bool:
    strengths = model._strengths(1)
    return bool(strengths.l1 or strengths.l2)


def _idle_factors(model: Any, _: str) -> str:
    cure = "Give C a finite value." if hasattr(model, "C") else "Set l1 or l2."
    if model._is_structured():
        own = model._weights_name
        if own == "weights":
            own = "its weights" + " (a group lasso's group_weights)" * model._has_groups()
        cure = f"To weight the penalty that alpha multiplies, use {own}; or set l1 or l2."
    return (
        "The finite values of penalty_factor have no effect: they multiply only the l1 and l2 "
        f"terms, and this model has neither. {cure}"
    )


_LOSS_OPTION = _Rule(_is_changed, lambda model, name: _takes(model.loss, name), _idle_loss_option)
IDLE_RULES = {
    "alpha": _Rule(_is_changed, lambda model, _: model._is_structured(), _idle_alpha),
    "epsilon": _LOSS_OPTION,
    "quantile": _LOSS_OPTION,
    "power": _LOSS_OPTION,
    "penalty_factor": _Rule(
        lambda model, _: model.penalty_factor is not None and scales_a_term(model.penalty_factor),
        _has_l1_or_l2,
        _idle_factors,
    ),
}
