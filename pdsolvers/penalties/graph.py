"""The graph-guided fused penalty, and the forms that a graph can take."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers._validation.scalars import check_choice, check_real
from pdsolvers._validation.sparse import canonical_csr
from pdsolvers.graphs import from_edge_list, ordinal_chains
from pdsolvers.penalties.base import BoundPenalty, Penalty, read_weights
from pdsolvers.penalties.features import Features
from pdsolvers.penalties.glasso import glasso_graph
from pdsolvers.penalties.ordinal import chain_remarks
from pdsolvers.problem.structures.rows import row_structure

UNKNOWN_ENDS = " graphs.from_edge_list drops the edges with such an end, and merges repeated ones."


class GraphPenalty(Penalty):
    """Pull together the coefficients of features that a graph joins.

    An edge (i, j) of weight c costs ``abs(c) * (abs(d) + quadratic * d**2)``, where
    ``d = w[i] - sign(c) * w[j]``.

    Parameters
    ----------
    graph : array-like, sparse matrix, networkx graph, {"chain", "glasso"}, callable or None
        - An ``(n_edges, 2)`` array of feature indices, or pairs of column names. Every listed
          pair counts, so repeated and reversed edges add up. In a list, two names may be followed
          by their edge's weight.
        - A square sparse adjacency matrix, whose entries are the weights. (i, j) and (j, i) are
          one edge and must not hold different weights. The diagonal is ignored.
        - A networkx graph on indices or column names; its "weight" attributes are the weights.
        - "chain" joins each feature to the next.
        - "glasso" learns the edges from the training data, by the graphical lasso.
        - A callable, such as :class:`~pdsolvers.graphs.from_edge_list` or
          :class:`~pdsolvers.graphs.ordinal_chains`. Each fit calls it with the array of column
          names, and it returns any other form.
        - None has no edges.
    weights : float or array-like of shape (n_edges,), default=None
        Multiplies the weights that `graph` carries, which are 1 unless it says otherwise. A
        negative weight pulls ``w[i]`` towards ``-w[j]``.
    quadratic : float, default=0.0
        The weight of the squared difference.

    Examples
    --------
    >>> import numpy as np
    >>> from pdsolvers import GraphPenalty, PDRegressor
    >>> model = PDRegressor(penalty=GraphPenalty("chain"), alpha=0.1, l2=0.0, fit_intercept=False)
    >>> model.fit(np.eye(4), [1.0, 1.2, 3.0, 3.2]).coef_.round(3)
    array([1.3, 1.3, 2.9, 2.9])
    """

    def __init__(self, graph: Any, weights: Any = None, quadratic: float = 0.0) -> None:
        self.graph = graph
        self.weights = weights
        self.quadratic = quadratic

    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        quadratic = check_real(self.quadratic, "quadratic")
        graph, of_levels = self._evaluated(features), isinstance(self.graph, ordinal_chains)
        edges, weights = _read_graph(graph, features)
        if self.weights is not None:
            if isinstance(graph, str) and graph == "glasso" and np.ndim(self.weights):
                raise ValueError(
                    f"{weights_name} must be None or one number: graph='glasso' finds the edges."
                )
            factors = read_weights(self.weights, len(edges), weights_name, "edge")
            # A tie to zero has no sign to turn.
            weights = weights * np.where(of_levels & (weights < 0), np.abs(factors), factors)
        matrix = features.narrowed(_incidence(edges, np.sign(weights), features.count), "graph")
        radii = np.abs(weights)
        if of_levels:
            ties = edges[:, 0] == edges[:, 1]  # their d is w - 0, where a loop's would be w + w
            matrix.data[np.repeat(ties, np.diff(matrix.indptr))] /= 2
            radii[ties] *= 2
            self._check_chains(features)
        return BoundPenalty(
            lambda alpha: row_structure("graph", matrix, alpha * radii, quadratic),
            lambda _: {"edges_": edges.copy(), "edge_weights_": weights.copy()},
            reached=(matrix.indices,),
        )

    def _evaluated(self, features: Features) -> Any:
        """Return the graph, called if it is a function.

        An edge list, which may be huge, stays as it is.
        """
        is_table = isinstance(self.graph, from_edge_list)
        return self.graph if is_table else features.evaluated(self.graph, "graph")

    def _check_chains(self, features: Features) -> None:
        for chain in self.graph._chains(features.names):
            features.remarks.update(chain_remarks(chain, features))

    def _needed_columns(self, features: Features) -> Indices | None:
        graph = self._evaluated(features)
        if isinstance(graph, str):
            return np.zeros(0, np.int64) if graph == "glasso" else None
        return _read_graph(graph, features)[0].ravel()


def cut_edges(coef: Floats, edges: Indices, weights: Floats) -> Mask:
    """Tell for each edge, and each row of `coef`, whether its ends are apart."""
    return np.asarray(
        coef[..., edges[:, 0]] != np.where(weights < 0, -1, 1) * coef[..., edges[:, 1]]
    )


def fused_regions(coef: Floats, edges: Indices, weights: Floats) -> Indices:
    """Label the connected parts of the edges that cost nothing, for each row of `coef`."""
    labels, p = [], coef.shape[-1]
    for w in np.atleast_2d(coef):
        fused = edges[(weights != 0) & ~cut_edges(w, edges, weights)]
        graph = sp.csr_matrix((np.ones(len(fused)), tuple(fused.T)), (p, p))
        labels.append(connected_components(graph, directed=False)[1])
    return np.array(labels, np.int64).reshape(coef.shape)


def _incidence(edges: Indices, signs: Floats, p: int) -> MatrixLike:
    values = np.column_stack([np.ones(len(edges)), -signs]).ravel()
    indptr = np.arange(0, len(values) + 1, 2)
    matrix = sp.csr_matrix((values, edges.flatten(), indptr), shape=(len(edges), p))
    matrix.sum_duplicates()  # loops
    matrix.eliminate_zeros()
    return matrix


def _read_graph(graph: Any, features: Features) -> tuple[Indices, Floats]:
    if sp.issparse(graph):
        return _read_adjacency(graph, features.count)
    if isinstance(graph, from_edge_list):
        return graph._match(_ids_of_columns(graph, features))
    if hasattr(graph, "edges") and hasattr(graph, "nodes"):
        return _read_triples(list(graph.edges(data="weight", default=1.0)), features)
    if isinstance(graph, str):
        learned = check_choice(graph, "graph", ("chain", "glasso")) == "glasso"
        assert features.data is not None
        if learned:
            edges = glasso_graph(features.data)
            edges = edges if features.columns is None else features.columns[edges]
            edges = edges[(edges != features.offset).all(axis=1)]
        else:
            edges = np.column_stack([features.penalisable[:-1], features.penalisable[1:]])
    elif _has_weighted_names(graph):
        return _read_triples([(*edge, 1.0)[:3] for edge in graph], features)
    else:
        edges = _read_pairs([] if graph is None else graph, features)
    return edges, np.ones(len(edges))


def _ids_of_columns(graph: from_edge_list, features: Features) -> Any:
    """Return the columns' names, or their positions if there are none and every id is one.

    Some gene ids are small numbers.
    """
    ids = graph._ids.tolist() if features.header is None else None
    if ids is not None and all(each.isdecimal() and int(each) < features.count for each in ids):
        return range(features.count)
    return features.required_header("graph is an edge list that names columns").tolist()


def _has_weighted_names(graph: Any) -> bool:
    """Tell whether the graph lists pairs of names with weights.

    Three numbers are no weighted edge, since they might be a row of an adjacency matrix.
    """
    if not isinstance(graph, list | tuple):
        return False
    for edge in graph:
        if not (isinstance(edge, list | tuple) and len(edge) in (2, 3)):
            return False
        if not (isinstance(edge[0], str) and isinstance(edge[1], str)):
            return False
    return any(len(edge) == 3 and not isinstance(edge[2], str) for edge in graph)


def _read_triples(triples: list[Any], features: Features) -> tuple[Indices, Floats]:
    weights = read_weights([triple[2] for triple in triples], len(triples), "graph", "edge")
    ends = [node for triple in triples for node in triple[:2]]
    return features.resolve(ends, "graph", UNKNOWN_ENDS).reshape(-1, 2), weights


def _read_pairs(graph: Any, features: Features) -> Indices:
    if hasattr(graph, "__array__"):
        pairs = np.asarray(graph)
    elif hasattr(graph, "__len__") and not isinstance(graph, dict):
        pairs = np.array(list(graph), dtype=object)
    else:
        raise TypeError(
            "graph must be pairs of features, a sparse adjacency matrix, a networkx graph, "
            "'chain', 'glasso', a callable that returns such, or None; "
            f"got {type(graph).__name__}."
        )
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise ValueError(
            f"graph must have shape (n_edges, 2), got {pairs.shape}. Pass an adjacency matrix as a "
            "scipy.sparse matrix, and a table with more columns through graphs.from_edge_list."
        )
    return features.resolve(pairs.ravel(), "graph", UNKNOWN_ENDS).reshape(-1, 2)


def _read_adjacency(graph: MatrixLike, p: int) -> tuple[Indices, Floats]:
    if graph.shape != (p, p):
        raise ValueError(
            f"graph is a sparse matrix of shape {graph.shape}, but the adjacency matrix of "
            f"{p} features has shape ({p}, {p})."
        )
    entries = canonical_csr(graph, "graph").tocoo()
    ends = np.sort(np.column_stack([entries.row, entries.col]).astype(np.int64), axis=1)
    off_diagonal = ends[:, 0] != ends[:, 1]
    ends, values = ends[off_diagonal], entries.data[off_diagonal]
    _, first, edge_of = np.unique(ends @ [p, 1], return_index=True, return_inverse=True)
    conflicts = ~np.isclose(values, values[first][edge_of], rtol=1e-6, atol=0)
    if conflicts.any():
        i, j = ends[conflicts][0]
        raise ValueError(
            f"graph is not symmetric: it holds different weights at ({i}, {j}) and ({j}, {i})."
        )
    return ends[first], values[first]
