"""The terms of an objective. They only hold their arguments, which `minimize` checks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from numpy.typing import ArrayLike

from pdsolvers._typing import Floats, MatrixLike


@dataclass(frozen=True, eq=False)
class L1:
    """The sum of ``weight * abs(x)``.

    Parameters
    ----------
    weight : float or array-like, default=1.0
        Nonnegative; one for all coordinates, or one for each.

    Examples
    --------
    >>> from pdsolvers.constrained import L1, minimize
    >>> minimize(L1(), [[1, 2]], [2]).x.round(4).tolist()
    [0.0, 1.0]
    """

    weight: ArrayLike = 1.0


@dataclass(frozen=True, eq=False)
class SquaredL2:
    """The sum of ``weight / 2 * x**2``.

    Parameters
    ----------
    weight : float or array-like, default=1.0
        Nonnegative; one for all coordinates, or one for each.

    Examples
    --------
    >>> from pdsolvers.constrained import SquaredL2, minimize
    >>> minimize(SquaredL2(), [[1, 2]], [5]).x.round(4).tolist()
    [1.0, 2.0]
    """

    weight: ArrayLike = 1.0


@dataclass(frozen=True, eq=False)
class Linear:
    """``c @ x``.

    Parameters
    ----------
    c : float or array-like
        One cost for all coordinates, or one for each.

    Examples
    --------
    >>> from pdsolvers.constrained import Box, Linear, minimize
    >>> minimize([Linear([3, 2]), Box(0)], [[1, 1]], [1]).x.round(4).tolist()
    [0.0, 1.0]
    """

    c: ArrayLike


@dataclass(frozen=True, eq=False)
class Box:
    """The constraint ``lower <= x <= upper``.

    Parameters
    ----------
    lower : float or array-like, default=-inf
        One bound for all coordinates, or one for each.
    upper : float or array-like, default=inf
        Likewise. Equal bounds fix a coordinate.

    Examples
    --------
    As `g`, it makes inequalities of the constraints, here ``x[0] + x[1] >= 2``:

    >>> from pdsolvers.constrained import Box, SquaredL2, minimize
    >>> minimize(SquaredL2(), [[1, 1]], g=Box(lower=2)).x.round(4).tolist()
    [1.0, 1.0]
    """

    lower: ArrayLike = -inf
    upper: ArrayLike = inf


@dataclass(frozen=True, eq=False)
class GroupNorm:
    """The sum over disjoint groups of ``weight * norm(x[group])``.

    For groups that overlap, copy their coordinates with rows of `K`, and pass this term as `g`.

    Parameters
    ----------
    groups : sequence of sequences of int
        The coordinates of each group.
    weight : float or array-like, default=1.0
        Nonnegative; one for all groups, or one for each.

    Examples
    --------
    >>> from pdsolvers.constrained import GroupNorm, minimize
    >>> minimize(GroupNorm([[0, 1], [2]]), [[1, 1, 1]], [2]).x.round(4).tolist()
    [1.0, 1.0, 0.0]
    """

    groups: Sequence[Sequence[int]]
    weight: ArrayLike = 1.0


@dataclass(frozen=True, eq=False)
class Quadratic:
    """``x @ Q @ x / 2``. It is a term of x, never of w.

    Parameters
    ----------
    Q : array-like or sparse matrix of shape (p, p)
        Positive semidefinite, which is checked in full up to 1,000 rows.

    Examples
    --------
    >>> from pdsolvers.constrained import Quadratic, minimize
    >>> minimize(None, [[1, 1]], [1], h=Quadratic([[2, 1], [1, 4]])).x.round(4).tolist()
    [0.75, 0.25]
    """

    Q: MatrixLike


@dataclass(frozen=True, eq=False)
class Proximal:
    """A convex function of your own, known by its proximal map.

    Parameters
    ----------
    value : callable
        ``value(x)``, for the whole vector. It is only called on results of `prox`.
    prox : callable
        ``prox(v, step)`` returns the minimiser of ``function(x) + norm(x - v)**2 / (2 * step)``.
        With `blocks`, ``prox(v, step, i)`` does so for block `i` alone.
    blocks : sequence of int, default=None
        The lengths of consecutive blocks, if the function is a sum of one function per block.

    Examples
    --------
    >>> import numpy as np
    >>> from pdsolvers.constrained import Linear, Proximal, minimize
    >>> ball = Proximal(lambda x: 0.0, lambda v, step: v / max(np.linalg.norm(v), 1))
    >>> minimize(Linear([-3, -4]), np.eye(2), g=ball).x.round(4).tolist()
    [0.6, 0.8]
    """

    value: Callable[[Floats], float]
    prox: Callable[..., ArrayLike]
    blocks: Sequence[int] | None = None


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth convex function of your own. It is a term of x, never of w.

    Parameters
    ----------
    value : callable
        ``value(x)``.
    gradient : callable
        ``gradient(x)``, for the whole vector.
    lipschitz : float
        A Lipschitz constant of the gradient.

    Examples
    --------
    >>> import numpy as np
    >>> from pdsolvers.constrained import Smooth, minimize
    >>> soft = Smooth(lambda x: np.log(np.cosh(x)).sum(), np.tanh, lipschitz=1)
    >>> minimize(None, [[1, 1]], [1], h=soft).x.round(4).tolist()
    [0.5, 0.5]
    """

    value: Callable[[Floats], float]
    gradient: Callable[[Floats], ArrayLike]
    lipschitz: float


Term = L1 | SquaredL2 | Linear | Box | GroupNorm | Quadratic | Proximal | Smooth
