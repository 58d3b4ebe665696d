"""
Fusing neighbouring pixels
==========================

Neighbouring pixels carry nearly the same information, so a classifier should weigh them alike.
:class:`~pdsolvers.GraphGuidedSVM` is told which features are neighbours, and gives whole regions
exactly the same coefficient.
"""

# %%
# Noisy threes and eights
# -----------------------
# The digits have 8 x 8 pixels. We enlarge them to 16 x 16, add noise and train on 60 images, far
# fewer than there are features.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from pdsolvers import GraphGuidedSVM, plot
from pdsolvers.graphs import grid_graph

digits = load_digits()
chosen = np.isin(digits.target, [3, 8])
images = np.kron(digits.images[chosen] / 16, np.ones((2, 2)))
images += np.random.default_rng(0).normal(scale=0.7, size=images.shape)
X, y = images.reshape(len(images), -1), digits.target[chosen]
X_train, X_test, y_train, y_test = train_test_split(X, y, train_size=60, stratify=y, random_state=0)

# %%
# With and without the graph
# --------------------------
# The duality gap bounds how far each objective is above its true minimum.
models = {
    "plain SVM": GraphGuidedSVM(l2=0.1),
    "graph-guided SVM": GraphGuidedSVM(grid_graph((16, 16)), alpha=0.02, l2=0.1),
}
print(f"{'':18}{'test accuracy':>14}{'distinct weights':>18}{'objective':>11}{'duality gap':>13}")
for name, model in models.items():
    model.fit(X_train, y_train)
    accuracy, distinct = model.score(X_test, y_test), len(np.unique(model.coef_))
    print(f"{name:18}{accuracy:14.1%}{distinct:18}{model.objective_:11.5f}{model.dual_gap_:13.1e}")

# %%
# The coefficients
# ----------------
# Red pixels speak for an eight. The graph-guided model finds the strokes on the left that close
# the loops of a three.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
plain = models["plain SVM"].coef_.reshape(16, 16)
limit = np.abs(plain).max()
left.imshow(plain, cmap="RdBu_r", vmin=-limit, vmax=limit)
left.set(title="without the graph", xticks=[], yticks=[])
plot.feature_graph(models["graph-guided SVM"], positions=(16, 16), ax=right)
plt.show()
