"""Feature graphs, as pairs of columns."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._names import check_names, encoded_levels
from pdsolvers._typing import Indices
from pdsolvers._validation.scalars import check_integer

__all__ = ["grid_graph", "ordinal_chains"]


def grid_graph(shape: int | Sequence[int], mask: Any = None) -> Indices:
    """Join each cell of a grid to its neighbours along every axis.

    Parameters
    ----------
    shape : int or sequence of int
        The grid, such as ``(height, width)`` for images. Cells are numbered in C order, as by
        ``image.ravel()``. One number gives a chain.
    mask : array-like of bool, default=None
        Of that shape. Only the cells where it is true are nodes, and they are numbered as by
        ``image[mask]``.

    Returns
    -------
    edges : ndarray of shape (n_edges, 2)
        Pairs of feature indices.

    Examples
    --------
    >>> from pdsolvers.graphs import grid_graph
    >>> grid_graph((2, 2)).tolist()
    [[0, 2], [1, 3], [0, 1], [2, 3]]
    >>> grid_graph((2, 2), mask=[[True, False], [True, True]]).tolist()
    [[0, 1], [1, 2]]
    """
    sides = [check_integer(side, "shape") for side in np.atleast_1d(shape).tolist()]
    if not sides:
        raise ValueError("shape must have at least one axis.")
    cells = np.arange(np.prod(sides), dtype=np.int64).reshape(sides)
    if mask is not None:
        inside = _check_mask(mask, cells.shape)
        cells = np.where(inside, inside.cumsum(dtype=np.int64).reshape(sides) - 1, -1)
    lines = (np.moveaxis(cells, axis, 0) for axis in range(len(sides)))
    edges = np.vstack([np.column_stack([line[:-1].ravel(), line[1:].ravel()]) for line in lines])
    return edges if mask is None else edges[(edges >= 0).all(axis=1)]


def _check_mask(mask: Any, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    try:
        values = np.asarray(mask)
    except ValueError as error:
        raise ValueError(f"mask must be an array of shape {shape}: {error}") from error
    if values.shape != shape:
        raise ValueError(f"mask must have the grid's shape {shape}, got {values.shape}.")
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ValueError("mask must hold only True and False, or 1 and 0.")
    return values.astype(bool)


class ordinal_chains:
    """Join the one-hot columns of each ordinal variable, level to next level.

    Pass it as `graph`. It is called inside `fit`, so it sees the columns that a Pipeline's
    transformers give in that fold; they must pass on their names.

    A level without a column is bridged: its neighbours are joined. That includes a level that the
    encoder drops, so nothing fuses with that one; encode with ``drop=None``. The columns of levels
    that are not listed, such as "nan", and interactions have no edges.

    Parameters
    ----------
    levels : dict
        From the name of a variable to its levels, in order. A number matches by value, so 1 finds
        the column "stars_1.0".

    Examples
    --------
    >>> from pdsolvers.graphs import ordinal_chains
    >>> graph = ordinal_chains({"size": ["S", "M", "L", "XL"]})
    >>> graph(["cat__size_M", "cat__size_S", "cat__size_XL", "num__age"])
    [('cat__size_S', 'cat__size_M'), ('cat__size_M', 'cat__size_XL')]
    """

    def __init__(self, levels: Mapping[str, Iterable[Any]]) -> None:
        if not isinstance(levels, Mapping):
            raise TypeError(f"levels must be a dict from variable to its levels, got {levels!r}.")
        variables = check_names(levels, "levels")
        self.levels = {name: _check_levels(levels[name], name) for name in variables}

    def __call__(self, columns: Iterable[str]) -> list[tuple[str, str]]:
        """Find the edges among these columns.

        Parameters
        ----------
        columns : iterable of str
            The names of the columns.

        Returns
        -------
        edges : list of pairs of str
            The chains. A variable that several transformers encode has one for each.
        """
        columns = check_names(columns, "columns")
        chains = (chain for item in self.levels.items() for chain in _chains(columns, *item))
        return [edge for chain in chains for edge in pairwise(chain)]

    def __repr__(self) -> str:
        return f"ordinal_chains({self.levels!r})"


def _check_levels(levels: Any, variable: str) -> list[Any]:
    argument = f"levels[{variable!r}]"
    if isinstance(levels, str | bytes | Set) or not isinstance(levels, Iterable):
        raise TypeError(f"{argument} must be a list of levels in their order, got {levels!r}.")
    listed = list(levels)
    if not listed:
        raise ValueError(f"{argument} has no levels.")
    ranks = _level_ranks(listed)
    for rank, level in enumerate(listed):
        if any(ranks[key] != rank for key in _level_keys(level)):
            raise ValueError(f"{argument} has the level {level!r} twice.")
    return listed


def _level_keys(level: Any) -> list[Any]:
    """What a column's name may show for it: its text, or the value of a number."""
    is_number = isinstance(level, Real) and not isinstance(level, bool) and level == level
    return [str(level), level] if is_number else [str(level)]


def _level_ranks(levels: list[Any]) -> dict[Any, int]:
    return {key: rank for rank, level in enumerate(levels) for key in _level_keys(level)}


def _number(text: str) -> float | None:
    try:
        return None if "_" in text else float(text)  # Python reads "1_0" as 10
    except ValueError:
        return None


def _chains(columns: list[str], variable: str, levels: list[Any]) -> list[list[str]]:
    ranks, by_prefix = _level_ranks(levels), defaultdict(list)
    candidates = list(encoded_levels(columns, variable))
    for column, prefix, text in candidates:
        rank = ranks.get(text, ranks.get(_number(text)))
        if rank is not None:
            by_prefix[prefix].append((rank, column))
    if not by_prefix:
        shown = [text for _, _, text in candidates[:10]]
        cause = f"Its columns show the levels {shown}." if shown else "Is it one-hot encoded?"
        raise ValueError(
            f"graph: no column matches a level of {variable!r} in ordinal_chains, as "
            f"'{variable}_{levels[0]}' would. {cause}"
        )
    return [[column for _, column in sorted(chain)] for chain in by_prefix.values()]
