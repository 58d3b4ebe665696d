"""
Steps, trends and quantiles
===========================

:class:`~pdsolvers.PDRegressor` joins any loss with any penalty. With one indicator column per bin
of a variable, the coefficients are a curve, and the penalty decides its shape.
"""

# %%
# Diabetes progression against body mass index
# --------------------------------------------
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import KBinsDiscretizer

from pdsolvers import GraphPenalty, OperatorPenalty, PDRegressor

features, y = load_diabetes(return_X_y=True, scaled=False)
bmi = features[:, [2]]
bins = KBinsDiscretizer(n_bins=40, strategy="uniform").fit(bmi)
X = bins.transform(bmi)  # sparse; some bins are empty

grid = np.linspace(bmi.min(), bmi.max(), 400)[:, None]

# %%
# Fused neighbours give steps
# ---------------------------
steps = PDRegressor(penalty=GraphPenalty("chain"), alpha=1.0, l2=0).fit(X, y)
print(f"{X.shape[1]} bins share {len(np.unique(steps.coef_))} values")

# %%
# Second differences give a broken line
# -------------------------------------
# The quantile loss makes it follow a quantile instead of the mean.
bends = OperatorPenalty(np.diff(np.eye(X.shape[1]), 2, axis=0))
trends = [
    PDRegressor("quantile", bends, alpha=0.02, l2=0, quantile=quantile).fit(X, y)
    for quantile in (0.9, 0.5, 0.1)
]
for model in trends:
    print(f"quantile {model.quantile}: {np.mean(y <= model.predict(X)):.0%} of patients lie below")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax in left, right:
    ax.plot(bmi, y, ".", color="0.75")
    ax.set_xlabel("body mass index")
left.plot(grid, steps.predict(bins.transform(grid)))
left.set(title="fused mean", ylabel="progression after one year")
centres = (bins.bin_edges_[0][1:] + bins.bin_edges_[0][:-1]) / 2
for model in trends:
    right.plot(centres, model.coef_ + model.intercept_, label=f"quantile {model.quantile}")
right.set_title("trend-filtered quantiles")
right.legend()
plt.show()
