"""Newton's `Samples`, spread over the chunks.

Each question is answered by a `LocalSamples` on every chunk. A round that reaches a new point also
brings back all that the next step will ask about it.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from pdsolvers._typing import Floats
from pdsolvers.distributed.term import RemoteTerm
from pdsolvers.solvers.newton.samples import Samples

Call = tuple[Any, ...]  # the name of a method of Samples, then its arguments

# The share by which a sample's curvature in the Hessian may be off.
SLACK = 0.05


class RemoteSamples(Samples):
    """Caches the replies about the current point. With `dense`, they include the whole Hessian."""

    data: RemoteTerm

    def __init__(self, data: RemoteTerm, dense: bool) -> None:
        super().__init__(data)
        self.rounds, self.view = data.design.rounds, data.design.view
        self.dense = dense
        self.answers: dict[str, Any] = {}

    @abstractmethod
    def _ask(self, calls: Sequence[Call]) -> dict[str, Any]:
        """Run one round of calls that leave the point where it is, and return the replies."""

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


def by_name(calls: Sequence[Call], replies: tuple[Any, ...]) -> dict[str, Any]:
    return {call[0]: reply for call, reply in zip(calls, replies, strict=True)}
