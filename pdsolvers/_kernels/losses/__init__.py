"""The losses over all samples. `weights` are the sample weights, which sum to one."""

from pdsolvers._kernels.losses.compiled import *  # noqa: F403
