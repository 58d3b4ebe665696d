"""What stability selection counts: groups, features, or the cut edges or rows of a penalty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdsolvers._typing import Mask, MatrixLike
from pdsolvers._validation.sparse import canonical_csr
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.penalties.graph import GraphPenalty, cut_edges
from pdsolvers.penalties.operator import OperatorPenalty
from pdsolvers.reading.fitted import Fitted


@dataclass(frozen=True)
class Units:
    """The units of one model. `members` has a row for each, which is nonzero on its features."""

    kind: str
    names: NDArray[Any]
    members: MatrixLike
    active: Callable[[Any], Mask]  # in a fitted model

    def features(self, model: Any) -> Mask:
        """Return the nonzero features of a fit, or under a fusing penalty those at a cut."""
        if self.kind in ("group", "feature"):
            return _nonzero(model)
        return self.features_of(self.active(model))

    def features_of(self, units: Mask) -> Mask:
        return np.asarray(units @ self.members > 0)


def unit_kind(model: LinearEstimator) -> str:
    """Return "group", "feature", "edge" or "row", which is the first that the model selects."""
    strengths, penalties = model._strengths(1), Fitted(model).penalties
    kinds = {
        "group": strengths.alpha and model._has_groups(),
        "feature": strengths.l1,
        "edge": strengths.alpha
        and any(isinstance(each, GraphPenalty) and each.graph is not None for each in penalties),
        "row": strengths.alpha and any(isinstance(each, OperatorPenalty) for each in penalties),
    }
    if not any(kinds.values()):
        raise ValueError(
            "estimator has no sparsifying or fusing penalty, so StabilitySelection has nothing to "
            "select. Give it an l1 term, or a positive alpha with groups, a graph or an operator."
        )
    return next(kind for kind, present in kinds.items() if present)


def units_of(kind: str, fitted: Fitted) -> Units:
    """Return the units of a model that has been fitted on all the samples."""
    model, names = fitted.model, fitted.labels
    if kind == "group":
        return Units(kind, model.group_names_, fitted.membership(), lambda m: m.group_norms_ > 0)
    if kind == "feature":
        return Units(kind, names, sp.identity(len(names), format="csr"), _nonzero)
    if kind == "edge":
        edges, weights = model.edges_, model.edge_weights_
        entries = np.abs(weights).repeat(2), edges.ravel(), np.arange(0, edges.size + 1, 2)
        titles = [f"{names[i]} | {0 if i == j else names[j]}" for i, j in edges.tolist()]
        return Units(
            kind,
            np.array(titles, object),
            sp.csr_matrix(entries, (len(edges), len(names))),
            lambda m: (
                cut_edges(np.atleast_2d(m.coef_), edges, weights).any(axis=0) & (weights != 0)
            ),
        )
    operators = (each.D for each in fitted.penalties if isinstance(each, OperatorPenalty))
    members = abs(sp.vstack([canonical_csr(D, "D") for D in operators], "csr"))
    rows = np.arange(members.shape[0])
    return Units(kind, rows, members, lambda m: np.isin(rows, m.active_rows_))


def _nonzero(model: Any) -> Mask:
    return np.asarray(np.atleast_2d(model.coef_).any(axis=0))
