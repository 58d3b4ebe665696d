"""Every loss by its name. The estimators, the solvers' capabilities and the manual read this."""

from collections.abc import Callable
from typing import Any

from pdsolvers._validation.scalars import check_choice, check_real
from pdsolvers.problem.losses.base import Loss, LossOptions
from pdsolvers.problem.losses.logistic import LogLoss
from pdsolvers.problem.losses.piecewise import Huber, Margin, Pinball, Residual
from pdsolvers.problem.losses.poisson import Poisson
from pdsolvers.problem.losses.tweedie import Gamma, Tweedie

LOSSES: dict[str, Loss] = {
    loss.name: loss
    for loss in (
        LogLoss("log_loss", gamma=4.0, low=-1.0, high=0.0),
        Margin("hinge", gamma=0.0, low=-1.0, high=0.0),
        Margin("squared_hinge", gamma=0.5, high=0.0),
        Margin("smooth_hinge", gamma=1.0, low=-1.0, high=0.0),
        Residual("squared_error", gamma=1.0),
        Residual("absolute_error", gamma=0.0, low=-1.0, high=1.0),
        Huber("huber", gamma=1.0),
        Pinball("quantile", gamma=0.0),
        Poisson("poisson"),
        Gamma("gamma"),
        Tweedie("tweedie", power=LossOptions.power),
    )
}


def make_loss(
    name: Any,
    epsilon: Any = LossOptions.epsilon,
    quantile: Any = LossOptions.quantile,
    power: Any = LossOptions.power,
    among: Callable[[Loss], bool] = bool,
) -> Loss:
    """Check the arguments that choose a loss, and return that loss."""
    name = check_choice(name, "loss", [key for key, loss in LOSSES.items() if among(loss)])
    options = LossOptions(
        check_real(epsilon, "epsilon", strict=True),
        check_real(quantile, "quantile", high=1, strict=True),
        check_real(power, "power", low=1, high=2),
    )
    return LOSSES[name].configured(options)


def every_loss() -> dict[str, Loss]:
    """Return every loss by its name, including the forms for more than two classes."""
    losses = (make_loss(name).for_classes(count) for name in LOSSES for count in (2, 3))
    return {loss.name: loss for loss in losses}
