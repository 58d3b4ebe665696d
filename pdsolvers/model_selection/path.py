"""The solutions along a sequence of strengths."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils import Bunch

from pdsolvers._typing import MatrixLike
from pdsolvers._validation.scalars import check_verbose
from pdsolvers.estimators.fitting import tell
from pdsolvers.estimators.idle import idle_arguments
from pdsolvers.model_selection.pipelines import final_step, fit_transformers, to_final_step
from pdsolvers.model_selection.strengths import (
    automatic_values,
    check_values,
    choose_param,
    is_count,
)
from pdsolvers.model_selection.walker import Walker, at_ends, strongest_first, warn_about_path
from pdsolvers.solvers.driver import progress_bar

STACKED = {
    "coefs": "coef_",
    "intercepts": "intercept_",
    "objectives": "objective_",
    "dual_gaps": "dual_gap_",
    "n_iters": "n_iter_",
    "group_norms": "group_norms_",
    "ranks": "rank_",
}
CONSTANT = {
    "feature_names": "feature_names_in_",
    "classes": "classes_",
    "group_names": "group_names_",
}


def regularization_path(
    estimator: Any,
    X: MatrixLike,
    y: Any,
    *,
    param: str | None = None,
    strengths: Any = 30,
    min_ratio: float | None = None,
    sample_weight: Any = None,
    verbose: int = 0,
) -> Bunch:
    """Fit a linear estimator at many strengths, each fit starting from the one before.

    Parameters
    ----------
    estimator : estimator
        A linear estimator of pdsolvers, or a Pipeline, TransformedTargetRegressor or
        :class:`Relaxed` around one. It is not modified. The results are the linear estimator's, or
        its refits', on the transformed data.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The training data.
    y : array-like of shape (n_samples,)
        The targets.
    param : {"alpha", "l1", "l2", "C"}, default=None
        The parameter to vary. By default "C" for :class:`PDLogisticRegression`; otherwise
        "alpha" if there is a graph, group or operator penalty, else "l1" if that is positive,
        else "l2".
    strengths : int or array-like, default=30
        The values of `param`, or how many to choose. The chosen ones fall geometrically from the
        least strength, to within 2%, at which the penalised structure vanishes: all groups are
        zero, or all edges fused. An l2 penalty has no such point; its path starts where the
        model gains at most a tenth on the objective of ``w = 0``.
    min_ratio : float, default=None
        The ratio of the weakest chosen strength to the strongest. By default 1e-3, or 1e-6 for
        an l2 penalty.
    sample_weight : array-like of shape (n_samples,), default=None
        The weights of the samples in the linear estimator's fit.
    verbose : int, default=0
        If it or the estimator's is positive, print how the problems are solved, and show a
        progress bar that counts the strengths.

    Returns
    -------
    path : :class:`~sklearn.utils.Bunch`
        A dictionary whose keys are also attributes. An entry that the fitted estimator lacks
        is None.

        param : str
            The parameter that varies.
        strengths : ndarray of shape (n_strengths,)
            Its values, in the order given, or else strongest first.
        coefs, intercepts, objectives, dual_gaps, n_iters, group_norms, ranks : ndarray
            The fitted attributes, stacked along a first axis of length n_strengths.
        feature_names, classes, group_names : ndarray
            What the other axes stand for.

    See Also
    --------
    PathSearchCV : Chooses a strength by cross-validation.
    pdsolvers.plot.coefficient_path : Draws the result.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import OverlappingGroupLasso, regularization_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> path = regularization_path(OverlappingGroupLasso(), X, y, strengths=4)
    >>> (path.coefs != 0).sum(axis=1).tolist()
    [0, 5, 8, 10]
    """
    estimator = clone(estimator)
    model = final_step(estimator)[1]
    param = choose_param(param, [model])
    verbose = check_verbose(verbose) or check_verbose(model.verbose)
    model.verbose = 0
    params = {} if sample_weight is None else {"sample_weight": sample_weight}
    fit = fit_transformers(estimator, X, y, to_final_step(estimator, params))
    if is_count(strengths):
        values = automatic_values(fit, param, strengths, min_ratio)
    else:
        values = check_values(strengths, param)
    stacks: dict[str, NDArray[Any]] = {}
    complaints = []
    walker = Walker(fit, param, shows_plan=bool(verbose))
    with walker.working():
        order, remarks = strongest_first(param, values), dict(walker.penalty.remarks)
        walk = walker.walk([values[index] for index in order])
        walk = progress_bar(param, "strengths", walk, len(order)) if verbose else walk
        for index, complaint in zip(order, walk, strict=True):
            found = fit.model
            if fit.shrinkage is not None:
                ((found, stops),) = walker.refits([fit.shrinkage])
                complaint = complaint or walker.complaint(stops)
            complaints.append(complaint)
            _put_on_stacks(stacks, found, index, len(values))
            if values[index]:  # the weakest penalty has the last word
                remarks |= walker.about_coefficients()
        if param != "l2":
            remarks["default l2"] = fit.model._heavy_default(walker.training, walker.penalty)
    warn_about_path(complaints)
    tell(idle_arguments(at_ends(fit.model, param, values)) | remarks)
    path = Bunch(param=param, strengths=np.array(values))
    path.update({key: stacks.get(key) for key in STACKED})
    path.update({key: getattr(fit.model, name, None) for key, name in CONSTANT.items()})
    return path


def _put_on_stacks(stacks: dict[str, NDArray[Any]], model: Any, index: int, count: int) -> None:
    """Copy the fitted attributes into place, so that a wide path is not held twice."""
    for key, name in STACKED.items():
        if (value := getattr(model, name, None)) is not None:
            if key not in stacks:
                stacks[key] = np.zeros((count, *np.shape(value)), np.result_type(value))
            stacks[key][index] = value
