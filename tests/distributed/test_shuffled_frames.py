"""Rows of X meet their own y, though Dask orders them anew in each computation."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pdsolvers import PDRegressor

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")

pytestmark = pytest.mark.filterwarnings("error:X and y")

N = 2000
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 3)), columns=["a", "b", "noise"])
FRAME = FRAME.assign(id=np.arange(N), y=FRAME.a + 2 * FRAME.b + 0.1 * FRAME.noise, w=1 + FRAME.a**2)


@pytest.fixture(autouse=True)
def _threads():
    with dask.config.set(scheduler="threads", num_workers=4):
        yield


def table(kind):
    whole = dd.from_pandas(FRAME, 4)
    if kind == "merge":
        labels = FRAME[["id", "y", "w"]].sample(frac=1, random_state=0).reset_index(drop=True)
        return whole[["id", "a", "b"]].merge(dd.from_pandas(labels, 4), on="id")
    if kind == "unseeded":  # another order every time, whatever the threads do
        return whole.map_partitions(lambda part: part.sample(frac=1), meta=FRAME[:0])
    return whole.shuffle("id")


@pytest.mark.parametrize("kind", ["merge", "shuffle", "unseeded"])
@pytest.mark.parametrize("loss", ["squared_error", "quantile"])
def test_columns_of_one_frame(kind, loss):
    lazy, model = table(kind), PDRegressor(loss, l2=0.01, tol=1e-4)
    best = PDRegressor(loss, l2=0.01, tol=1e-10).fit(FRAME[["a", "b"]], FRAME.y, FRAME.w)
    model.fit(lazy[["a", "b"]], lazy.y, lazy.w)
    assert_allclose(model.coef_, [1, 2], atol=0.05)
    assert model.objective_ == pytest.approx(best.objective_, rel=1e-4)
    expected = model.score(FRAME[["a", "b"]], FRAME.y, FRAME.w)
    assert model.score(lazy[["a", "b"]], lazy.y, lazy.w) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["shuffle", "unseeded"])
def test_slices_of_one_array(kind):
    array = table(kind)[["a", "b", "y"]].to_dask_array()
    assert_allclose(PDRegressor().fit(array[:, :2], array[:, 2]).coef_, [1, 2], atol=0.01)


@pytest.mark.parametrize("target", ["array", "series", "memory"])
def test_separate_shuffles_warn(target):
    lazy = table("shuffle")
    y = {"array": lazy.y.to_dask_array(), "series": lazy.y, "memory": lazy.y.compute()}[target]
    with pytest.raises(UserWarning, match="not come from the same shuffle"):
        PDRegressor().fit(lazy[["a", "b"]].to_dask_array(), y)


def test_a_fit_never_changes_the_configuration_that_other_threads_read(monkeypatch):
    table = dd.from_pandas(pd.DataFrame({"x": np.arange(40.0), "y": np.arange(40.0) % 7}), 2)
    expected, seen, to_delayed = deepcopy(dask.config.config), [], dd.Series.to_delayed

    def watched(*arguments, **options):
        seen.append(dask.config.config == expected)
        return to_delayed(*arguments, **options)

    monkeypatch.setattr(dd.Series, "to_delayed", watched)
    PDRegressor().fit(table[["x"]], table.y)
    assert set(seen) == {True}
