"""Check sparse matrices before anything compiled reads them: SciPy trusts its indices."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.rows import has_duplicates
from pdsolvers._typing import Indices, MatrixLike


def check_sparse_structure(matrix: MatrixLike, name: str) -> None:
    """Raise if `matrix` is sparse and one of its index arrays is corrupt."""
    if not sp.issparse(matrix):
        return
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be two-dimensional, got shape {matrix.shape}.")
    fault = _fault(matrix)
    if fault:
        raise ValueError(f"{name} is a corrupt {matrix.format.upper()} matrix: {fault}.")


def _fault(matrix: MatrixLike) -> str:
    n_rows, n_columns = matrix.shape
    if matrix.format == "coo":
        if not len(matrix.row) == len(matrix.col) == len(matrix.data):
            return "its row indices, column indices and data differ in length"
        return _out_of_range(matrix.row, n_rows) or _out_of_range(matrix.col, n_columns)
    if matrix.format == "lil":
        if len(matrix.rows) != n_rows:
            return f"it must hold {n_rows} rows"
        if [len(row) for row in matrix.rows] != [len(row) for row in matrix.data]:
            return "its indices and data differ in length"
        return _out_of_range(np.array([j for row in matrix.rows for j in row], int), n_columns)
    if matrix.format == "dia" and len(matrix.offsets) != len(matrix.data):
        return "its offsets and data differ in length"
    if matrix.format not in ("csr", "csc", "bsr"):
        return ""
    if matrix.format == "bsr":
        n_rows, n_columns = n_rows // matrix.blocksize[0], n_columns // matrix.blocksize[1]
    major, minor = (n_columns, n_rows) if matrix.format == "csc" else (n_rows, n_columns)
    indptr = matrix.indptr
    if indptr.dtype.kind != "i" or indptr.shape != (major + 1,):
        return f"indptr must hold {major + 1} signed integers"
    if indptr[0] != 0 or (indptr[1:] < indptr[:-1]).any():
        return "indptr must start at 0 and never decrease"
    if matrix.format != "bsr" and matrix.data.ndim != 1:
        return "its data are not a vector"
    if indptr[-1] > min(len(matrix.indices), len(matrix.data)):
        return "indptr points beyond the end of its indices or data"
    return _out_of_range(matrix.indices[: indptr[-1]], minor)


def _out_of_range(indices: Indices, limit: int) -> str:
    if indices.dtype.kind != "i" or indices.ndim != 1:
        return "its indices are not a vector of signed integers"
    # Read as unsigned, a negative index is a large one: one scan finds both faults.
    unsigned = indices.view(indices.dtype.str.replace("i", "u"))
    if indices.size and unsigned.max() >= min(limit, np.iinfo(indices.dtype).max + 1):
        return f"the index {indices[unsigned.argmax()]} is out of range [0, {limit})"
    return ""


def kernel_csr(matrix: MatrixLike) -> MatrixLike:
    """Return a checked CSR matrix as the kernels need it; a copy only if it is not that already."""
    arrays = matrix.data, matrix.indices, matrix.indptr
    usable = (
        matrix.indices.dtype == matrix.indptr.dtype
        and matrix.indices.dtype in (np.int32, np.int64)
        and len(matrix.data) == len(matrix.indices) == matrix.indptr[-1]
        and all(array.flags.c_contiguous and array.flags.aligned for array in arrays)
    )
    if usable and not has_duplicates(matrix.indices, matrix.indptr, matrix.shape[1]):
        return matrix
    stored = matrix.indptr[-1]
    copies = matrix.data[:stored].copy(), matrix.indices[:stored].copy(), matrix.indptr.copy()
    clean = sp.csr_matrix(copies, shape=matrix.shape)
    clean.sum_duplicates()
    return clean


def narrowed(matrix: MatrixLike, columns: Indices) -> MatrixLike:
    """Return the matrix as CSR on some rising columns, which must hold all its entries."""
    matrix = matrix.tocsr()
    stored = matrix.indptr[-1]
    indices = np.searchsorted(columns, matrix.indices[:stored])
    arrays = matrix.data[:stored].copy(), indices, matrix.indptr.copy()
    return sp.csr_matrix(arrays, (matrix.shape[0], len(columns)))


def canonical_csr(matrix: MatrixLike, name: str) -> MatrixLike:
    """Return a finite, sorted float64 CSR copy, with no duplicate or stored zero."""
    check_sparse_structure(matrix, name)
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix) + 0.0
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be a numeric matrix: {error}") from error
        if matrix.ndim != 2:
            raise ValueError(f"{name} must be two-dimensional, got shape {matrix.shape}.")
    if matrix.dtype.kind == "c":
        raise ValueError(f"{name} must be real, got complex values.")
    result = sp.csr_matrix(matrix, dtype=np.float64, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    if not np.isfinite(result.data).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return result
