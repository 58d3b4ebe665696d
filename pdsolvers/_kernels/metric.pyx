"""The kernels of the semidefinite problems."""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dsyevd

from pdsolvers._kernels.losses cimport LossKernel, dual_step

include "cone.pxi"
include "block_dspdc.pxi"
include "pairs.pxi"
