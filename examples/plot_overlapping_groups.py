"""
Two meanings of overlap
=======================

Take each row and each column of an image as a group, so that every pixel is in two groups.
With ``overlap="sum"`` the model *discards* whole rows and columns, and keeps what lies at the
crossings of the rest. With ``overlap="latent"`` it *selects* whole rows and columns.
"""

# %%
# Odd or even?
# ------------
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from pdsolvers import OverlappingGroupLassoClassifier, plot

X, digit = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X / 16, digit % 2, random_state=0)

pixels = np.arange(64).reshape(8, 8)
groups = {f"row {i}": pixels[i] for i in range(8)} | {f"column {j}": pixels[:, j] for j in range(8)}

models = [
    OverlappingGroupLassoClassifier(groups, alpha=0.016, overlap="sum"),
    OverlappingGroupLassoClassifier(groups, alpha=0.017, overlap="latent"),
]
for model in models:
    model.fit(X_train, y_train)
    print(f"{model.overlap}: test accuracy {model.score(X_test, y_test):.1%}")
    print("  uses", ", ".join(model.active_groups_))

# %%
# The patterns
# ------------
# Grey pixels have a coefficient of exactly zero.
figure, axes = plt.subplots(2, 2, figsize=(8, 7), layout="constrained")
colours = plt.get_cmap("RdBu_r").with_extremes(bad="0.6")
for model, (top, bottom) in zip(models, axes.T, strict=True):
    image, limit = np.ma.masked_equal(model.coef_.reshape(8, 8), 0), np.abs(model.coef_).max()
    top.imshow(image, cmap=colours, vmin=-limit, vmax=limit)
    top.set_title(f'overlap="{model.overlap}"')
    plot.group_norms(model, ax=bottom)
plt.show()
