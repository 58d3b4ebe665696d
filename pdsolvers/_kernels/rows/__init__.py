"""The data matrix for the kernels, and the passes over a range of its rows."""

from pdsolvers._kernels.rows.compiled import *  # noqa: F403
