"""
A tariff with fused age bands
=============================

Most policies have no claim, and the others' costs vary widely. The Tweedie loss models both at
once. A chain over the age bands merges those that cost the same, and an offset accounts for how
long each policy ran.
"""

import matplotlib.pyplot as plt
import numpy as np

from pdsolvers import AutoSearchCV, GraphPenalty, PDRegressor

rng = np.random.default_rng(0)
ages, n = np.arange(18, 80, 2), 20_000
effects = np.select([ages < 26, ages < 40, ages < 70], [0.9, 0.3, 0.0], 0.5)
band, years = rng.integers(len(ages), size=n), rng.uniform(0.2, 1, n)
costs = 400 * rng.gamma(2 * rng.poisson(0.4 * years * np.exp(effects[band])))
X = np.column_stack([np.eye(len(ages))[band], np.log(years)])

# %%
# The chain joins the bands, and skips the offset.
model = PDRegressor("tweedie", GraphPenalty("chain"), l2=0, power=1.3, offset_column=len(ages))
fused = AutoSearchCV(model).fit(X, costs).best_estimator_
print(f"{len(np.unique(fused.coef_[:-1]))} rates for {len(ages)} bands")

a_year = np.column_stack([np.eye(len(ages)), np.zeros(len(ages))])
plt.plot(ages, np.bincount(band, costs) / np.bincount(band, years), ".", label="each band alone")
plt.step(ages, 320 * np.exp(effects), ":", where="mid", label="true")
plt.step(ages, fused.predict(a_year), where="mid", label="fused")
plt.xlabel("age")
plt.ylabel("cost of a year")
plt.legend()
plt.show()
