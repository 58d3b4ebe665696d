"""
Basis pursuit and a linear program
==================================

:func:`pdsolvers.constrained.minimize` takes convex terms and linear constraints. Both answers here
are checked against :func:`scipy.optimize.linprog`.
"""

# %%
# A sparse signal from few measurements
# -------------------------------------
# 100 equations do not determine 400 unknowns, but the solution of least l1 norm is the signal.
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linprog

from pdsolvers.constrained import L1, Box, Linear, SquaredL2, minimize

rng = np.random.default_rng(0)
signal = np.zeros(400)
signal[rng.choice(400, 15, replace=False)] = rng.normal(size=15)
K = rng.normal(size=(100, 400))
b = K @ signal

sparse = minimize(L1(), K, b, tol=1e-9)
dense = minimize(SquaredL2(), K, b)
reference = linprog(np.ones(800), A_eq=np.hstack([K, -K]), b_eq=b)
print(f"l1 norm {sparse.fun:.7f} after {sparse.nit} epochs; SciPy finds {reference.fun:.7f}")
print(f"|K x - b| = {sparse.feasibility:.0e}, largest error {abs(sparse.x - signal).max():.0e}")

figure, axes = plt.subplots(3, figsize=(9, 7), sharex=True, layout="constrained")
support = np.flatnonzero(signal)
for ax, result, title in zip(
    axes, (dense, sparse), ("least l2 norm", "least l1 norm"), strict=False
):
    ax.plot(result.x, linewidth=1, label="solution")
    ax.plot(support, signal[support], "o", fillstyle="none", label="signal")
    ax.set_title(title)
axes[0].legend()

# The multiplier proves the answer: -K' y is the sign of x where x is not 0, and smaller elsewhere.
proof = -K.T @ sparse.multiplier
axes[2].plot(proof, ".", markersize=3)
axes[2].plot(support, proof[support], "o", fillstyle="none")
axes[2].set(title="the multiplier's certificate, $-K^T y$", xlabel="coordinate")
plt.show()

# %%
# A production plan
# -----------------
# Three products share two machines. As ``g``, a box turns ``K x - b`` into inequalities, and the
# multiplier is then the worth of one more hour on each machine.
profit, hours, available = np.array([5, 4, 3]), [[6, 4, 1], [1, 2, 3]], [24, 11]
plan = minimize([Linear(-profit), Box(lower=0)], hours, available, g=Box(upper=0), tol=1e-9)
reference = linprog(-profit, hours, available)
print("pdsolvers:", plan.x.round(5), "prices", plan.multiplier.round(5))
print("SciPy:    ", reference.x.round(5), "prices", -reference.ineqlin.marginals.round(5))
