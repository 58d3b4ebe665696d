"""The manual's code runs, and what it says about scikit-learn and the API holds."""

import doctest
import re
from pathlib import Path
from types import ModuleType

import pytest
from linear import N, make_data, tight
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet, Lasso, QuantileRegressor, Ridge
from sklearn.svm import SVC, LinearSVC

import pdsolvers
from pdsolvers import PDClassifier, PDRegressor

DOC = Path(__file__).parents[1] / "doc"
PAGES = sorted(
    page.relative_to(DOC).as_posix()
    for folder in ("", "models", "methods")
    for page in (DOC / folder).glob("*.rst")
    if ">>> " in page.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("page", PAGES)
def test_code_in_pages(page):
    result = doctest.testfile(str(DOC / page), module_relative=False, encoding="utf-8")
    assert result.attempted
    assert not result.failed


def test_the_api_page_lists_exactly_the_public_names():
    public = set()
    for name in pdsolvers.__all__:
        value = getattr(pdsolvers, name)
        members = value.__all__ if isinstance(value, ModuleType) else None
        public |= {name} if members is None else {f"{name}.{member}" for member in members}
    text = (DOC / "api.rst").read_text(encoding="utf-8")
    listed = set(re.findall(r"^   ([\w.]+)$", text, re.MULTILINE))
    assert listed == public


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (SVC(kernel="linear", C=0.2, tol=1e-9), PDClassifier("hinge", l2=1 / (0.2 * N))),
        (
            LinearSVC(C=0.2, fit_intercept=False, tol=1e-9),
            PDClassifier("squared_hinge", l2=1 / (0.2 * N), fit_intercept=False),
        ),
        (Ridge(alpha=3), PDRegressor(l2=3 / N)),
        (Lasso(alpha=0.2, tol=1e-12), PDRegressor(l1=0.2, l2=0)),
        (ElasticNet(alpha=0.2, l1_ratio=0.25, tol=1e-12), PDRegressor(l1=0.05, l2=0.15)),
        (
            QuantileRegressor(quantile=0.31, alpha=0.021),
            PDRegressor("quantile", quantile=0.31, l1=0.021, l2=0),
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_same_model_as_scikit_learn(theirs, ours):
    X, y = make_data(ours)
    assert_allclose(tight(ours).fit(X, y).coef_, theirs.fit(X, y).coef_, atol=1e-5)
