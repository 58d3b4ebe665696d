"""Readers and generators of data."""

from pdsolvers.datasets.classification import (
    make_correlated_classification,
    make_factorized_classification,
    make_graph_classification,
    make_grid_classification,
)
from pdsolvers.datasets.gmt import read_gmt
from pdsolvers.datasets.matrices import make_matrix_classification, make_multitask_classification
from pdsolvers.datasets.regression import make_correlated_regression, make_laplace_regression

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
