"""The samples of a loss with a kink, whose multipliers stay on the workers."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import Any

from pdsolvers._typing import Floats
from pdsolvers.distributed.blocks import Block, View
from pdsolvers.distributed.rounds import Outcome, States
from pdsolvers.distributed.samples import Call, RemoteSamples, by_name
from pdsolvers.distributed.term import Recipe, RemoteTerm, RemoteTheta
from pdsolvers.problem.problem import Point
from pdsolvers.solvers.newton.samples import Samples

State = dict[str, Any]  # the attributes of a Samples, without those that come from the block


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
        return by_name(calls, self.rounds.total(partial(_consult, self.view, calls), self.states))

    def _advance(self, calls: Sequence[Call]) -> dict[str, Any]:
        task = self.begin or partial(_proceed, self.view)
        self.states, replies = self.rounds.advance(partial(task, calls), self.states)
        self.begin, self.theta = None, RemoteTheta(Recipe(), self.states)
        return by_name(calls, replies)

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


def _run(samples: Samples, calls: Sequence[Call]) -> tuple[Any, ...]:
    return tuple(getattr(samples, name)(*arguments) for name, *arguments in calls)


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
