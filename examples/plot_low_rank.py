"""
Many targets, few factors
=========================

Forty targets depend on the same three combinations of sixty features. The trace norm finds a matrix
of low rank, and predicts better than a ridge that fits each target alone.
"""

import matplotlib.pyplot as plt
import numpy as np

from pdsolvers import AutoSearchCV, NuclearPenalty, PDRegressor

rng = np.random.default_rng(0)
coef = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 40)) / 10
X = rng.normal(size=(1100, 60))
Y = rng.normal(X @ coef)

models = {"ridge": PDRegressor(), "trace norm": PDRegressor(penalty=NuclearPenalty(), l2=0)}
plt.plot(np.linalg.svd(coef, compute_uv=False), "k:", label="true")
for name, model in models.items():
    tuned = AutoSearchCV(model, refit="1se").fit(X[:100], Y[:100]).best_estimator_
    rank = np.linalg.matrix_rank(tuned.coef_)
    print(f"{name:11} rank {rank:2}, R2 on new samples {tuned.score(X[100:], Y[100:]):.2f}")
    plt.plot(np.linalg.svd(tuned.coef_, compute_uv=False), ".-", label=name)
plt.ylabel("singular values of the coefficients")
plt.legend()
plt.show()
