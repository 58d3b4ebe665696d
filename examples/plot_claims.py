"""
A tariff with fused bands
=========================

Most policies have no claim, and the others' costs vary widely. The Tweedie loss models both at
once, and an offset accounts for how long each policy ran. A chain over each variable's bands merges
those that cost the same, and :class:`~pdsolvers.Relaxed` then prices the merged bands without
shrinking them.
"""

# %%
# The portfolio
# -------------
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from pdsolvers import AutoSearchCV, GraphPenalty, PDRegressor, Relaxed, effects, graphs, plot

rng, n = np.random.default_rng(0), 20_000
bands = {"age": range(20, 80, 5), "power": ["low", "medium", "high", "sports"]}
X = pd.DataFrame({name: rng.choice(levels, n) for name, levels in bands.items()})
X["log_years"] = np.log(rng.uniform(0.2, 1, n))
risk = 0.8 * (X["age"] < 30) + 0.4 * (X["age"] >= 70) + 0.6 * (X["power"] == "sports")
costs = 400 * rng.gamma(2 * rng.poisson(0.3 * np.exp(risk + X["log_years"])))

# %%
# The tariff
# ----------
# The first band of each variable is dropped, so ``exp_coef`` is the price relative to that one.
levels = OneHotEncoder(
    categories=list(map(list, bands.values())), drop="first", sparse_output=False
)
columns = make_column_transformer((levels, list(bands)), remainder="passthrough")
chains = GraphPenalty(graphs.ordinal_chains(bands, dropped="zero"))
rates = PDRegressor("tweedie", chains, l2=0, power=1.3, offset_column="remainder__log_years")
tariff = make_pipeline(columns, Relaxed(rates)).set_output(transform="pandas")
search = AutoSearchCV(tariff).fit(X, costs)

table = pd.DataFrame(effects(search)).dropna(subset="level")
print(table.groupby("region_name", sort=False)["exp_coef"].first().round(2).to_string())
plot.feature_graph(search)
plt.show()
