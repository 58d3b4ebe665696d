"""
Choosing the strength
=====================

The breast cancer data describe ten properties of cell nuclei, each by its mean, its standard
error and its worst value. Which properties does a diagnosis need? One group per property answers
that, and :class:`~pdsolvers.AutoSearchCV` finds how strongly to select.
"""

# %%
# Groups by column name
# ---------------------
# The scaler passes the names on if it is asked for pandas output.
import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import AutoSearchCV, OverlappingGroupLassoClassifier, plot, regularization_path

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

properties = [name.removeprefix("mean ") for name in X.columns[:10]]
groups = {name: [f"mean {name}", f"{name} error", f"worst {name}"] for name in properties}
pipeline = make_pipeline(StandardScaler(), OverlappingGroupLassoClassifier(groups))
pipeline = pipeline.set_output(transform="pandas")

# %%
# The path
# --------
# It starts, on the right, at the strength where the last group vanishes.
path = regularization_path(pipeline, X_train, y_train, min_ratio=0.01)
plot.coefficient_path(path, top=8)

# %%
# Cross-validation
# ----------------
search = AutoSearchCV(pipeline).fit(X_train, y_train)
print(f"test accuracy {search.best_estimator_.score(X_test, y_test):.1%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.cv_curve(search, ax=left)
plot.group_norms(search, ax=right)
plt.show()
