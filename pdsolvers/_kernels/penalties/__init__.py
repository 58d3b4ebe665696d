"""The penalties: proximal maps, sweeps on their duals, and Newton's smoothed forms."""

from pdsolvers._kernels.penalties.compiled import *  # noqa: F403
