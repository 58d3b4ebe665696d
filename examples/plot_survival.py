"""
Pathways that predict survival
==============================

Of 39 overlapping pathways, two shorten the patients' lives. Cox's model with latent groups finds
them, although a third of the times are censored.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import train_test_split

from pdsolvers import AutoSearchCV, GroupPenalty, PDCoxRegression, plot

rng = np.random.default_rng(0)
genes = rng.normal(size=(400, 400))
pathways = {f"pathway {k}": range(10 * k, 10 * k + 20) for k in range(39)}
risks = genes[:, [*pathways["pathway 5"], *pathways["pathway 22"]]].sum(axis=1) / 4
deaths, ends = rng.exponential(5 * np.exp(-risks)), rng.uniform(0, 25, len(genes))
y = np.column_stack([np.minimum(deaths, ends), deaths < ends])
X_train, X_test, y_train, y_test = train_test_split(genes, y, random_state=0)

cox = PDCoxRegression(GroupPenalty(pathways, overlap="latent"))
model = AutoSearchCV(cox, refit="1se").fit(X_train, y_train).best_estimator_
print("selected:", ", ".join(model.active_groups_))
print(f"concordance on new patients: {model.score(X_test, y_test):.2f}")

# %%
# The survival of the new patients at three quantiles of the risk.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.group_norms(model, ax=left)
patients = X_test[np.argsort(model.predict(X_test))[[10, 50, 90]]]
curves = model.predict_survival_function(patients)
right.step(model.event_times_, curves.T, where="post", label=["low", "median", "high"])
right.set(xlabel="years", ylabel="share alive")
right.legend(title="risk")
plt.show()
