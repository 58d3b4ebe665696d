"""A data matrix that is kept as the product of two factors."""

from math import sqrt
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array
from sklearn.utils.extmath import randomized_svd

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers._validation.scalars import check_integer
from pdsolvers._validation.seeds import legacy_state
from pdsolvers._validation.sparse import check_sparse_structure


class FactorizedMatrix:
    """The matrix ``U @ V``, which is never multiplied out.

    The linear estimators take it as X. Selecting rows gives another `FactorizedMatrix`, so it
    passes through cross-validation. Read more in :doc:`/factorized`.

    Parameters
    ----------
    U : array-like of shape (n_samples, rank)
        The left factor. A C-ordered float64 array is not copied.
    V : array-like of shape (rank, n_features)
        The right factor, likewise.

    Attributes
    ----------
    U, V : ndarray
        The factors.
    shape : tuple of int
        ``(n_samples, n_features)``.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.model_selection import cross_val_score
    >>> from pdsolvers import FactorizedMatrix, PDLogisticRegression
    >>> X, y = load_digits(n_class=2, return_X_y=True)
    >>> A = FactorizedMatrix.from_svd(X, rank=10, random_state=0)
    >>> A
    FactorizedMatrix(shape=(360, 64), rank=10)
    >>> bool(cross_val_score(PDLogisticRegression(), A, y).mean() > 0.95)
    True
    """

    ndim = 2
    dtype = np.dtype(np.float64)
    __array_ufunc__ = None  # makes NumPy leave `array @ self` to __rmatmul__

    def __init__(self, U: ArrayLike, V: ArrayLike) -> None:
        self.U, self.V = _check_factor(U, "U"), _check_factor(V, "V")
        if self.U.shape[1] != self.V.shape[0]:
            raise ValueError(
                f"U must have as many columns as V has rows; their shapes are {self.U.shape} "
                f"and {self.V.shape}."
            )

    @classmethod
    def from_feature_reduction(cls, X: MatrixLike, rank: int, random_state: Any = None) -> Self:
        """Approximate X by ``(X @ G.T) @ G``, for a random Gaussian G of `rank` rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The data.
        rank : int
            The inner dimension. The entries of G have the variance ``1 / rank``.
        random_state : int, RandomState or Generator, default=None
            Seeds G. New data Z gets the same reduction as ``FactorizedMatrix(Z @ V.T, V)``.

        Returns
        -------
        A : FactorizedMatrix
            The approximation, whose expectation is X.
        """
        X = _check_data(X)
        G = _gaussian(rank, X.shape[1], random_state)
        return cls(X @ G.T, G)

    @classmethod
    def from_instance_reduction(cls, X: MatrixLike, rank: int, random_state: Any = None) -> Self:
        """Approximate X by ``G.T @ (G @ X)``, for a random Gaussian G of `rank` rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The data.
        rank : int
            The inner dimension. The entries of G have the variance ``1 / rank``.
        random_state : int, RandomState or Generator, default=None
            Seeds G.

        Returns
        -------
        A : FactorizedMatrix
            The approximation, whose expectation is X.
        """
        X = _check_data(X)
        G = _gaussian(rank, X.shape[0], random_state)
        return cls(G.T, G @ X)

    @classmethod
    def from_svd(cls, X: MatrixLike, rank: int, random_state: Any = None) -> Self:
        """Approximate X by its leading singular vectors, found by a randomized SVD.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The data. It is not centred.
        rank : int
            The inner dimension, at most the smaller dimension of X.
        random_state : int, RandomState or Generator, default=None
            Seeds the SVD.

        Returns
        -------
        A : FactorizedMatrix
            V has orthonormal rows, and U is ``X @ V.T``.
        """
        X = _check_data(X)
        if check_integer(rank, "rank") > min(X.shape):
            raise ValueError(f"rank={rank} exceeds the smaller dimension of X, {min(X.shape)}.")
        V = randomized_svd(X, rank, random_state=legacy_state(random_state))[2]
        return cls(X @ V.T, V)

    @property
    def shape(self) -> tuple[int, int]:
        return self.U.shape[0], self.V.shape[1]

    def toarray(self) -> Floats:
        """Multiply the factors out."""
        return self.U @ self.V

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, key: Any) -> Self:
        """Select rows, or rows and columns, each by a slice, a mask or indices.

        The result is always two-dimensional, and two lists select as `numpy.ix_` would.
        """
        keys = (*key, ...) if isinstance(key, tuple) else (key, ...)
        if len(keys) > 3:
            raise IndexError(f"A FactorizedMatrix has two dimensions; got {len(key)} indices.")
        U, V = self.U[keys[0]], self.V.T[keys[1]]
        if U.ndim > 2 or V.ndim > 2:
            raise IndexError("A FactorizedMatrix takes one-dimensional indices only.")
        return type(self)(np.atleast_2d(U), np.atleast_2d(V).T)

    def __matmul__(self, other: MatrixLike) -> Floats:
        return self.U @ (self.V @ other)

    def __rmatmul__(self, other: MatrixLike) -> Floats:
        return (other @ self.U) @ self.V

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        raise TypeError(
            "A FactorizedMatrix is not multiplied out implicitly. Pass it to a linear estimator "
            "of pdsolvers, or call toarray()."
        )

    def __repr__(self) -> str:
        return f"FactorizedMatrix(shape={self.shape}, rank={len(self.V)})"


def _check_factor(factor: Any, name: str) -> Floats:
    if np.ndim(factor) != 2:
        raise ValueError(f"{name} must be two-dimensional, got the shape {np.shape(factor)}.")
    checked = check_array(factor, dtype=np.float64, ensure_min_samples=0, input_name=name)
    return np.require(checked, requirements=["C", "A"])


def _check_data(X: MatrixLike) -> MatrixLike:
    check_sparse_structure(X, "X")
    return check_array(X, accept_sparse=("csr", "csc"), dtype=np.float64, input_name="X")


def _gaussian(rank: int, size: int, seed: Any) -> Floats:
    rank = check_integer(rank, "rank")
    return legacy_state(seed).standard_normal((rank, size)) / sqrt(rank)
