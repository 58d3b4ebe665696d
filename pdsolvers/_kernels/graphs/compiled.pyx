"""Algorithms on graphs and on sparse symmetric matrices."""

import numpy as np

from cython cimport final
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int32_t, int64_t, int8_t, uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dgemv, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from pdsolvers._kernels.losses.loss_chunks cimport CHUNK, chunk_slopes, chunk_values, chunks
from pdsolvers._kernels.losses.compiled cimport (
    BOX, SOFTMAX, LossKernel, LossSpec, clip, into_box, loss_scaling,
)
from pdsolvers._kernels.common.polling cimport WORK_PER_POLL, poll
from pdsolvers._kernels.rows.compiled cimport Rows
from pdsolvers._kernels.common.shrinkage cimport soft_threshold

include "chain.pxi"
include "flow.pxi"
include "../common/triangular.pxi"
include "cholesky.pxi"
include "breakpoints.pxi"
include "set_samples.pxi"
include "fused_sets.pxi"
include "fusion.pxi"
include "glasso.pxi"
include "elimination.pxi"
include "ordering.pxi"
