"""scikit-learn estimators for structured sparsity and metric learning."""

from pdsolvers import constrained, datasets, graphs, groups, plot, solvers
from pdsolvers.estimators.cox import PDCoxRegression
from pdsolvers.estimators.general import PDClassifier, PDRegressor
from pdsolvers.estimators.graph_svm import GraphGuidedSVM
from pdsolvers.estimators.group_lasso import OverlappingGroupLasso, OverlappingGroupLassoClassifier
from pdsolvers.estimators.lmnn import MultiTaskLMNN
from pdsolvers.estimators.lmnn.scorer import TaskScorer
from pdsolvers.estimators.logistic import PDLogisticRegression
from pdsolvers.factorized import FactorizedMatrix
from pdsolvers.matrix_risk import minimize_matrix_risk
from pdsolvers.model_selection import AutoSearchCV, PathSearchCV, regularization_path
from pdsolvers.penalties import GraphPenalty, GroupPenalty, NuclearPenalty, OperatorPenalty
from pdsolvers.reading.effects import effects
from pdsolvers.reading.relaxed import Relaxed
from pdsolvers.reading.stability import StabilitySelection

__version__ = "0.2.0"

__all__ = [
    "AutoSearchCV",
    "FactorizedMatrix",
    "GraphGuidedSVM",
    "GraphPenalty",
    "GroupPenalty",
    "MultiTaskLMNN",
    "NuclearPenalty",
    "OperatorPenalty",
    "OverlappingGroupLasso",
    "OverlappingGroupLassoClassifier",
    "PDClassifier",
    "PDCoxRegression",
    "PDLogisticRegression",
    "PDRegressor",
    "PathSearchCV",
    "Relaxed",
    "StabilitySelection",
    "TaskScorer",
    "constrained",
    "datasets",
    "effects",
    "graphs",
    "groups",
    "minimize_matrix_risk",
    "plot",
    "regularization_path",
    "solvers",
]
