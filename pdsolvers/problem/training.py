"""Turn X, y and the weights into data terms."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._sums import sum_by
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.targets import (
    check_class_count,
    check_sample_weight,
    check_target,
    check_total_weight,
    class_factors,
    find_classes,
    ignoring_weightless,
    weighted_classes,
    weighted_mean,
)
from pdsolvers.factorized import FactorizedMatrix
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.columns import column_design, is_by_columns
from pdsolvers.problem.designs.factorized import factorized_design
from pdsolvers.problem.designs.matrix import centred_design
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.losses.several import SeveralTargets


@dataclass(frozen=True)
class TrainingSet:
    """Everything about a fit that does not depend on the strengths."""

    terms: list[DataTerm]  # one, or one per class for one-vs-rest, or one per target
    total_weight: float  # the sum of the samples' weights, times their class weights
    fingerprint: int  # tells a warm start whether the data are the same
    classes: NDArray[Any] | None = None
    target_offset: Floats | float = 0.0  # subtracted from y, so the intercept must add it back
    columns: Indices | None = None  # the features that the terms have, if not all
    offset_column: int | None = None  # its position among all the features
    about_offset: str = ""

    @property
    def term_names(self) -> str:
        """Return what a warning calls the terms, if there are several."""
        return "targets" if self.classes is None else "one-vs-rest problems"

    def fitted_part(self, coef: Floats) -> Floats:
        """Return the entries of an estimator's `coef_` for the features that the terms have."""
        return coef if self.columns is None else coef[..., self.columns]


def training_set(
    X: MatrixLike,
    y: Any,
    sample_weight: Any,
    class_weight: Any,
    loss: Loss,
    fit_intercept: bool,
    workers: Workers,
    columns: Indices | None = None,
    joint: bool = False,
    offsets: Floats | None = None,
) -> TrainingSet:
    """Check y and the weights, and return the data terms.

    X is checked already, and holds only `columns` of the user's X. Several targets have a term
    each, unless they are `joint`, and so have one-vs-rest classes. `offsets` are subtracted from
    the targets of a `centred` loss.
    """
    y = check_target(y, X.shape[0], several=not loss.classifies)
    weights = check_sample_weight(sample_weight, len(y))
    if sample_weight is not None:
        y = ignoring_weightless(y, weights, loss.classifies)
    classes, offset = None, np.zeros(())
    if loss.classifies:
        classes = _weigh_classes(y, weights, class_weight, sample_weight is not None)
        loss = loss.for_classes(len(classes))
        targets, total = loss.targets(y, classes), float(weights.sum())
        if joint and len(targets) > 1:
            loss, targets = SeveralTargets(loss, len(targets)), [np.column_stack(targets)]
    elif loss.couples_samples:
        total = check_total_weight(weights.sum())
        loss, y = loss.on_samples(y, weights / total)
        loss.check_mean(weights @ y)
        targets = [y]
    else:
        y, total = loss.check_targets(y), check_total_weight(weights.sum())
        y = y if offsets is None else y - offsets.reshape(-1, *[1] * (y.ndim - 1))
        offset = target_offset(loss, weighted_mean(y, weights), fit_intercept)
        loss, chosen = target_columns(loss, y.shape[1:], joint)
        targets = [y[:, each] - offset[each] if y.ndim > 1 else y - offset for each in chosen]
    weights /= total
    design, squares = _design(X, weights, fit_intercept, workers, loss.shift_blind)
    terms = [DataTerm(design, y, weights, loss, squares) for y in targets]
    return TrainingSet(terms, total, _fingerprint(terms, columns), classes, offset, columns)


def target_offset(loss: Loss, mean: Floats, fit_intercept: bool) -> Floats:
    loss.check_mean(mean)
    return mean * (fit_intercept and loss.centred)


def target_columns(
    loss: Loss, shape: tuple[int, ...], joint: bool
) -> tuple[Loss, Sequence[int | slice]]:
    """Return the terms' loss and the columns of y that each takes, for rows of y of this shape."""
    if shape and not joint:
        return loss, range(shape[0])
    return SeveralTargets(loss, shape[0]) if shape else loss, [slice(None)]


def _weigh_classes(
    y: NDArray[Any], weights: Floats, class_weight: Any, weighted: bool
) -> NDArray[Any]:
    """Multiply `weights` by the classes' own, and return the classes that keep some."""
    classes = find_classes(y)
    check_class_count(len(classes), len(y))
    if not weighted and class_weight is None:
        return weighted_classes(classes, np.ones(len(classes)))
    codes = np.searchsorted(classes, y)
    weights *= class_factors(class_weight, classes, sum_by(codes, weights))[codes]
    return weighted_classes(classes, sum_by(codes, weights))


def _design(
    X: MatrixLike, weights: Floats, fit_intercept: bool, workers: Workers, shift_blind: bool
) -> tuple[Design, Floats | None]:
    """Return the centred design and, if they are known, its columns' mean squares.

    A `shift_blind` loss allows centring even without an intercept.
    """
    if isinstance(X, FactorizedMatrix):
        return factorized_design(X.U, X.V, weights, fit_intercept, workers)
    make = column_design if is_by_columns(X) else centred_design
    design, squares = make(X, weights, fit_intercept or shift_blind, workers)
    design.fit_intercept = fit_intercept
    if squares is not None:
        squares[-1] *= fit_intercept
    return design, squares


def _fingerprint(terms: list[DataTerm], columns: Indices | None) -> int:
    """Return a checksum of a few rows. Missing a change only makes a warm start less useful."""
    design = terms[0].design
    rows = np.arange(0, design.n, max(design.n // 32, 1))
    summary = design.take_rows(rows).accumulate(np.sqrt(rows + 1.0)[:, None])
    parts = [np.array([design.n]), summary, design.offset, *(term.y[rows] for term in terms)]
    parts += [] if columns is None else [columns]
    return zlib.crc32(b"".join(part.tobytes() for part in parts))
