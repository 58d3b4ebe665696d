"""Exact steps on one dual variable, found by numerical search."""

import numpy as np
from scipy.optimize import brentq, fsolve
from scipy.special import expit, softmax

SLOPES = {
    "log_loss": lambda z, y: -y * expit(-y * z),
    "hinge": lambda z, y: -y * (y * z < 1),
    "squared_hinge": lambda z, y: -2 * y * max(1 - y * z, 0),
    "smooth_hinge": lambda z, y: -y * np.clip(1 - y * z, 0, 1),
    "squared_error": lambda z, y: z - y,
    "absolute_error": lambda z, y: np.sign(z - y),
    "huber": lambda z, y: np.clip(z - y, -0.7, 0.7),
    "quantile": lambda z, y: (z > y) - 0.3,
}


def best_dual(loss, y, z, q, theta):
    """The dual that is a slope of the loss at the prediction that it leads to."""
    if loss == "softmax":
        target = np.eye(len(z))[int(y)]
        link = fsolve(lambda t: t - z + q * (softmax(t) - target - theta), z, xtol=1e-12)
        return softmax(link) - target
    slope = SLOPES[loss]
    root = brentq(lambda t: t - slope(z[0] - q * (t - theta[0]), y), -1e4, 1e4, xtol=1e-14)
    return np.array([root])


def project_on_ball(target, steps, radius):
    def shrunk(multiplier):
        return target / (1 + multiplier * steps)

    if np.linalg.norm(target) <= radius:
        return target
    return shrunk(brentq(lambda m: np.linalg.norm(shrunk(m)) - radius, 0, 1e9, xtol=1e-14))
