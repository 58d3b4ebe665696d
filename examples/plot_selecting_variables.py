"""
Selecting the variables of a table
==================================

Splines and one-hot encoding turn each variable of a table into several columns.
:class:`~pdsolvers.groups.by_variable` keeps or drops those together, and ``refit="1se"`` picks the
smallest model that predicts about as well as the best.
"""

# %%
# A mixed table
# -------------
# The rent depends on the area, the district and the condition. One flat is on the island, so some
# folds never see that level.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from pdsolvers import AutoSearchCV, OverlappingGroupLasso, plot, regularization_path
from pdsolvers.groups import by_variable

rng, n = np.random.default_rng(0), 400
conditions = ["poor", "fair", "good", "as new"]
X = pd.DataFrame(
    {
        "area": rng.uniform(25, 140, n),
        "days listed": rng.uniform(0, 90, n),
        "district": ["island", *rng.choice(["old town", "harbour", "suburb"], n - 1)],
        "agency": rng.choice(list("ABCDE"), n),
        "condition": pd.Categorical(rng.choice(conditions, n), conditions, ordered=True),
    }
)
premium = X["district"].map({"island": 300, "old town": 250, "harbour": 150, "suburb": 0})
y = 90 * np.sqrt(X["area"]) + premium + 70 * X["condition"].cat.codes + rng.normal(0, 120, n)

# %%
# One group per variable
# ----------------------
# The groups are found in each fit, from the names of the columns that reach the model. Weighting
# each by its spread puts splines and levels on an equal footing, however many there are.
encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
columns = ColumnTransformer(
    [
        ("splines", SplineTransformer(n_knots=3), ["area", "days listed"]),
        ("levels", encoder, ["district", "agency", "condition"]),
    ]
)
lasso = OverlappingGroupLasso(by_variable(X.columns), group_weights="spread")
pipeline = make_pipeline(columns, lasso).set_output(transform="pandas")

search = AutoSearchCV(pipeline, scoring="r2", refit="1se").fit(X, y)
print("selected:", ", ".join(search.best_estimator_[-1].active_groups_))
print(f"cross-validated R2: {search.best_score_:.2f}")

# %%
# The choice, and the order in which the variables enter
# ------------------------------------------------------
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot.cv_curve(search, ax=left)
plot.coefficient_path(regularization_path(pipeline, X, y), ax=right)
plt.show()
