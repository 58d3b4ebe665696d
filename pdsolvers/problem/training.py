"""Turn X, y and the weights into data terms."""

import zlib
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
    weighted_classes,
)
from pdsolvers.factorized import FactorizedMatrix
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.columns import column_design, is_by_columns
from pdsolvers.problem.designs.factorized import factorized_design
from pdsolvers.problem.designs.matrix import centred_design
from pdsolvers.problem.losses.base import Loss


@dataclass(frozen=True)
class TrainingSet:
    """Everything about a fit that does not depend on the strengths."""

    terms: list[DataTerm]  # one, or one per class for one-vs-rest
    total_weight: float  # of the samples, class weights included
    fingerprint: int  # tells a warm start whether the data are the same
    classes: NDArray[Any] | None = None
    target_offset: float = 0.0  # taken off y, and owed to the intercept
    columns: Indices | None = None  # the features that the terms have, if not all

    def fitted_part(self, coef: Floats) -> Floats:
        """Of an estimator's `coef_`."""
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
) -> TrainingSet:
    """X is checked already, and holds only the `columns` of the user's."""
    y = check_target(y, X.shape[0])
    weights = check_sample_weight(sample_weight, len(y))
    classes, offset = None, 0.0
    if loss.classifies:
        classes = _weigh_classes(y, weights, class_weight, sample_weight is not None)
        loss = loss.for_classes(len(classes))
        targets = loss.targets(y, classes)
    else:
        targets = [loss.check_targets(y)]
    total = check_total_weight(weights.sum())
    if fit_intercept and loss.centred:
        offset = weighted_mean(targets[0], weights)
        targets[0] -= offset
    weights /= total
    design, squares = _design(X, weights, fit_intercept, workers)
    terms = [DataTerm(design, y, weights, loss, squares) for y in targets]
    return TrainingSet(terms, total, _fingerprint(terms, columns), classes, offset, columns)


def weighted_mean(y: Floats, weights: Floats) -> float:
    """Measured from one of the targets, so that a constant y centres to exactly zero."""
    anchor = y[weights.argmax()]
    return float(anchor + weights @ (y - anchor) / (weights.sum() or 1))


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
    X: MatrixLike, weights: Floats, fit_intercept: bool, workers: Workers
) -> tuple[Design, Floats | None]:
    if isinstance(X, FactorizedMatrix):
        return factorized_design(X.U, X.V, weights, fit_intercept, workers)
    make = column_design if is_by_columns(X) else centred_design
    return make(X, weights, fit_intercept, workers)


def _fingerprint(terms: list[DataTerm], columns: Indices | None) -> int:
    """A checksum of a few rows. One that misses a change only makes a warm start less useful."""
    design = terms[0].design
    rows = np.arange(0, design.n, max(design.n // 32, 1))
    summary = design.take_rows(rows).accumulate(np.sqrt(rows + 1.0)[:, None])
    parts = [np.array([design.n]), summary, design.offset, *(term.y[rows] for term in terms)]
    parts += [] if columns is None else [columns]
    return zlib.crc32(b"".join(part.tobytes() for part in parts))
