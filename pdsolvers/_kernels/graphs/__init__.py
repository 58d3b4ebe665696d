"""Algorithms on graphs and on sparse symmetric matrices."""

from pdsolvers._kernels.graphs.compiled import *  # noqa: F403
