"""Pictures of fitted models. Each function takes and returns a matplotlib Axes."""

from pdsolvers.plot.history import convergence
from pdsolvers.plot.selection import group_norms, selection_frequencies
from pdsolvers.plot.structure import feature_graph
from pdsolvers.plot.tuning import coefficient_path, cv_curve

__all__ = [
    "coefficient_path",
    "convergence",
    "cv_curve",
    "feature_graph",
    "group_norms",
    "selection_frequencies",
]
