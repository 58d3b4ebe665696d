"""The graph-guided support vector machine."""

from typing import Any

from pdsolvers._derived import derived
from pdsolvers.estimators.classifier import LinearClassifier
from pdsolvers.estimators.docstrings import with_shared_docs
from pdsolvers.penalties import GraphPenalty


@with_shared_docs
class GraphGuidedSVM(LinearClassifier):
    """A linear SVM whose coefficients fuse along the edges of a feature graph.

    It minimises the weighted mean loss plus
    ``l2 / 2 * |w|_2^2 + l1 * |w|_1 + alpha * sum(|w[i] - w[j]| for i, j in edges)``.

    Parameters
    ----------
    graph : array-like, sparse matrix, networkx graph, {"chain", "glasso"} or callable, default=None
        Pairs of feature indices or column names, a function of the column names such as
        :class:`~pdsolvers.graphs.from_edge_list` or :class:`~pdsolvers.graphs.ordinal_chains`, or
        another of the forms that :class:`GraphPenalty` lists. None has no edges.
    alpha : float, default=1e-3
        The strength of the graph penalty.
    l1 : float, default=0.0
        The strength of the l1 norm. Set it on wide data where many features have no edge.
    l2 : float, default=1e-3
        The strength of half the squared l2 norm.
    loss : $classification_losses, default="hinge"
        $multiclass
    edge_weights : float or array-like of shape (n_edges,), default=None
        The weight of each edge. A negative one pulls ``w[i]`` towards ``-w[j]``.
    $class_weight
    $fitting

    Attributes
    ----------
    $classifier_coefficients
    $graph_attributes
    $results

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from pdsolvers import GraphGuidedSVM
    >>> from pdsolvers.graphs import grid_graph
    >>> X, y = load_digits(n_class=2, return_X_y=True)
    >>> model = GraphGuidedSVM(grid_graph((8, 8)), alpha=0.1).fit(X, y)
    >>> model.score(X, y) > 0.99
    True
    >>> len(set(model.coef_[0])) < 10  # 64 pixels share a few values
    True
    """

    _weights_name = "edge_weights"

    def __init__(
        self,
        graph: Any = None,
        alpha: float = 1e-3,
        l1: float = 0.0,
        l2: float = 1e-3,
        loss: str = "hinge",
        edge_weights: Any = None,
        *,
        class_weight: Any = None,
        penalty_factor: Any = None,
        bounds: Any = None,
        offset_column: str | int | None = None,
        fit_intercept: bool = True,
        solver: Any = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.graph = graph
        self.alpha = alpha
        self.l1 = l1
        self.l2 = l2
        self.loss = loss
        self.edge_weights = edge_weights
        self.class_weight = class_weight
        self.penalty_factor, self.bounds, self.offset_column = penalty_factor, bounds, offset_column
        super().__init__(
            fit_intercept, solver, tol, max_iter, warm_start, random_state, verbose, n_jobs
        )

    @derived
    def penalty(self) -> str:
        """The string "l1" if there is an l1 term, which makes ``SelectFromModel`` cut at 1e-5."""
        if not self.l1:
            raise AttributeError("penalty exists only with an l1 term.")
        return "l1"

    def _penalty(self) -> GraphPenalty:
        return GraphPenalty(self.graph, self.edge_weights)
