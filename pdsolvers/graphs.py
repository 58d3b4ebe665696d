"""Feature graphs, as pairs of columns."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdsolvers._levels import Chain, check_levels, find_chains
from pdsolvers._names import check_names
from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.edge_lists import id_text, read_edge_list
from pdsolvers._validation.scalars import check_choice, check_integer

__all__ = ["from_edge_list", "grid_gradient", "grid_graph", "ordinal_chains"]

# A loop of weight c < 0 costs 2 |c w|. With this one, that is the cost of an edge from w to zero.
TIE_TO_ZERO = -0.5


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


def grid_gradient(shape: int | Sequence[int], mask: Any = None) -> tuple[Any, list[Indices]]:
    """Return the forward differences on a grid, grouped by cell: isotropic total variation.

    Parameters
    ----------
    shape : int or sequence of int
        The grid, as for :func:`grid_graph`.
    mask : array-like of bool, default=None
        The cells that are features, as for :func:`grid_graph`. No difference leaves them.

    Returns
    -------
    D : sparse matrix of shape (n_differences, n_cells)
        Each row is a cell's next neighbour along one axis, less that cell.
    groups : list of ndarray
        For each cell, its rows of `D`. One without a next neighbour has none.

    Examples
    --------
    >>> from pdsolvers import OperatorPenalty
    >>> from pdsolvers.graphs import grid_gradient
    >>> D, groups = grid_gradient((2, 2))
    >>> D @ [0, 3, 4, 4], [group.tolist() for group in groups]
    (array([4., 3., 1., 0.]), [[0, 1], [2], [3], []])
    >>> penalty = OperatorPenalty(D, groups=groups)
    """
    edges = grid_graph(shape, mask)
    edges = edges[np.argsort(edges[:, 0], kind="stable")]
    count = int(np.prod(shape) if mask is None else np.count_nonzero(mask))
    entries = np.tile([-1.0, 1.0], len(edges)), edges.ravel(), np.arange(0, edges.size + 1, 2)
    groups = np.split(np.arange(len(edges)), edges[:, 0].searchsorted(np.arange(1, count)))
    return sp.csr_matrix(entries, (len(edges), count)), groups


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

    The columns of levels that are not listed, such as "nan", and interactions have no edges. A fit
    warns if a level seems to be misspelt, if one that the encoder dropped is bridged, and if the
    indicators have been scaled.

    Parameters
    ----------
    levels : dict
        From the name of a variable to its levels, in order. A number matches by value, so 1 finds
        the column "stars_1.0".
    dropped : {"bridge", "zero"}, default="bridge"
        What a level without a column stands for. "bridge" joins its neighbours, which suits a level
        that no sample has. "zero" takes its coefficient as zero and ties its neighbours to that,
        which suits the level that an encoder drops.

    Examples
    --------
    >>> from pdsolvers.graphs import ordinal_chains
    >>> graph = ordinal_chains({"size": ["S", "M", "L", "XL"]})
    >>> graph(["cat__size_M", "cat__size_S", "cat__size_XL", "num__age"])
    [('cat__size_S', 'cat__size_M'), ('cat__size_M', 'cat__size_XL')]
    """

    dropped = "bridge"  # for a pickle that lacks it

    def __init__(self, levels: Mapping[str, Iterable[Any]], *, dropped: str = "bridge") -> None:
        if not isinstance(levels, Mapping):
            raise TypeError(f"levels must be a dict from variable to its levels, got {levels!r}.")
        variables = check_names(levels, "levels")
        self.levels = {name: check_levels(levels[name], name) for name in variables}
        self.dropped = check_choice(dropped, "dropped", ("bridge", "zero"))

    def __call__(self, columns: Iterable[str]) -> list[tuple[Any, ...]]:
        """Find the edges among these columns.

        Parameters
        ----------
        columns : iterable of str
            The names of the columns.

        Returns
        -------
        edges : list of tuples
            The chains, as pairs of names. A variable that several transformers encode has one for
            each. A tie to zero is the weighted loop ``(name, name, -0.5)``.
        """
        return self._edges(self._chains(columns))

    def _chains(self, columns: Iterable[str]) -> list[Chain]:
        names, zero = check_names(columns, "columns"), self.dropped == "zero"
        return [chain for item in self.levels.items() for chain in find_chains(names, *item, zero)]

    def _edges(self, chains: list[Chain]) -> list[tuple[Any, ...]]:
        edges: list[tuple[Any, ...]] = []
        for chain in chains:
            nodes = chain.columns if chain.absent_is_zero else filter(None, chain.columns)
            for first, second in pairwise(nodes):
                if first and second:
                    edges.append((first, second))
                elif column := first or second:
                    edges.append((column, column, TIE_TO_ZERO))
        return edges

    def __repr__(self) -> str:
        option = "" if self.dropped == "bridge" else f", dropped={self.dropped!r}"
        return f"ordinal_chains({self.levels!r}{option})"


class from_edge_list:
    """The part of a network that joins columns of X, from a table with a row for each edge.

    Pass it as `graph`. It takes exports such as STRING's and BioGRID's, and SIF files, once they
    are read into a table. Repeated and reversed edges are merged, and loops are dropped. The ids
    are matched inside `fit`, after which the estimator's `edges_` holds the edges that matched. It
    is an error if none does.

    Parameters
    ----------
    table : pandas or polars DataFrame, Arrow table or iterable of tuples
        The edges. Their ids are the names or the integer labels of X's columns: 7157 and "7157"
        are the same id. They are positions only if X has no column names.
    source, target : str or int, default=None
        The names or positions of the columns that hold the two ends; by default the first two. A
        SIF file needs ``target=2``.
    weight : str or int, default=None
        The column of scores, which become the edges' weights as they are. Of a repeated edge's
        scores, the largest in size counts. By default every edge has the weight 1.
    missing : {"drop", "raise"}, default="drop"
        What to do about an edge with an end that X lacks.

    Examples
    --------
    >>> from pdsolvers.graphs import from_edge_list
    >>> rows = [("TP53", "MDM2", 0.7), ("MDM2", "TP53", 0.9), ("TP53", "KRAS", 0.4)]
    >>> from_edge_list(rows, weight=2)(["ATM", "MDM2", "TP53"])
    [('MDM2', 'TP53', 0.9)]
    """

    def __init__(
        self,
        table: Any,
        *,
        source: Any = None,
        target: Any = None,
        weight: Any = None,
        missing: str = "drop",
    ) -> None:
        self.missing = check_choice(missing, "missing", ("drop", "raise"))
        # Plain arrays, since a search copies this object for every fit.
        self._ids, self._ends, self._scores = read_edge_list(table, source, target, weight)

    def __call__(self, columns: Iterable[Any]) -> list[tuple[Any, ...]]:
        """Find the edges among these columns.

        Parameters
        ----------
        columns : iterable of str or int
            The names or labels of the columns.

        Returns
        -------
        edges : list of tuples
            Pairs of names, each followed by its score if there is a `weight`.
        """
        names = [name if isinstance(name, str) else id_text(name) for name in columns]
        edges, scores = self._match(names)
        ends = np.array(names, object)[edges.T].tolist()
        return list(zip(*ends, *([] if self._scores is None else [scores.tolist()]), strict=True))

    def _match(self, columns: Iterable[Any]) -> tuple[Indices, Floats]:
        """Return the edges as positions among `columns`, and their weights."""
        names = [id_text(name) for name in columns]
        places = _places(self._ids.tolist(), names)
        edges = places[self._ends]
        known = (edges >= 0).all(axis=1)
        if not known.any():
            raise ValueError(f"graph: no edge joins two columns of X. {self._likely_cause(names)}")
        if self.missing == "raise" and not known.all():
            unknown = self._ids[np.unique(self._ends[edges < 0])].tolist()
            raise ValueError(
                f"graph: X lacks {len(unknown)} ids of the edge list, such as {unknown[:3]}, which "
                f"{np.count_nonzero(~known)} edges name. missing='drop' leaves those edges out."
            )
        twice = np.flatnonzero(_places(names, names) != np.arange(len(names)))
        if repeated := {names[j] for j in twice} & {names[j] for j in np.unique(edges[known])}:
            raise ValueError(f"graph names {min(repeated)!r}, which X has twice.")
        return edges[known], np.ones(known.sum()) if self._scores is None else self._scores[known]

    def _likely_cause(self, names: list[str]) -> str:
        if not len(self._ends):
            return "The edge list is empty, or has only loops."
        ids = self._ids.tolist()
        folded = _places([each.casefold() for each in ids], [name.casefold() for name in names])
        found = folded[self._ends] >= 0
        if found.all(axis=1).any():
            ends = self._ends[found.all(axis=1).argmax()]
            own = next(k for k in ends if ids[k] != names[folded[k]])
            return (
                f"They differ in letter case: the edge list has {ids[own]!r}, and X has "
                f"{names[folded[own]]!r}. Convert one of them."
            )
        first = tuple(self._ids[self._ends[0]].tolist())
        seen = f"The first edge is {first}, and X's columns begin {names[:3]}."
        if found[:, 0].any() and not found[:, 1].any():
            return f"{seen} Only sources match: set target=, which in a SIF file is column 2."
        return (
            f"{seen} Are they the same kind of id, such as gene symbols, or Entrez or Ensembl ids? "
            "source= and target= choose other columns of the table."
        )

    def __repr__(self) -> str:
        option = "" if self.missing == "drop" else f", missing={self.missing!r}"
        return f"from_edge_list(<{len(self._ends)} edges>{option})"


def _places(ids: list[str], names: list[str]) -> Indices:
    """Return the position of each id among the names, or -1."""
    places = {name: place for place, name in enumerate(names) if name}
    return np.array([places.get(each, -1) for each in ids], np.int64)
