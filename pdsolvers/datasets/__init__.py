"""Readers and generators of data."""

from pdsolvers.datasets._adaptive_spdc import (
    make_correlated_classification,
    make_correlated_regression,
)
from pdsolvers.datasets._asvrg_admm import make_graph_classification
from pdsolvers.datasets._dspdc import (
    make_factorized_classification,
    make_matrix_classification,
    make_multitask_classification,
)
from pdsolvers.datasets._gmt import read_gmt
from pdsolvers.datasets._rbpd import make_laplace_regression
from pdsolvers.datasets._sdca_admm import make_grid_classification

__all__ = [
    "make_correlated_classification",
    "make_correlated_regression",
    "make_factorized_classification",
    "make_graph_classification",
    "make_grid_classification",
    "make_laplace_regression",
    "make_matrix_classification",
    "make_multitask_classification",
    "read_gmt",
]
