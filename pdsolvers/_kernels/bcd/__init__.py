"""Proximal Newton iterations on a working set of blocks, for one strength after another."""

from pdsolvers._kernels.bcd.compiled import *  # noqa: F403
