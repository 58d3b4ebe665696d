"""Tune a strength by walking its path, each fit starting from the one before."""

from pdsolvers.model_selection.auto_search import AutoSearchCV
from pdsolvers.model_selection.path import regularization_path
from pdsolvers.model_selection.search import PathSearchCV

__all__ = ["AutoSearchCV", "PathSearchCV", "regularization_path"]
