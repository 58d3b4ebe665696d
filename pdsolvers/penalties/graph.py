"""The graph-guided fused penalty, and the forms that a graph can take."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_choice, check_real
from pdsolvers._validation.sparse import canonical_csr
from pdsolvers.graphs import grid_graph
from pdsolvers.penalties.base import BoundPenalty, Features, Penalty, read_weights
from pdsolvers.penalties.glasso import glasso_graph
from pdsolvers.problem.structures.rows import row_structure


class GraphPenalty(Penalty):
    """Pull together the coefficients of features that a graph joins.

    An edge (i, j) of weight c costs ``abs(c) * (abs(d) + quadratic * d**2)``, where
    ``d = w[i] - sign(c) * w[j]``.

    Parameters
    ----------
    graph : array-like, sparse matrix, networkx graph, {"chain", "glasso"}, callable or None
        - An ``(n_edges, 2)`` array of feature indices, or pairs of column names. Every listed
          pair counts, so repeated and reversed edges add up.
        - A square sparse adjacency matrix, whose entries are the weights. (i, j) and (j, i) are
          one edge and must not hold different weights. The diagonal is ignored.
        - A networkx graph on indices or column names; its "weight" attributes are the weights.
        - "chain" joins each feature to the next.
        - "glasso" learns the edges from the training data, by the graphical lasso.
        - A callable, such as :class:`~pdsolvers.graphs.ordinal_chains`. Each fit calls it with the
          array of column names, and it returns any other form.
        - None has no edges.
    weights : array-like of shape (n_edges,), default=None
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
        graph = features.evaluated(self.graph, "graph")
        edges, weights = _read_graph(graph, features)
        if self.weights is not None:
            if isinstance(graph, str) and graph == "glasso":
                raise ValueError(f"{weights_name} must be None: graph='glasso' finds the edges.")
            weights = weights * read_weights(self.weights, len(edges), weights_name, "edge")
        matrix = features.narrowed(_incidence(edges, np.sign(weights), features.count))
        return BoundPenalty(
            lambda alpha: row_structure("graph", matrix, alpha * np.abs(weights), quadratic),
            lambda _: {"edges_": edges.copy(), "edge_weights_": weights.copy()},
        )

    def _needed_columns(self, features: Features) -> Indices | None:
        graph = features.evaluated(self.graph, "graph")
        if isinstance(graph, str):
            return np.zeros(0, np.int64) if graph == "glasso" else None
        return _read_graph(graph, features)[0].ravel()


def fused_regions(coef: Floats, edges: Indices, weights: Floats) -> Indices:
    """For each row of `coef`, the connected parts of the edges that cost nothing."""
    edges, signs, p = edges[weights != 0], np.sign(weights[weights != 0]), coef.shape[-1]
    labels = []
    for w in np.atleast_2d(coef):
        fused = edges[w[edges[:, 0]] == signs * w[edges[:, 1]]]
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
    if hasattr(graph, "edges") and hasattr(graph, "nodes"):
        triples = list(graph.edges(data="weight", default=1.0))
        weights = read_weights([triple[2] for triple in triples], len(triples), "graph", "edge")
        ends = [node for triple in triples for node in triple[:2]]
        return features.resolve(ends, "graph").reshape(-1, 2), weights
    if isinstance(graph, str):
        learned = check_choice(graph, "graph", ("chain", "glasso")) == "glasso"
        assert features.data is not None
        edges = glasso_graph(features.data) if learned else grid_graph(features.count)
        edges = edges if features.columns is None else features.columns[edges]
    else:
        edges = _read_pairs([] if graph is None else graph, features)
    return edges, np.ones(len(edges))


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
            f"graph must have shape (n_edges, 2), got {pairs.shape}. "
            "Pass an adjacency matrix as a scipy.sparse matrix."
        )
    return features.resolve(pairs.ravel(), "graph").reshape(-1, 2)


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
