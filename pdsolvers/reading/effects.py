"""What a fitted model has found, as a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._names import variables_and_levels
from pdsolvers._typing import Floats, Indices
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.groups import by_variable
from pdsolvers.reading.fitted import Fitted

Column = NDArray[Any]


def effects(model: Any) -> dict[str, Column]:
    """Return a table of a fitted model's coefficients, for ``pandas.DataFrame``.

    It has no p-values: the data have chosen the model, which the usual tests take as given. Read
    more in :doc:`/reading`.

    Parameters
    ----------
    model : fitted estimator
        A linear estimator of pdsolvers. Pipelines, searches, :class:`Relaxed` and
        TransformedTargetRegressor are looked into.

    Returns
    -------
    table : dict of ndarray
        Columns of equal length, with a row for each feature that reaches the linear estimator. If
        `coef_` has several rows, they follow one another. A column that does not apply is absent,
        and an unknown entry is None.

        feature
            Its name, as X or the Pipeline gives it; otherwise "x0", "x1" and so on.
        class or target
            The class that a positive coefficient favours, or the position among several targets.
        variable, level
            The column that a Pipeline has made it from, and the level that it indicates.
        coef
            Its coefficient, in the units of the transformed data.
        exp_coef
            Under a log or a logit link, the ratio of rates, hazards or odds for one unit more.
        groups
            With a group penalty, a tuple of the active groups that have the feature.
        region, region_name
            With a graph, its label in `regions_`, and a name for the features that share that.

    Examples
    --------
    >>> import pandas as pd
    >>> from pdsolvers import GraphPenalty, PDRegressor, effects
    >>> X = pd.get_dummies(pd.Series(["a", "b", "c"]), dtype=float)
    >>> model = PDRegressor(penalty=GraphPenalty("chain"), alpha=0.1, l2=0.0, fit_intercept=False)
    >>> pd.DataFrame(effects(model.fit(X, [1.0, 1.1, 3.0]))).round(2)
      feature  coef  region region_name
    0       a   1.2       0        a, b
    1       b   1.2       0        a, b
    2       c   2.7       1           c
    """
    if not hasattr(model, "fit"):
        raise TypeError(f"model must be a fitted estimator, got {type(model).__name__}.")
    fitted = Fitted.inside(model)
    linear = fitted.model
    if not isinstance(linear, LinearEstimator):
        cure = " A search needs refit=True." * hasattr(linear, "cv_results_")
        raise TypeError(
            "model must be a fitted linear estimator of pdsolvers, or a Pipeline or a search that "
            f"ends in one; got {type(linear).__name__}.{cure}"
        )
    coef, names = np.atleast_2d(linear.coef_), fitted.labels
    count, p = coef.shape
    table = {"feature": np.tile(names, count)}
    if hasattr(linear, "classes_"):
        table["class"] = linear.classes_[-count:].repeat(p)
    elif count > 1:
        table["target"] = np.arange(count).repeat(p)
    origins = _origins(fitted)
    for name, column in zip(("variable", "level"), origins, strict=True):
        if any(entry is not None for entry in column):
            table[name] = np.tile(column, count)
    table["coef"] = coef.flatten()
    if linear._loss().curved:
        with np.errstate(over="ignore"):
            table["exp_coef"] = np.exp(table["coef"])
    if hasattr(linear, "group_norms_"):
        table["groups"] = np.tile(_active_groups(fitted), count)
    if hasattr(linear, "edges_"):
        regions = np.atleast_2d(linear.regions_)
        table["region"] = regions.ravel()
        pairs = zip(regions, coef, strict=True)
        table["region_name"] = np.concatenate([_region_names(*pair, fitted) for pair in pairs])
    return table


def _origins(fitted: Fitted) -> tuple[Column, Column]:
    """Return each feature's variable and level. A chain knows them, and else the names tell."""
    names = fitted.labels.tolist()
    variables, levels = np.full((2, len(names)), None, object)
    listed = [
        p.groups for p in fitted.penalties if isinstance(getattr(p, "groups", 0), by_variable)
    ]
    inputs = listed[0].variables if listed else fitted.inputs
    if inputs is not None and fitted.names is not None:
        variables[:], levels[:] = variables_and_levels(names, inputs)
    for chain in fitted.chains:
        for level, column in zip(chain.levels, chain.columns, strict=True):
            if column is not None:
                place = fitted.places[column]
                variables[place], levels[place] = chain.variable, level
    return variables, levels


def _active_groups(fitted: Fitted) -> Column:
    active = fitted.model.group_norms_ > 0
    names, owners = fitted.model.group_names_[active].tolist(), fitted.membership()[active].tocsc()
    own = np.split(owners.indices, owners.indptr[1:-1])
    return np.fromiter((tuple(names[k] for k in each) for each in own), object, len(own))


def _region_names(regions: Indices, coef: Floats, fitted: Fitted) -> Column:
    """Name a stretch of an ordinal variable by its levels, and any other region by its features."""
    names, sizes = list(map(str, fitted.labels)), np.bincount(regions)
    members = np.split(np.argsort(regions, kind="stable"), sizes.cumsum()[:-1])
    titles = [
        f"{names[own[0]]} + {len(own) - 1} more"
        if own[2:].size
        else ", ".join(names[j] for j in own)
        for own in members
    ]
    for chain in fitted.chains:
        ranks = np.flatnonzero([column is not None for column in chain.columns])
        own = np.array([fitted.places[column] for column in chain.columns if column is not None])
        for region in np.unique(regions[own]):
            inside = regions[own] == region
            if inside.sum() < sizes[region]:
                continue
            first, last = ranks[inside][[0, -1]]
            if chain.absent_is_zero and not coef[own[inside][0]]:  # it has fused with that level
                first -= first > 0 and chain.columns[first - 1] is None
                last += last + 1 < len(chain.levels) and chain.columns[last + 1] is None
            ends = dict.fromkeys(str(chain.levels[rank]) for rank in (first, last))
            titles[region] = f"{chain.variable}: {' to '.join(ends)}"
    return np.array(titles, object)[regions]
