"""Check X, y and the weights, and turn them into data terms."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from pdsolvers._sparse import check_sparse_structure, kernel_csr
from pdsolvers._sums import sum_by
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.factorized import FactorizedMatrix
from pdsolvers.problem.column_design import column_design, is_by_columns
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.design import centred_design
from pdsolvers.problem.factorized_design import FactorizedTerm, factorized_design
from pdsolvers.problem.losses import Loss, make_loss

# Squares of larger numbers, summed, would overflow.
LARGEST_VALUE = 1e100
# More classes than this, with fewer samples each than that, are taken for a regression target.
MANY_CLASSES, FEW_SAMPLES = 5000, 100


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

    def on_columns(self, columns: Indices | None) -> "TrainingSet":
        if columns is None:
            return self
        fingerprint = zlib.crc32(columns.tobytes(), self.fingerprint)
        return replace(self, columns=columns, fingerprint=fingerprint)


def check_features(
    estimator: BaseEstimator, X: MatrixLike, *, reset: bool, by_columns: bool = False
) -> MatrixLike:
    """Finite float32 or float64 data, dense or CSR; for a fit also as the kernels need it.

    With `by_columns`, Fortran-ordered and CSC data stay so.
    """
    if isinstance(X, FactorizedMatrix):
        if not len(X):
            raise ValueError("X has no samples.")
        X = FactorizedMatrix(X.U, X.V)  # checks the factors again: they are open to change
        sizes = [float(max(factor.max(), -factor.min())) for factor in (X.U, X.V)]
        _check_magnitude(np.array([*sizes, min(sizes[0] * sizes[1], 1e300)]), "X")
        return validate_data(estimator, X, reset=reset, skip_check_array=True)
    if _is_ready(estimator, X, reset):
        if reset:
            estimator.n_features_in_ = X.shape[1]
        return X
    check_sparse_structure(X, "X")
    X = validate_data(
        estimator,
        X,
        reset=reset,
        accept_sparse=["csr", "csc"] if by_columns or not reset else "csr",
        dtype=[np.float64, np.float32],
        order="C" if reset and not by_columns else None,
        ensure_all_finite=not reset,
    )
    if not reset:
        return X
    return _for_kernels(X.T).T if is_by_columns(X) else _for_kernels(X)


def _for_kernels(X: MatrixLike) -> MatrixLike:
    X = kernel_csr(X) if sp.issparse(X) else np.require(X, requirements=["C", "A", "E"])
    _check_magnitude(X.data if sp.issparse(X) else X.ravel(), "X")
    return X


def _is_ready(estimator: BaseEstimator, X: MatrixLike, reset: bool) -> bool:
    """Whether validation would change nothing. It takes a tenth of a small fit's time."""
    plain = type(X) is np.ndarray and X.ndim == 2 and X.dtype in (np.float64, np.float32)
    if not (plain and X.size and X.flags.c_contiguous and X.flags.aligned):
        return False
    as_fitted = reset or X.shape[1] == getattr(estimator, "n_features_in_", None)
    return as_fitted and not hasattr(estimator, "feature_names_in_") and _is_modest(X.ravel())


def _is_modest(values: NDArray[Any]) -> bool:
    """One fast pass that rules out NaN, infinity and huge values in the usual case."""
    with np.errstate(over="ignore", invalid="ignore"):
        return float(values @ values) < LARGEST_VALUE


def _check_magnitude(values: NDArray[Any], name: str) -> None:
    if _is_modest(values):
        return
    assert_all_finite(values, input_name=name)
    if max(float(values.max()), -float(values.min())) > LARGEST_VALUE:
        raise ValueError(
            f"{name} has values beyond {LARGEST_VALUE:g}, too large to fit. Rescale it."
        )


def require_target(y: Any) -> None:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")


def check_target(y: Any, n_samples: int) -> NDArray[Any]:
    """A vector with one entry per sample."""
    require_target(y)
    if getattr(y, "ndim", None) != 1:
        y = column_or_1d(y, warn=True)
    y = np.asarray(y)  # unlike scikit-learn's conversion, keeps nullable integers and bools
    if y.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must be real.")
    if len(y) != n_samples:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n_samples} and {len(y)}.")
    return y


def check_sample_weight(sample_weight: Any, n_samples: int) -> Floats:
    """A new array of finite, nonnegative weights."""
    if sample_weight is None:
        return np.ones(n_samples)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_samples, sample_weight)
    weights = check_real_values(np.asarray(sample_weight), "sample_weight")
    if weights.shape != (n_samples,):
        raise ValueError(f"sample_weight must have shape ({n_samples},), got {weights.shape}.")
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min()}.")
    return weights


def check_total_weight(total: float) -> float:
    if total == 0:
        raise ValueError("Every sample has weight zero: check sample_weight and class_weight.")
    return float(total)


def find_classes(y: NDArray[Any]) -> NDArray[Any]:
    """The sorted labels."""
    try:
        classes = np.unique(y)
    except TypeError as error:
        raise ValueError(f"y has missing labels, or labels of mixed types: {error}") from error
    if y.dtype.kind in "fO":
        assert_all_finite(classes, input_name="y")
    plain = y.dtype.kind in "biuU" or (y.dtype.kind == "f" and (classes % 1 == 0).all())
    if not plain:
        check_classification_targets(y)
    return classes


def check_class_count(count: int, n_samples: int) -> None:
    """A fit holds several numbers for each pair of a sample and a class."""
    if count > MANY_CLASSES and n_samples < FEW_SAMPLES * count:
        raise ValueError(
            f"y has {count} distinct labels in {n_samples} samples, so it is probably a regression "
            "target. Use a regressor, or merge the rare classes."
        )


def class_factors(class_weight: Any, classes: NDArray[Any], totals: Floats) -> Floats:
    """The weight of each class, given the total sample weight of each."""
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        share = totals.sum() / max(np.count_nonzero(totals), 1)
        return np.divide(share, totals, out=np.zeros(len(classes)), where=totals > 0)
    if not isinstance(class_weight, dict):
        raise ValueError(f"class_weight must be a dict, 'balanced' or None; got {class_weight!r}.")
    labels = classes.tolist()
    # A fold may lack a class, so an unknown label is a mistake only if some class has no weight.
    unknown = [label for label in class_weight if label not in labels]
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {unknown[0]!r}, but the classes are {labels}.")
    listed = np.array([class_weight.get(label, 1.0) for label in labels])
    factors = check_real_values(listed, "class_weight")
    if factors.min() < 0:
        raise ValueError(f"class_weight must not be negative, got {class_weight}.")
    return factors


def weighted_classes(classes: NDArray[Any], totals: Floats) -> NDArray[Any]:
    """The classes that have weight: a sample of weight zero counts as absent."""
    check_total_weight(totals.sum())
    present = classes[totals > 0]
    if len(present) < 2:
        raise ValueError(
            "y needs samples of at least 2 classes, with a positive sample_weight and "
            f"class_weight, but it has only one class: {present.tolist()[0]!r}."
        )
    return present


def class_targets(y: NDArray[Any], classes: NDArray[Any], loss: Loss) -> list[Floats]:
    """The targets of each problem: class indices for softmax, else -1 and +1."""
    if loss.name == "softmax":
        return [np.searchsorted(classes, y).clip(max=len(classes) - 1).astype(np.float64)]
    return [2.0 * (y == label) - 1 for label in (classes if len(classes) > 2 else classes[1:])]


def multiclass_loss(loss: Loss, n_classes: int) -> tuple[Loss, int]:
    """The loss that serves this many classes, and its number of outputs."""
    return (make_loss("softmax"), n_classes) if loss.logistic and n_classes > 2 else (loss, 1)


def check_real_values(values: NDArray[Any], name: str) -> Floats:
    """A finite float64 copy."""
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real.")
    try:
        numbers = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric, with no missing value: {error}") from error
    _check_magnitude(numbers.ravel(), name)
    return numbers


def classification_set(
    X: MatrixLike,
    y: Any,
    sample_weight: Any,
    class_weight: Any,
    loss: Loss,
    fit_intercept: bool,
    workers: Workers,
) -> TrainingSet:
    y = check_target(y, X.shape[0])
    weights = check_sample_weight(sample_weight, len(y))
    classes = find_classes(y)
    check_class_count(len(classes), len(y))
    if sample_weight is None and class_weight is None:
        totals: Floats = np.ones(len(classes))
    else:
        codes = np.searchsorted(classes, y)
        weights *= class_factors(class_weight, classes, sum_by(codes, weights))[codes]
        totals = sum_by(codes, weights)
    classes = weighted_classes(classes, totals)
    loss, n_outputs = multiclass_loss(loss, len(classes))
    targets = class_targets(y, classes, loss)
    return TrainingSet(
        *_terms(X, targets, weights, loss, n_outputs, fit_intercept, workers), classes
    )


def regression_set(
    X: MatrixLike, y: Any, sample_weight: Any, loss: Loss, fit_intercept: bool, workers: Workers
) -> TrainingSet:
    y = check_real_values(check_target(y, X.shape[0]), "y")
    weights = check_sample_weight(sample_weight, len(y))
    total = check_total_weight(weights.sum())
    offset = 0.0
    if fit_intercept:
        # Measured from one of the targets, a constant y centres to exactly zero.
        anchor = y[weights.argmax()]
        offset = float(anchor + weights @ (y - anchor) / total)
        y -= offset
    return TrainingSet(*_terms(X, [y], weights, loss, 1, fit_intercept, workers), None, offset)


def _terms(
    X: MatrixLike,
    targets: list[Floats],
    weights: Floats,
    loss: Loss,
    n_outputs: int,
    fit_intercept: bool,
    workers: Workers,
) -> tuple[list[DataTerm], float, int]:
    total = float(weights.sum())
    weights /= total
    if isinstance(X, FactorizedMatrix):
        design, mean_squares = factorized_design(X.U, X.V, weights, fit_intercept, workers)
    else:
        make = column_design if is_by_columns(X) else centred_design
        design, mean_squares = make(X, weights, fit_intercept, workers)
    term = FactorizedTerm if isinstance(X, FactorizedMatrix) else DataTerm
    terms = [term(design, y, weights, loss, n_outputs, mean_squares) for y in targets]
    return terms, total, _fingerprint(terms)


def _fingerprint(terms: list[DataTerm]) -> int:
    """A checksum of a few rows. One that misses a change only makes a warm start less useful."""
    design = terms[0].design
    rows = np.arange(0, design.n, max(design.n // 32, 1))
    summary = design.take_rows(rows).accumulate(np.sqrt(rows + 1.0)[:, None])
    parts = [np.array([design.n]), summary, design.offset, *(term.y[rows] for term in terms)]
    return zlib.crc32(b"".join(part.tobytes() for part in parts))
