from collections.abc import Sequence

from pdsolvers._kernels.expansion import Expansion
from pdsolvers._typing import Floats, Indices

class Descent:
    def __init__(
        self, expansion: Expansion, history: Floats, constant: float, largest: int
    ) -> None: ...
    def walk(
        self,
        blocks: Indices,
        variables: Indices,
        strengths: Floats,
        guides: Floats,
        resume: bool,
        tol: float,
        max_iter: int,
    ) -> tuple[Floats, Indices, Floats]: ...
    def scores_of(self, solutions: Floats) -> Floats: ...
    def sweep_once(self, strengths: Sequence[float]) -> None: ...
