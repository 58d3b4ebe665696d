"""Newton's samples, spread over the blocks.

Both classes have the methods of `Samples`, and answer them from a `Samples` on each block. A round
that reaches a new point also brings back all that the next step will ask about it.
"""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.distributed.blocks import Block, View
from pdsolvers.distributed.rounds import Outcome, States
from pdsolvers.distributed.term import Recipe, RemoteTerm, RemoteTheta
from pdsolvers.problem.problem import Point
from pdsolvers.solvers.newton.samples import Samples

Call = tuple[Any, ...]  # the name of a method of Samples, then its arguments
State = dict[str, Any]  # the attributes of a Samples, without those that come from the block

# The share by which a sample's curvature in the Hessian may be off.
SLACK = 0.05


class RemoteSamples(Samples):
    """The answers about the current point. With `dense`, they include the whole Hessian."""

    theta: Any

    def __init__(self, data: RemoteTerm, dense: bool) -> None:
        self.data, self.design = data, data.design
        self.rounds, self.view = data.design.rounds, data.design.view
        self.dense = dense
        self.softness = 0.0
        self.answers: dict[str, Any] = {}

    def _ask(self, calls: Sequence[Call]) -> dict[str, Any]:
        """One round of calls that leave the point where it is."""
        raise NotImplementedError

    def _questions(self, hessian: bool = True) -> list[Call]:
        second_order = ("hessian", SLACK) if self.dense else ("hessian_diagonal",)
        return [("gradient",), ("mean_curvature",), ("progress",), *[second_order] * hessian]

    def _answer(self, name: str, *arguments: Any) -> Any:
        if name not in self.answers:
            self.answers |= self._ask([(name, *arguments)])
        return self.answers[name]

    def progress(self) -> tuple[float, float]:
        return self._answer("progress")

    def mean_curvature(self) -> float:
        return self._answer("mean_curvature")

    def gradient(self) -> Floats:
        return self._answer("gradient")

    def hessian(self, slack: float) -> Floats:
        return self._answer("hessian", SLACK)

    def hessian_diagonal(self) -> Floats:
        return self._answer("hessian_diagonal")

    def hessian_product(self, vector: Floats) -> Floats:
        return self._ask([("hessian_product", vector.copy())])["hessian_product"]

    def hessian_workload(self, slack: float) -> tuple[int, int]:
        return 0, self.design.n  # it came with the gradient

    def held_hessian(self) -> None:
        return None  # each product with a stale one would cost a round

    def forget_hessian(self) -> None:
        """Each one is formed afresh, so it has no rounding to forget."""


class SmoothSamples(RemoteSamples):
    """A loss that needs no multipliers. All follows from the coefficients, so blocks hold no state.

    The line search's first trial is nearly always accepted, which makes a step one round.
    """

    def __init__(self, data: RemoteTerm, point: Point, dense: bool) -> None:
        super().__init__(data, dense)
        self.coef = self.formed_at = point.coef.copy()
        self.theta = data.slopes(self.coef)
        self.trial: dict[str, Any] = {}

    def _ask(self, calls: Sequence[Call], coef: Floats | None = None) -> dict[str, Any]:
        coef = self.coef if coef is None else coef
        return _named(calls, self.rounds.total(partial(_answer_at, self.view, coef, calls)))

    def begin_round(self, softness: float) -> None:
        if not self.answers:
            self.answers = self._ask(self._questions())

    def aim(self, direction: Floats) -> None:
        self.direction = direction.copy()

    def _hessian_serves_at(self, coef: Floats) -> bool:
        if "hessian" not in self.answers:
            return False
        if not self.data.loss.logistic:
            return self.data.loss.name == "squared_error"
        # The logarithm of a sample's curvature moves no more than its prediction does.
        return self._bend(coef - self.formed_at, self.answers) <= SLACK**2 * self.mean_curvature()

    def _bend(self, direction: Floats, answers: dict[str, Any]) -> float:
        if not self.dense:
            return float(np.vdot(direction, answers["hessian_product"]))
        hessian = answers["hessian"] if "hessian" in answers else self.answers["hessian"]
        return float(direction.ravel() @ hessian @ direction.ravel())

    def evaluate(self, step: float) -> tuple[float, float]:
        coef = self.coef + step * self.direction
        calls = self._questions(hessian=not self._hessian_serves_at(coef))
        if not self.dense:
            calls.append(("hessian_product", self.direction))
        self.trial = self._ask(calls, coef)
        slope = float(np.vdot(self.trial["gradient"], self.direction))
        return slope, self._bend(self.direction, self.trial)

    def move(self, step: float) -> None:
        self.coef = self.coef + step * self.direction
        self.theta = self.data.slopes(self.coef)
        if self.dense and "hessian" not in self.trial and self._predicted_the_trial(step):
            self.trial["hessian"] = self.answers["hessian"]
        else:
            self.formed_at = self.coef
        self.answers = self.trial

    def _predicted_the_trial(self, step: float) -> bool:
        """A move that is small on average can be large for the few samples of a rare feature."""
        change = float(np.vdot(self.trial["gradient"] - self.gradient(), self.direction))
        expected = step * self._bend(self.direction, self.answers)
        return not self.data.loss.logistic or abs(change - expected) <= 2 * SLACK * expected


class KinkedSamples(RemoteSamples):
    """Each block has its multipliers in a state, from which a task derives the next state."""

    def __init__(self, data: RemoteTerm, point: Point, dense: bool) -> None:
        super().__init__(data, dense)
        given: Any = point.theta
        recipe, states = (None, None) if given is None else (given.recipe, given.states)
        self.begin: Any = partial(_begin, self.view, point.coef.copy(), recipe)
        self.states: States | None = states
        self.theta = given
        self.waiting: list[Call] = []

    def _ask(self, calls: Sequence[Call]) -> dict[str, Any]:
        return _named(calls, self.rounds.total(partial(_consult, self.view, calls), self.states))

    def _advance(self, calls: Sequence[Call]) -> dict[str, Any]:
        task = self.begin or partial(_proceed, self.view)
        self.states, replies = self.rounds.advance(partial(task, calls), self.states)
        self.begin, self.theta = None, RemoteTheta(Recipe(), self.states)
        return _named(calls, replies)

    def begin_round(self, softness: float) -> None:
        effective = softness if softness > self.data.loss.gamma else 0.0
        if effective or self.softness or not self.answers:
            self.answers = self._advance([("begin_round", softness), *self._questions()])
        self.softness = effective

    def aim(self, direction: Floats) -> None:
        self.waiting = [("aim", direction.copy())]

    def evaluate(self, step: float) -> tuple[float, float]:
        run = self._advance if self.waiting else self._ask
        calls, self.waiting = [*self.waiting, ("evaluate", step)], []
        return run(calls)["evaluate"]

    def move(self, step: float) -> None:
        self.answers = self._advance([("move", step), *self._questions()])


def _named(calls: Sequence[Call], replies: tuple[Any, ...]) -> dict[str, Any]:
    return {call[0]: reply for call, reply in zip(calls, replies, strict=True)}


def _run(samples: Samples, calls: Sequence[Call]) -> tuple[Any, ...]:
    return tuple(getattr(samples, name)(*arguments) for name, *arguments in calls)


def _answer_at(view: View, coef: Floats, calls: Sequence[Call], block: Block) -> tuple[Any, ...]:
    samples = Samples(view.term(block), Point(coef))
    samples.begin_round(0.0)
    return _run(samples, calls)


def _restore(view: View, block: Block, state: State) -> Samples:
    samples, data = object.__new__(Samples), view.term(block)
    vars(samples).update(state, data=data, design=data.design, loss=data.loss.kernel)
    return samples


def _outcome(samples: Samples, calls: Sequence[Call]) -> Outcome:
    replies = _run(samples, calls)
    samples.forget_hessian()
    state = {k: v for k, v in vars(samples).items() if k not in ("data", "design", "loss")}
    return Outcome(state, replies)


def _begin(
    view: View,
    coef: Floats,
    recipe: Recipe | None,
    calls: Sequence[Call],
    block: Block,
    state: State | None = None,
) -> Outcome:
    data = view.term(block)
    theta = None if recipe is None else recipe.theta(view, data, block, state)
    return _outcome(Samples(data, Point(coef, theta)), calls)


def _proceed(view: View, calls: Sequence[Call], block: Block, state: State) -> Outcome:
    return _outcome(_restore(view, block, deepcopy(state)), calls)


def _consult(view: View, calls: Sequence[Call], block: Block, state: State) -> tuple[Any, ...]:
    """For calls that only read the state."""
    return _run(_restore(view, block, state), calls)
