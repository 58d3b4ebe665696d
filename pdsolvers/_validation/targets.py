"""y, the classes, and the weights of the samples and of the classes."""

from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from pdsolvers._typing import Floats, Mask
from pdsolvers._validation.arrays import check_magnitude, check_real_values, real_array

# More classes than this, with fewer samples each than that, are taken for a regression target.
MANY_CLASSES, FEW_SAMPLES = 5000, 100


def require_target(y: Any) -> None:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")


def check_target(y: Any, n_samples: int, several: bool = False) -> NDArray[Any]:
    """Return y with one entry per sample; with `several`, it may have two or more columns."""
    require_target(y)
    if several and not sp.issparse(y) and np.asarray(y).shape[1:] > (1,):
        y = np.ascontiguousarray(y)
        if y.ndim > 2:
            raise ValueError(f"y must have one or two dimensions, got the shape {y.shape}.")
    elif getattr(y, "ndim", None) != 1:
        y = column_or_1d(y, warn=not several)
    y = np.asarray(y)  # unlike scikit-learn's conversion, keeps nullable integers and bools
    if y.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must be real.")
    if len(y) != n_samples:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n_samples} and {len(y)}.")
    return y


def check_sample_weight(sample_weight: Any, n_samples: int) -> Floats:
    """Return a new array of finite, nonnegative weights."""
    if sample_weight is None:
        return np.ones(n_samples)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_samples, sample_weight)
    weights = check_real_values(sample_weight, "sample_weight")
    if weights.shape != (n_samples,):
        raise ValueError(f"sample_weight must have shape ({n_samples},), got {weights.shape}.")
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min()}.")
    return weights


def weighted_rows(sample_weight: Any) -> Mask | None:
    """Return the rows that have weight, or None if that is all of them or none."""
    if sample_weight is None or np.ndim(sample_weight) != 1:
        return None
    rows = np.asarray(sample_weight) != 0
    return rows if 0 < np.count_nonzero(rows) < len(rows) else None


def ignoring_weightless(y: NDArray[Any], weights: Floats, labels: bool) -> NDArray[Any]:
    """Return y with a harmless target in each row of weight zero, whose own may be missing.

    `labels` that are not missing stay, since `class_weight` may name them.
    """
    rows = np.flatnonzero(weights == 0)
    if labels and y.dtype.kind == "O":
        rows = rows[[not _is_label(each) for each in y[rows]]]
    elif labels:
        rows = rows[~np.isfinite(y[rows])] if y.dtype.kind == "f" else rows[:0]
    if not len(rows):
        return y
    y = y.copy()
    y[rows] = y[weights.argmax()] if labels or weights.any() else 0
    return y


def _is_label(value: Any) -> bool:
    return isfinite(value) if isinstance(value, Real) else isinstance(value, str | np.bool_)


def check_regression_targets(y: NDArray[Any]) -> Floats:
    """Return a finite float64 copy."""
    numbers = real_array(y, "y")
    if np.isnan(numbers).any():
        raise ValueError("Input y contains NaN. Drop such rows or give them a sample_weight of 0.")
    check_magnitude(numbers.ravel(), "y")
    return numbers


def check_total_weight(total: float) -> float:
    if total == 0:
        raise ValueError("Every sample has weight zero: check sample_weight and class_weight.")
    return float(total)


def find_classes(y: NDArray[Any]) -> NDArray[Any]:
    """Return the sorted labels."""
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
    """Raise if there are too many classes to hold several numbers for each sample and class."""
    if count > MANY_CLASSES and n_samples < FEW_SAMPLES * count:
        raise ValueError(
            f"y has {count} distinct labels in {n_samples} samples, so it is probably a regression "
            "target. Use a regressor, or merge the rare classes."
        )


def class_factors(class_weight: Any, classes: NDArray[Any], totals: Floats) -> Floats:
    """Return the weight of each class, given the total sample weight of each."""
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
    factors = check_real_values([class_weight.get(k, 1.0) for k in labels], "class_weight")
    if factors.min() < 0:
        raise ValueError(f"class_weight must not be negative, got {class_weight}.")
    return factors


def weighted_classes(classes: NDArray[Any], totals: Floats) -> NDArray[Any]:
    """Return the classes that have weight: a sample of weight zero counts as absent."""
    check_total_weight(totals.sum())
    present = classes[totals > 0]
    if len(present) < 2:
        raise ValueError(
            "y needs samples of at least 2 classes, with a positive sample_weight and "
            f"class_weight, but it has only one class: {present.tolist()[0]!r}."
        )
    return present


def weighted_mean(y: Floats, weights: Floats) -> Floats:
    """Return the mean, in such a way that a constant y centres to exactly zero."""
    anchor = y[weights.argmax()]
    return anchor + weights @ (y - anchor) / (weights.sum() or 1)
