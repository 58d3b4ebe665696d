"""The interface of a structured penalty, alpha * Omega(w) = h(A w), with alpha folded in.

w is (p, K). The dual variable is one flat array whose layout is the structure's own.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from pdsolvers._kernels.penalties import Blocks
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.structures.envelope import Envelope
from pdsolvers.problem.structures.signed_graph import SignedGraph
from pdsolvers.problem.structures.split import SplitPenalty

if TYPE_CHECKING:
    from pdsolvers.problem.structures.groups import Groups
    from pdsolvers.problem.structures.nuclear import NuclearStructure
    from pdsolvers.problem.structures.rows import RowStructure


class Structure(ABC):
    kinds: tuple[str, ...]  # as in a solver's capabilities; a sum has several
    p: int
    radii: Floats  # the weight of each edge, row or group, times alpha
    sweep_work: float  # multiply-adds in one pass over A
    couples = False  # whether its Hessian has a sparse part off the diagonal
    has_kernel = True  # whether it has `blocks`, and with `covered` features also `restrict`
    visits_per_sweep = 8.0  # SDCA gives the samples this many times the work of the sweeps
    groups_rows = False  # whether it is a sum of Euclidean norms of an operator's rows
    selects = False  # whether it is one norm of some features, each taken as it is
    # Whether `in_basis` takes a basis that leaves features out, and one that joins several.
    drops_zeros = merges_features = False

    # A method that is made for one form of penalty asks for that form, and may get None.

    @property
    def rows(self) -> "RowStructure | None":
        return None

    @property
    def graph(self) -> SignedGraph | None:
        return None

    @property
    def groups(self) -> "Groups | None":
        return None

    @property
    def nuclear(self) -> "NuclearStructure | None":
        return None

    @property
    def operator(self) -> "RowStructure | None":
        """Return the rows of A that do more than select features. Their duals come first."""
        return self.rows

    def row_dual_norms(self, dual: Floats, n_outputs: int) -> Floats:
        """Return the dual norm over the radius, for each of the duals of `operator`."""
        raise NotImplementedError

    def absorbers(self, n_outputs: int) -> list[tuple["Structure", slice]]:
        """Return `operator`, and then the parts that are outside it, with their places."""
        others = [pair for pair in self.parts(n_outputs) if pair[0].operator is None]
        if self.operator is None:
            return others
        return [(self.operator, slice(len(self.operator.radii) * n_outputs)), *others]

    @abstractmethod
    def zero_dual(self, n_outputs: int) -> Floats: ...

    @abstractmethod
    def value(self, w: Floats) -> float: ...

    @abstractmethod
    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        """Return A' dual, as a (p, K) array."""

    @abstractmethod
    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        """Return a copy of `dual` that lies in the domain of h*."""

    def conjugate(self, dual: Floats, n_outputs: int) -> float:
        """Return h* at a feasible dual."""
        return 0.0

    @abstractmethod
    def gauge(self, dual: Floats, n_outputs: int) -> float:
        """Return the least factor by which `dual` must be divided to be feasible."""

    @property
    @abstractmethod
    def penalises_everything(self) -> bool:
        """Tell whether Omega(w) > 0 for every nonzero w."""

    @property
    def covered(self) -> Mask:
        """Return the mask of the features on each of which it can `absorb` any residual."""
        return np.zeros(self.p, bool)

    def parts(self, n_outputs: int) -> list[tuple["Structure", slice]]:
        """Return the parts of a sum with their places in the dual. Only the first has `rows`."""
        return [(self, slice(None))]

    @abstractmethod
    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        """Return a dual near `dual` whose adjoint is greater by `residual`.

        `residual` must be zero along the free directions, of which an operator may have none.
        """

    @abstractmethod
    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        """Impose on w, in place, the zeros in `zero` and the structure that `dual` shows.

        Blocks that are smaller than `threshold`, in the metric `masses`, vanish too.
        """

    def blocks(self, metric: Floats, dual: Floats, n_outputs: int) -> Blocks:
        """Return the kernel that sweeps `dual` in place, in `metric`."""
        raise NotImplementedError

    @abstractmethod
    def envelopes(self, dual: Floats, n_outputs: int) -> list[Envelope]:
        """Return the Moreau envelopes for Newton's method, which change `dual` in place."""

    def restrict(self, columns: Indices, n_outputs: int) -> tuple["Structure | None", Indices]:
        """Return the penalty with all other features at zero, and its dual's places in this one."""
        raise NotImplementedError

    # A refit asks the next three of each part of a sum.

    def vanishing(self, w: Floats, dual: Floats | None, objective: float) -> MatrixLike | None:
        """Return sparse rows that are zero on the structure of the solution w, beyond its zeros.

        They act on the outputs' coefficients end to end, and have the radii folded in.
        """
        return None

    def in_basis(self, basis: MatrixLike, copies: int) -> list["Structure"]:
        """Return the parts of the penalty on v, if `basis @ v` has so many outputs end to end."""
        raise NotImplementedError(f"{type(self).__name__} has no form for a refit.")

    def scaled(self, factor: float) -> "Structure":
        """Return a positive multiple of the penalty."""
        raise NotImplementedError

    def own_curvature(self, size: float) -> float:
        """Return the typical curvature away from the kinks, at coefficients of this size."""
        return 0.0

    def split(self, n_outputs: int) -> SplitPenalty:
        """Return the form for the splitting methods, whose capabilities list the kinds with one."""
        raise NotImplementedError

    def inseparable(self, l1: float) -> str:
        """Return what keeps it and l1 from being a sum over blocks, or an empty string."""
        return f"{' and '.join(self.kinds)} penalties"

    @abstractmethod
    def identity(self) -> list[Indices]:
        """Return arrays that are equal for two structures if one's dual can start the other."""
