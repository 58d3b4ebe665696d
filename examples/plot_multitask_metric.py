"""
One metric for many small tasks
===============================

Five tasks each tell two handwritten digits apart, from a dozen images per digit. Every image is
spoiled by the same kind of glare. :class:`~pdsolvers.MultiTaskLMNN` learns to look past it from
all tasks together, which no task has the data to do alone.
"""

# %%
# Digits under uneven light
# -------------------------
# The glare is a random mix of sixteen patterns. It dominates the Euclidean distance.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier

from pdsolvers import MultiTaskLMNN

X, y = load_digits(return_X_y=True)
rng = np.random.default_rng(0)
waves = np.cos(np.outer(np.arange(4), np.arange(8) + 0.5) * np.pi / 8)
X = X + rng.normal(scale=4, size=(len(X), 16)) @ np.kron(waves, waves)
pairs = {"0 or 6": (0, 6), "1 or 7": (1, 7), "2 or 5": (2, 5), "3 or 8": (3, 8), "4 or 9": (4, 9)}
task_of = {digit: name for name, digits in pairs.items() for digit in digits}
tasks = np.array([task_of[digit] for digit in y])
X_train, X_test, y_train, y_test, tasks_train, tasks_test = train_test_split(
    X, y, tasks, train_size=120, stratify=y, random_state=0
)

# %%
# Euclidean, alone and together
# -----------------------------
# ``l2_task`` sets how far a task may depart from the shared metric. With so few images it pays to
# keep them close.
model = MultiTaskLMNN(l2_task=0.1).fit(X_train, y_train, tasks=tasks_train)
print(f"objective {model.objective_:.5f}, duality gap {model.dual_gap_:.1e}")

errors = {"Euclidean": [], "each task alone": [], "all tasks together": []}
for task in pairs:
    train, test = tasks_train == task, tasks_test == task
    for name, single in [
        ("Euclidean", KNeighborsClassifier(3)),
        ("each task alone", MultiTaskLMNN()),
    ]:
        single.fit(X_train[train], y_train[train])
        errors[name].append(1 - single.score(X_test[test], y_test[test]))
    errors["all tasks together"].append(1 - model.score(X_test[test], y_test[test], tasks=task))
for name, values in errors.items():
    print(f"{name:20}{np.mean(values):6.1%} test error")

# %%
# What the neighbours see
# -----------------------
# The test images of one task, on their two leading principal components.
figure, (bars, before, after) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
for shift, (name, values) in enumerate(errors.items()):
    bars.bar(np.arange(5) + 0.27 * (shift - 1), 100 * np.array(values), 0.27, label=name)
bars.set(xticks=range(5), xticklabels=list(pairs), ylabel="test error (%)", title="3 neighbours")
bars.margins(y=0.35)
bars.legend(loc="upper left")

task = "4 or 9"
images, labels = X_test[tasks_test == task], y_test[tasks_test == task]
views = [(before, "pixels", images), (after, "learned metric", model.transform(images, task))]
for axes, title, points in views:
    plane = PCA(2).fit_transform(points)
    for digit, colour in zip(pairs[task], ["tab:purple", "tab:olive"], strict=True):
        axes.scatter(*plane[labels == digit].T, s=12, color=colour, label=digit)
    axes.set(title=f"{task}: {title}", xticks=[], yticks=[])
after.legend()
plt.show()
