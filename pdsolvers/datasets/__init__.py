"""Readers and generators of data."""

from pdsolvers.datasets._adaptive_spdc import (
    make_correlated_classification,
    make_correlated_regression,
)
from pdsolvers.datasets._gmt import read_gmt
from pdsolvers.datasets._sdca_admm import make_grid_classification

__all__ = [
    "make_correlated_classification",
    "make_correlated_regression",
    "make_grid_classification",
    "read_gmt",
]
