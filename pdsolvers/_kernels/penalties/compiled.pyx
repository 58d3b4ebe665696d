"""The penalties: proximal maps, sweeps on their duals, and Newton's smoothed forms."""

import numpy as np

from libc.math cimport exp, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dposv

from pdsolvers._kernels.losses.compiled cimport (
    BOX, LossKernel, LossSpec, box_slope, clip, dual_step,
)
from pdsolvers._kernels.common.shrinkage cimport (
    ball_multiplier, outer_share, row_dual_prox, secant_share, soft_threshold,
)

include "proximal.pxi"
include "row_penalty.pxi"
include "group_penalty.pxi"
include "latent.pxi"
include "dual_norms.pxi"
