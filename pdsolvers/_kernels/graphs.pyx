"""Algorithms on graphs and on sparse symmetric matrices."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, int8_t, uint8_t
from libc.stdlib cimport calloc, free

from pdsolvers._kernels.losses cimport clip
from pdsolvers._kernels.polling cimport WORK_PER_POLL, poll
from pdsolvers._kernels.shrinkage cimport soft_threshold

include "chain.pxi"
include "flow.pxi"
include "fusion.pxi"
include "glasso.pxi"
include "elimination.pxi"
include "ordering.pxi"
