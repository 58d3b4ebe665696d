"""
Which pathways matter
=====================

With far more genes than patients, one fit cannot tell a robust pathway from a lucky one.
:class:`~pdsolvers.StabilitySelection` counts how often each pathway is among the first to enter, on
a hundred halves of the patients. The pathways that pass then get effects that are not shrunk.
"""

# %%
# Expression data
# ---------------
# A hundred pathways overlap. The disease depends on the genes of two of them.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pdsolvers import OverlappingGroupLassoClassifier, Relaxed, StabilitySelection, effects, plot

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(300, 600))).add_prefix("gene ")
pathways = {f"pathway {k}": rng.choice(X.columns, 8, replace=False).tolist() for k in range(100)}
X = X[sorted({gene for genes in pathways.values() for gene in genes})]
signal = X[pathways["pathway 7"]].sum(axis=1) - X[pathways["pathway 42"]].sum(axis=1)
ill = 0.5 * signal + rng.logistic(size=300) > 0

# %%
# Select, then estimate
# ---------------------
model = OverlappingGroupLassoClassifier(pathways, overlap="latent")
selector = StabilitySelection(model).fit(X, ill)
print("selected:", ", ".join(selector.selected_))
plot.selection_frequencies(selector, top=10)

model.set_params(groups={name: pathways[name] for name in selector.selected_})
unshrunk = Relaxed(model).fit(X.loc[:, selector.get_support()], ill)
print(pd.DataFrame(effects(unshrunk))[["feature", "groups", "exp_coef"]].round(2))
plt.show()
