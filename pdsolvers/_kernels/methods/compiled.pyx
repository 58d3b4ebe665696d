"""The inner loops of the methods that read X by rows."""

import numpy as np

from libc.math cimport expm1, fabs, floor, log1p, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from pdsolvers._kernels.losses.compiled cimport (
    BOX, SOFTMAX, LossKernel, LossSpec, box_slope, clip, dual_step, into_box, loss_gradient,
)
from pdsolvers._kernels.penalties.compiled cimport Blocks, ConstVector, Prox, Vector
from pdsolvers._kernels.rows.compiled cimport (
    RowView, Rows, all_zero, prefetch, prefetch_rows, row_add, row_add_features, row_dot,
    row_unpack,
)
from pdsolvers._kernels.common.shrinkage cimport soft_threshold

include "sampling.pxi"
include "sdca.pxi"
include "sample_step.pxi"
include "bpd.pxi"
include "spdc.pxi"
include "sdca_admm.pxi"
include "asvrg_admm.pxi"
include "dspdc.pxi"
include "rbpd.pxi"
