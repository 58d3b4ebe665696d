"""
A fit is certified, or it warns
===============================

The duality gap proves how close a fit is to the optimum without knowing the optimum. Here we
watch it shrink, and test it on fits that are cut short.
"""

# %%
# Two methods, one optimum
# ------------------------
# The spreads of these columns differ by a factor of 200,000, and nobody sets a step size.
import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import PDLogisticRegression, plot

X, y = load_breast_cancer(return_X_y=True)
fits = {
    solver: PDLogisticRegression(solver=solver, tol=1e-10, random_state=0).fit(X, y)
    for solver in ("newton", "sdca")
}
for solver, model in fits.items():
    print(f"{solver:7} objective {model.objective_:.9f}, gap {model.dual_gap_:.1e}")

# %%
# Stopping early
# --------------
# A fit that runs out of iterations says how far it got.
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", ConvergenceWarning)
    limits = range(1, 7)
    stopped = [PDLogisticRegression(solver="newton", max_iter=n).fit(X, y) for n in limits]
print(caught[0].message)

# %%
# The gap of such a fit is never below its true distance from the optimum.
optimum = fits["newton"].objective_

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.convergence(fits, x="n_iter", ax=left)
right.semilogy(limits, [model.dual_gap_ for model in stopped], "o-", label="dual_gap_")
right.semilogy(limits, [model.objective_ - optimum for model in stopped], "o-", label="true excess")
right.set_xlabel("max_iter of newton")
right.legend()
plt.show()
