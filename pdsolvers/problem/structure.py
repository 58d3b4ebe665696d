"""The interface of a structured penalty, alpha * Omega(w) = h(A w), with alpha folded in.

w is (p, K). The dual variable is one flat array whose layout is the structure's own.
"""

from abc import ABC, abstractmethod

from pdsolvers._kernels.blocks import Blocks
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.signed_graph import SignedGraph


class Structure(ABC):
    kind: str  # as in a solver's capabilities
    p: int
    radii: Floats  # the weight of each edge, row or group, times alpha
    size: int  # the stored entries of A: what one sweep costs

    @property
    def graph(self) -> SignedGraph | None:
        """The same penalty as a graph, if it is one."""
        return None

    @abstractmethod
    def zero_dual(self, n_outputs: int) -> Floats: ...

    @abstractmethod
    def value(self, w: Floats) -> float: ...

    @abstractmethod
    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        """A' dual, as a (p, K) array."""

    @abstractmethod
    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        """A copy of `dual` that lies in the domain of h*."""

    def conjugate(self, dual: Floats, n_outputs: int) -> float:
        """h* at a feasible dual."""
        return 0.0

    @abstractmethod
    def gauge(self, dual: Floats, n_outputs: int) -> float:
        """The least factor by which `dual` must be divided to be feasible."""

    @property
    @abstractmethod
    def penalises_everything(self) -> bool:
        """Whether Omega(w) > 0 for every nonzero w."""

    @abstractmethod
    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        """A dual near `dual` with `residual` added to its adjoint.

        `residual` must be zero along the free directions, of which an operator may have none.
        """

    @abstractmethod
    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        """Impose on w, in place, the zeros in `zero` and the structure that `dual` shows.

        Blocks that are smaller than `threshold`, in the metric `masses`, vanish too.
        """

    @abstractmethod
    def blocks(self, steps: Floats, dual: Floats, n_outputs: int) -> Blocks:
        """The kernel that sweeps `dual` in place, in the metric of the p + 1 `steps`."""

    @abstractmethod
    def identity(self) -> list[Indices]:
        """Arrays that are equal for two structures if one's dual means something to the other."""
