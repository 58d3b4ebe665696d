"""Newton's `Samples` for a loss with a kink, whose multipliers stay on the workers.

Each call runs `PiecewiseSamples` on every chunk, and adds up the replies.
"""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import Any

from pdsolvers._typing import Floats
from pdsolvers.distributed.chunks import Chunk, View
from pdsolvers.distributed.rounds import Outcome, States
from pdsolvers.distributed.samples import Call, RemoteSamples, by_name
from pdsolvers.distributed.term import DualSource, RemoteTerm, RemoteTheta
from pdsolvers.problem.problem import Point
from pdsolvers.solvers.newton.samples import PiecewiseSamples, Samples
from pdsolvers.solvers.newton.solver import local_samples

State = dict[str, Any]  # what `PiecewiseSamples.state` returns


class KinkedSamples(RemoteSamples):
    """Keeps each chunk's multipliers in a state, from which a task derives the next state."""

    def __init__(self, data: RemoteTerm, point: Point, dense: bool) -> None:
        super().__init__(data, dense)
        given: Any = point.theta
        source, states = (None, None) if given is None else (given.source, given.states)
        self.begin: Any = partial(_begin, self.view, point.coef.copy(), source)
        self.states: States | None = states
        self.theta = given
        self.waiting: list[Call] = []

    def _ask(self, calls: Sequence[Call]) -> dict[str, Any]:
        return by_name(calls, self.rounds.total(partial(_consult, self.view, calls), self.states))

    def _advance(self, calls: Sequence[Call]) -> dict[str, Any]:
        task = self.begin or partial(_proceed, self.view)
        self.states, replies = self.rounds.advance(partial(task, calls), self.states)
        self.begin, self.theta = None, RemoteTheta(DualSource(), self.states)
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


def _outcome(samples: Samples, calls: Sequence[Call]) -> Outcome:
    assert isinstance(samples, PiecewiseSamples)
    replies = _run(samples, calls)
    return Outcome(samples.state(), replies)


def _begin(
    view: View,
    coef: Floats,
    source: DualSource | None,
    calls: Sequence[Call],
    chunk: Chunk,
    state: State | None = None,
) -> Outcome:
    data = view.term(chunk)
    theta = None if source is None else source.theta(view, data, chunk, state)
    return _outcome(local_samples(data, Point(coef, theta)), calls)


def _proceed(view: View, calls: Sequence[Call], chunk: Chunk, state: State) -> Outcome:
    return _outcome(PiecewiseSamples.resumed(view.term(chunk), deepcopy(state)), calls)


def _consult(view: View, calls: Sequence[Call], chunk: Chunk, state: State) -> tuple[Any, ...]:
    """Run calls that only read the state, and so need no copy of it."""
    return _run(PiecewiseSamples.resumed(view.term(chunk), state), calls)
