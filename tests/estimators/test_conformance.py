"""scikit-learn's own checks, with no expected failures."""

from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from pdsolvers import (
    AutoSearchCV,
    GraphGuidedSVM,
    GraphPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PathSearchCV,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
    Relaxed,
    StabilitySelection,
)


@parametrize_with_checks(
    [
        GraphGuidedSVM("chain"),
        OverlappingGroupLasso(),
        OverlappingGroupLassoClassifier(),
        PDClassifier(),
        PDLogisticRegression(),
        PDRegressor(penalty=GraphPenalty("chain")),
        PathSearchCV(PDLogisticRegression(), strengths=2, min_ratio=0.01, cv=2),
        PathSearchCV(OverlappingGroupLasso(), strengths=[0.01], cv=2),
        AutoSearchCV(PDLogisticRegression(), cv=2),
        AutoSearchCV(OverlappingGroupLasso(), cv=2),
        Relaxed(PDRegressor(penalty=GraphPenalty("chain"))),
        Relaxed(PDClassifier(l1=0.01, l2=0.01), shrinkage=0.5),
        StabilitySelection(PDRegressor(l1=0.1), n_pairs=2),
        StabilitySelection(OverlappingGroupLassoClassifier(), n_pairs=2),
    ]
)
def test_estimator_checks(estimator, check):
    if "sample_weight_equivalence" in check.func.__name__:
        name = "estimator__tol" if isinstance(estimator, Relaxed) else "tol"
        estimator = clone(estimator).set_params(**{name: 1e-14})  # they compare at rtol=1e-7
    check(estimator)
