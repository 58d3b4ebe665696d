"""
Round regions by total variation
================================

A graph on the pixels charges horizontal and vertical steps apart, and so squares off a round
region. Isotropic total variation charges the length of its outline.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

from pdsolvers import GraphPenalty, OperatorPenalty, PDRegressor
from pdsolvers.graphs import grid_gradient, grid_graph

rng, shape = np.random.default_rng(0), (32, 32)
disc = 1.0 * (np.hypot(*np.ogrid[-14:18, -17:15]) < 9)
X = gaussian_filter(rng.normal(size=(150, *shape)), (0, 1, 1)).reshape(150, -1)
y = rng.normal(X @ disc.ravel(), 3)

D, cells = grid_gradient(shape)
penalties = {
    "graph": GraphPenalty(grid_graph(shape)),
    "isotropic": OperatorPenalty(D, groups=cells),
}
images = {"true": disc}
for name, penalty in penalties.items():
    model = PDRegressor(penalty=penalty, alpha=0.3, l1=0.01, l2=0).fit(X, y)
    images[name] = model.coef_.reshape(shape)
    print(f"{name:10} error {np.linalg.norm(images[name] - disc) / np.linalg.norm(disc):.2f}")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, vmin=0, vmax=1)
    ax.set(title=name, xticks=[], yticks=[])
plt.show()
