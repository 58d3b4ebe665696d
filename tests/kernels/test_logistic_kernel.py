"""The log loss in vector lanes, against NumPy and SciPy, to a few units of rounding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, xlog1py, xlogy

from pdsolvers.problem.losses.catalogue import make_loss

KERNEL = make_loss("log_loss").kernel
RNG = np.random.default_rng(0)
MARGINS = np.append(RNG.choice([-1, 1], 3000) * 10 ** RNG.uniform(-20, 2.8, 3000), 0.0)
LABELS = RNG.choice([-1.0, 1.0], len(MARGINS))
CLOSE = {"rtol": 1e-15, "atol": 0}


def one_by_one(method, values, *arguments):
    pairs = zip(LABELS, values, strict=True)
    return [method(np.array([y]), np.ones(1), np.array([[v]]), *arguments) for y, v in pairs]


def test_slopes():
    slopes = KERNEL.gradient(LABELS, (LABELS * MARGINS)[:, None])[:, 0]
    assert_allclose(slopes, -LABELS * expit(-MARGINS), **CLOSE)


def test_values():
    scores, expected = LABELS * MARGINS, np.logaddexp(0, -MARGINS)
    assert_allclose(one_by_one(KERNEL.value, scores), expected, **CLOSE)
    weights = RNG.random(len(scores))
    assert_allclose(KERNEL.value(LABELS, weights, scores[:, None]), weights @ expected, rtol=1e-14)


@pytest.mark.parametrize("scale", [1.0, 0.5, 0.0])
def test_conjugates(scale):
    chances = np.append(expit(-MARGINS[:-2]), [0, 1])
    p = scale * chances
    found = one_by_one(KERNEL.conjugate, -LABELS * chances, scale)
    assert_allclose(found, xlogy(p, p) + xlog1py(1 - p, -p), **CLOSE)


def test_huge_and_undefined_scores():
    scores = np.array([[1e300], [-1e300], [np.nan]])
    assert_allclose(KERNEL.gradient(np.ones(3), scores)[:, 0], [0, -1, np.nan], atol=1e-300)
    assert KERNEL.value(np.ones(2), np.ones(2), scores[:2]) == 1e300
    assert np.isnan(KERNEL.value(np.ones(3), np.ones(3), scores))
