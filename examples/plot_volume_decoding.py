"""
Decoding a volume
=================

In brain imaging a few hundred scans have tens of thousands of voxels each, and the signal lies in a
few compact regions. An l1 penalty alone picks scattered voxels. With the grid's graph as well, the
model finds the regions.
"""

# %%
# Scans with two regions that matter
# ----------------------------------
# Each scan is smooth noise. The label says which of two balls is the brighter.
import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.model_selection import train_test_split

from pdsolvers import GraphGuidedSVM
from pdsolvers.graphs import grid_graph

shape = (24, 24, 24)
rng = np.random.default_rng(0)
scans = gaussian_filter(rng.normal(size=(700, *shape)), sigma=(0, 1, 1, 1), mode="wrap")
X = scans.reshape(len(scans), -1) / scans.std()

places = np.moveaxis(np.indices(shape), 0, -1)
first, second = (np.linalg.norm(places - at, axis=-1) < 4.5 for at in [(12, 7, 8), (12, 16, 15)])
truth = 1.0 * first - second
y = X @ truth.ravel() > 0
X_train, X_test, y_train, y_test = train_test_split(X, y, train_size=300, random_state=0)

# %%
# With and without the graph
# --------------------------
# ``grid_graph`` joins each voxel to its six neighbours, in the order of ``reshape``.
models = {
    "l1 alone": GraphGuidedSVM(l1=0.02, l2=0, loss="log_loss"),
    "l1 and graph": GraphGuidedSVM(grid_graph(shape), alpha=0.005, l1=0.002, l2=0, loss="log_loss"),
}
print(f"{'':14}{'test accuracy':>14}{'nonzero':>9}{'distinct':>10}{'duality gap':>13}")
for name, model in models.items():
    accuracy = model.fit(X_train, y_train).score(X_test, y_test)
    nonzero, distinct = np.count_nonzero(model.coef_), len(np.unique(model.coef_))
    print(f"{name:14}{accuracy:14.1%}{nonzero:9}{distinct:10}{model.dual_gap_:13.1e}")

# %%
# A slice through both regions
# ----------------------------
volumes = {"truth": truth} | {name: model.coef_.reshape(shape) for name, model in models.items()}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for ax, (name, volume) in zip(axes, volumes.items(), strict=True):
    limit = np.abs(volume[12]).max()
    ax.imshow(volume[12], cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.set(title=name, xticks=[], yticks=[])
plt.show()
