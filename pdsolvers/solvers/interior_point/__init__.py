"""Primal-dual interior-point methods, for objectives that are piecewise linear or quadratic."""
