"""The kernels of the semidefinite problems."""

from pdsolvers._kernels.metric.compiled import *  # noqa: F403
