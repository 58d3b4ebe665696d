"""Newton's `Samples` for a smooth loss. The coefficients determine all, so chunks hold no state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.distributed.chunks import Chunk, View
from pdsolvers.distributed.samples import SLACK, Call, RemoteSamples, by_name
from pdsolvers.distributed.term import RemoteTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.newton.run import NewtonRun
from pdsolvers.solvers.newton.samples import Samples
from pdsolvers.solvers.newton.solver import local_samples

# As shares of the null objective, a squared move that may be the last, and one that is noise.
NEARLY_DONE, MOVE_NOISE = 1e-7, 1e-24
# The model is solved when a squared step is this share of the squared move since the last round.
MODEL_ACCURACY = 1e-3


class SmoothSamples(RemoteSamples):
    """Keeps a quadratic model of the loss, from the `answers` about the point `visited`.

    Line searches on the model cost no round. If `patient`, neither do the steps that only settle
    the penalties. The Hessian comes from one row in `stride`, as long as it predicts the gradient.
    """

    def __init__(
        self, data: RemoteTerm, point: Point, dense: bool, patient: bool, stride: int
    ) -> None:
        super().__init__(data, dense)
        self.quadratic = data.loss.quadratic
        # Where the curvature jumps, one Hessian says little about the next.
        self.modelled = dense and not data.loss.has_linear_parts
        self.patient, self.stride = patient, stride if self.modelled else 1
        self.coef = self.visited = self.formed_at = point.coef.copy()
        self.theta = data.slopes(self.coef)
        self.reach = SLACK**2  # the mean squared change of the predictions that the model covers
        self.trial: dict[str, Any] | None = None
        self.model_error = np.zeros_like(self.coef)  # in the gradient at `visited`

    def _ask(self, calls: Sequence[Call], coef: Floats | None = None) -> dict[str, Any]:
        coef = self.coef if coef is None else coef
        return by_name(calls, self.data.total(_answer_at, self.stride, coef, calls))

    def begin_round(self, softness: float) -> None:
        if not self.answers:
            self.answers = self._ask(self._questions())

    def gradient(self) -> Floats:
        if self.coef is self.visited:
            return super().gradient()
        return super().gradient() + self._hessian_times(self.coef - self.visited)

    def _hessian_times(self, move: Floats) -> Floats:
        return (self.hessian(SLACK) @ move.ravel()).reshape(move.shape)

    def squared_size(self, move: Floats) -> float:
        return float(np.vdot(move, self._hessian_times(move)))

    def _model_holds_at(self, coef: Floats) -> bool:
        # The logarithm of a sample's curvature moves no more than its prediction does.
        return self.modelled and (
            self.quadratic
            or self.squared_size(coef - self.formed_at) <= self.reach * self.mean_curvature()
        )

    def aim(self, direction: Floats) -> None:
        self.direction = direction.copy()

    def evaluate(self, step: float) -> tuple[float, float]:
        direction, coef = self.direction, self.coef + step * self.direction
        if self._model_holds_at(coef):
            self.trial, curvature = None, self.squared_size(direction)
            return float(np.vdot(self.gradient(), direction)) + step * curvature, curvature
        product = [] if self.dense else [("hessian_product", direction)]
        self.trial = trial = self._ask(self._questions() + product, coef)
        image = trial["hessian"] @ direction.ravel() if self.dense else trial["hessian_product"]
        return float(np.vdot(trial["gradient"], direction)), float(np.vdot(image, direction))

    def move(self, step: float) -> None:
        self.coef = self.coef + step * self.direction
        self.theta = self.data.slopes(self.coef)
        if self.trial is not None:
            self.answers, self.visited, self.formed_at = self.trial, self.coef, self.coef
            self.model_error = np.zeros_like(self.coef)
            return
        travelled = self.squared_size(self.coef - self.visited)
        settled = self.squared_size(step * self.direction) <= MODEL_ACCURACY * travelled
        if settled or not self.patient:
            self.visit()

    def visit(self) -> None:
        """Replace the model's gradient by the true one, and keep the Hessian if they agree."""
        travelled = self.squared_size(self.coef - self.visited)
        scale, calls = self.data.null_objective, self._questions(hessian=False)
        if travelled < NEARLY_DONE * scale:  # saves the next check two of its rounds
            calls += [("value",), ("imbalance",)]
        answers, hessian = self._ask(calls), self.hessian(SLACK)
        if "value" in answers:
            self.data.known_value = self.coef, answers["value"]
            self.theta = replace(self.theta, imbalance=answers["imbalance"])
        self.model_error, curvatures = answers["gradient"] - self.gradient(), hessian.diagonal()
        error = self.model_error.ravel() ** 2 @ (1 / np.where(curvatures > 0, curvatures, np.inf))
        self.answers, self.visited = answers, self.coef
        # A move that is small on average can be large for the few samples of a rare feature.
        if error <= (3 * SLACK) ** 2 * travelled + MOVE_NOISE * scale:
            answers["hessian"] = hessian
        else:
            self.formed_at, self.stride, self.reach = self.coef, 1, self.reach / 30


class SmoothRun(NewtonRun):
    """A Newton run with a careful estimate of its gap, since each check costs rounds."""

    samples: SmoothSamples

    def __init__(self, problem: Problem, point: Point, system: str, stride: int = 1) -> None:
        assert isinstance(problem.data, RemoteTerm)
        patient = bool(problem.has_l1_dual or problem.structure)
        samples = SmoothSamples(problem.data, point, system == "cholesky", patient, stride)
        super().__init__(problem, point, samples, system)

    def step(self) -> None:
        samples, before = self.samples, self.samples.coef
        super().step()
        if samples.coef is before and before is not samples.visited:  # the model has no step left
            samples.visit()
        estimate = self.estimate or 0.0
        if samples.coef is not samples.visited:
            self.estimate = estimate + samples.squared_size(samples.coef - samples.visited)
        elif self.problem.has_dual_bound:
            error = samples.model_error
            if not samples.patient:
                error = samples.gradient() + self.problem.ridge[:, None] * self.coef
            # Under a tiny penalty this term stays large, although the certificate succeeds.
            self.estimate = estimate + min(self._price(error[:-1]), 1e10 * estimate)

    def _price(self, error: Floats) -> float:
        """Return roughly what an error in the gradient adds to the duality gap."""
        problem, w = self.problem, self.coef[:-1]
        squared = float(np.vdot(error, error))
        if problem.l2:
            return squared / (2 * problem.l2)
        # The duals then shrink until the penalty can absorb it.
        work = (squared * float(np.vdot(w, w))) ** 0.5
        return work + self.scale * min(work / (problem.penalty(w) or 1.0), 1) ** 2


def _samples_at(view: View, coef: Floats, chunk: Chunk) -> Samples:
    samples = local_samples(view.term(chunk), Point(coef))
    samples.begin_round(0.0)
    return samples


def _answer_at(
    view: View, stride: int, coef: Floats, calls: Sequence[Call], chunk: Chunk
) -> tuple[Any, ...]:
    samples = _samples_at(view, coef, chunk)
    data = samples.data

    def answer(name: str, *arguments: Any) -> Any:
        if name == "value":
            return data.value(coef)
        if name == "imbalance":
            return data.imbalance(data.slopes(coef))
        if name == "hessian" and stride > 1:
            return _samples_at(replace(view, stride=stride), coef, chunk).hessian(*arguments)
        return getattr(samples, name)(*arguments)

    return tuple(answer(*call) for call in calls)
