"""The ways to fit an estimator, each of which should give a warning once."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import pytest
from sklearn.base import clone, is_classifier
from sklearn.metrics import make_scorer, mean_pinball_loss

from pdsolvers import PathSearchCV, regularization_path

STRENGTHS = [0.03, 0.01, 0.003]
# A search over two or three strengths is rightly told that they are too few.
SHORT_RANGE = "The best .* of its path"
on_a_short_range = pytest.mark.usefixtures("short_range")


@dataclass
class Way:
    name: str
    fit: Callable

    def messages(self, model, X, y):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.fit(clone(model), X, y)
        return [str(each.message) for each in caught]

    def warns_once(self, model, X, y, pattern):
        messages = self.messages(model, X, y)
        assert len(messages) == 1, messages
        assert re.search(pattern, messages[0]), messages[0]


def search(model, X, y, refit):
    scoring = "roc_auc" if is_classifier(model) else None
    if getattr(model, "loss", None) == "quantile":
        scoring = make_scorer(mean_pinball_loss, alpha=model.quantile, greater_is_better=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", SHORT_RANGE)
        PathSearchCV(model, strengths=STRENGTHS, cv=3, scoring=scoring, refit=refit).fit(X, y)


WAYS = [
    Way("fit", lambda model, X, y: model.fit(X, y)),
    Way("path", lambda model, X, y: regularization_path(model, X, y, strengths=STRENGTHS)),
    Way("search", lambda model, X, y: search(model, X, y, refit=True)),
    Way("search without refit", lambda model, X, y: search(model, X, y, refit=False)),
]

every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: way.name)
