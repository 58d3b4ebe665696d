"""Warn where MultiTaskLMNN would be quietly worse than it can be. An empty message is none."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.estimators.lmnn.tasks import listing, lookalike
from pdsolvers.metric.span import Differences
from pdsolvers.metric.units import divide_columns, standard_deviations, variances
from pdsolvers.metric.votes import LeaveOneOut, is_worse

NEARLY_ALL = 0.95  # a few columns with this share of the squared distance drown the others
SMALL_PART = 0.5  # a shared metric below this share of the mean one cannot stand in for it
FLATTENED = 1 / 3  # a metric that keeps less of the effective dimension may have collapsed
# The standard errors by which more mistakes confirm a suspicion, and by which they suffice alone.
CONFIRMING, CONVINCING = 1.5, 2.0

ZERO_METRIC = (
    "The best metric is zero, so all distances vanish: in no direction are targets nearer than "
    "impostors. Raise n_impostors or l2_shared, or lower pull."
)


def warn(*messages: str) -> None:
    """Issue each warning at the user's line, however many calls lie between."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pdsolvers.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    for message in filter(None, messages):
        warnings.warn(message, stacklevel=level)


def unequal_units(
    X: MatrixLike, order: Indices, trial: LeaveOneOut, names: Callable[[Indices], NDArray[Any]]
) -> str:
    """Return a warning if a few columns make nearly all of the distance, to the votes' harm.

    `order` sorts the rows by task.
    """
    n_features = X.shape[1]
    columns = np.unique(X.indices) if sp.issparse(X) else np.arange(n_features)
    if len(columns) < 2:
        return ""
    X = X[:, columns] if len(columns) < n_features else X
    spreads = variances(X)
    (varying,) = np.nonzero(spreads > 0)
    ranked = varying[np.argsort(-spreads[varying], kind="stable")]
    shares = spreads[ranked].cumsum() / spreads[ranked].sum()
    count = int(np.searchsorted(shares, NEARLY_ALL)) + 1
    if len(ranked) < 2 or count > (len(ranked) + 1) // 2:
        return ""
    # Principal components and word counts are as uneven, and are better left so.
    rows = Differences(X[order], least=1).rows
    given = trial.mistakes(trial.split(rows))
    standardised = trial.mistakes(trial.split(divide_columns(rows, standard_deviations(X))))
    if not is_worse(given, standardised, CONFIRMING):
        return ""
    return (
        f"{count} of the {n_features} feature columns, {listing(names(columns[ranked[:count]]))}, "
        f"{'makes' if count == 1 else 'make'} {shares[count - 1]:.1%} of the squared distance, as "
        "happens when features are in different units. The leave-one-out error of Euclidean "
        f"neighbours is {given.mean():.1%}, and {standardised.mean():.1%} with standardised "
        "columns. Set scale='features'."
    )


def harmful_metric(rows: list[Floats], embedded: list[Floats], trial: LeaveOneOut) -> str:
    """Return a warning if the metric is worse than none on the samples that it was learned from.

    `rows` has each task's centred samples, and `embedded` those under the task's metric.
    """
    learned, euclidean = trial.mistakes(embedded), trial.mistakes(rows)
    if not is_worse(learned, euclidean, standard_errors=0):
        return ""
    # These samples flatter the metric, the more so the more directions it could choose to drop.
    flattened = _effective_dimension(embedded) < FLATTENED * _effective_dimension(rows)
    if not (flattened or is_worse(learned, euclidean, CONVINCING)):
        return ""
    return (
        "The learned metric is worse than the Euclidean one: the leave-one-out error on the "
        f"training samples is {learned.mean():.1%} against {euclidean.mean():.1%}. Drawing targets "
        "together has flattened directions that too few impostors hold open. Lower pull and "
        "raise n_impostors, with scale left on."
    )


def _effective_dimension(parts: list[Floats]) -> float:
    """Return the participation ratio of the principal variances, as a mean over the tasks' rows."""
    ratios = np.zeros(len(parts))
    for task, rows in enumerate(parts):
        if rows.any():
            principal = np.linalg.svd(rows / np.abs(rows).max(), compute_uv=False) ** 2
            ratios[task] = principal.sum() ** 2 / (principal @ principal)
    return float(np.average(ratios, weights=list(map(len, parts))))


def shared_part(shared: Floats, by_task: Floats, rows: Floats | None) -> float:
    """Return the share of `shared` in the squared lengths under it plus the mean of `by_task`.

    They are those of the `rows`, or without any, of the axes.
    """
    if len(by_task) < 2:
        return 1.0
    scatter = np.eye(len(shared)) if rows is None else rows.T @ rows
    part, rest = (max(np.vdot(each, scatter), 0) for each in (shared, by_task.mean(axis=0)))
    return float(part / (part + rest)) if rest else 1.0


def small_shared_metric(part: float) -> str:
    """Return a warning if an unseen task's shared metric is a small `part` of the mean."""
    if part >= SMALL_PART:
        return ""
    return (
        f"An unseen task gets the shared metric, which is only {part:.0%} of the tasks' mean "
        "metric: most of what was learned lies in their own matrices. Set unseen_tasks='mean', "
        "or raise l2_shared and l2_task."
    )


def mistyped_task(known: NDArray[Any], unseen: NDArray[Any]) -> str:
    """Return a warning if an id is unseen only because of its type."""
    if (pair := lookalike(known, unseen)) is None:
        return ""
    given, fitted = (f"{task!r} ({type(task).__name__})" for task in pair)
    return (
        f"The task {given} counts as unseen, because fit was given {fitted}. Convert the ids to "
        "the type that they had in fit."
    )
