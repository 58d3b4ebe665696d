"""The kernels of the semidefinite problems."""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dsyrk, dtrmm
from scipy.linalg.cython_lapack cimport dormtr, dpotrf, dstebz, dstedc, dstein, dsterf, dsytrd

from pdsolvers._kernels.losses.compiled cimport LossKernel, dual_step

include "cone.pxi"
include "nearest.pxi"
include "pairs.pxi"
include "block_rows.pxi"
include "block_dspdc.pxi"
