"""The reproduction's verdicts, and the rivals that it writes for itself."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from pdsolvers import PDClassifier, PDRegressor


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])
    return lambda name: import_module(f"benchmarks.reproduce.{name}")


def test_verdicts(module, capsys):
    claims, k = module("claims"), np.arange(1.0, 101)
    gaps = {"fast": 0.5**k, "linear": 0.8**k, "twin": 0.801**k, "1/k": 1 / k, "1/k^2": k**-2}
    curves = {label: module("curves").Curve(label, k, k, each) for label, each in gaps.items()}
    for one, other in ("fast", "linear"), ("linear", "1/k^2"), ("1/k^2", "1/k"):
        assert claims.is_ahead(curves[one], curves[other])
        assert not claims.is_ahead(curves[other], curves[one])
    assert not claims.is_ahead(curves["linear"], curves["twin"])
    assert list(map(module("sdca_admm").is_linear, curves.values())) == [True] * 3 + [False] * 2
    for held in (True, True), (True, False), (False, False):
        claims.judge("c", dict(zip("ab", held, strict=True)))
    verdicts = ["held", "held on 1 of 2, not on: b", "failed"]
    assert capsys.readouterr().out.splitlines() == [f"CLAIM c: {each}." for each in verdicts]


@pytest.mark.parametrize("n_blocks", [1, 4])
@pytest.mark.parametrize(
    "model", [PDClassifier("hinge", l2=0.1), PDRegressor("absolute_error", l1=0.05, l2=0)]
)
def test_spdhg_finds_the_optimum(module, model, n_blocks):
    X = np.random.default_rng(0).normal(size=(30, 5))
    X, y = X[:, 1:], np.sign(X[:, 0] + 2 * X[:, 1])
    model.set_params(fit_intercept=False, tol=1e-4, random_state=0, solver="newton")
    expected = model.fit(X, y).objective_
    model.set_params(solver=module("spdhg").SPDHG(n_blocks, 1.0)).fit(X, y)
    assert model.objective_ == pytest.approx(expected, rel=2e-4)
