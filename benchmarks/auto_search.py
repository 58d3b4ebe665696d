"""AutoSearchCV beside scikit-learn's searches, with their default ranges: time and held-out loss.

python -m benchmarks.auto_search [FILE ...]

Each search tunes on three quarters of the samples, and is judged on the rest.
"""

import sys
import warnings
from time import perf_counter

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.metrics import hinge_loss, log_loss, mean_squared_error
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_limits

from benchmarks.files import load_all
from benchmarks.paths import correlated
from pdsolvers import AutoSearchCV, PDClassifier, PDLogisticRegression, PDRegressor

SPLITS = 3  # into samples to tune on and samples to judge on


def logistic_error(model, X, y):
    return log_loss(y, model.predict_proba(X))


def hinge_error(model, X, y):
    return hinge_loss(y, model.decision_function(X))


def squared_error(model, X, y):
    return mean_squared_error(y, model.predict(X))


def logistic():
    """The peer is told to score by the loss, which it does not by default."""
    return PDLogisticRegression(), LogisticRegressionCV(scoring="neg_log_loss"), logistic_error


def svm():
    grid = GridSearchCV(
        LinearSVC(loss="hinge"),
        {"C": np.logspace(-4, 4, 10)},
        scoring=lambda model, X, y: -hinge_error(model, X, y),
    )
    return PDClassifier("hinge"), grid, hinge_error


def lasso():
    return PDRegressor(l1=1.0, l2=0), LassoCV(), squared_error


def problems(files):
    """Yield a name, X, y and the models that suit them."""
    pixels, digit = load_digits(return_X_y=True)
    yield "breast cancer", *load_breast_cancer(return_X_y=True), (logistic, svm)
    yield "odd digits", pixels, digit % 2, (logistic, svm)
    yield "diabetes", *load_diabetes(return_X_y=True), (lasso,)
    X, signal = correlated(400, 2000)
    noise = np.random.default_rng(1).normal(scale=3, size=len(X))
    yield "400 x 2,000", X, signal + noise, (lasso,)
    for data in load_all(files):
        if data.is_regression:
            yield data.name, data.X, data.y, (lasso,)
        else:
            yield data.name, data.X, data.signs, (logistic, svm)


def measured(search, error, X, y, seed):
    """Return the seconds, the held-out loss, and whether it has warned of convergence."""
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started = perf_counter()
        search.fit(X_train, y_train)
        seconds = perf_counter() - started
    warned = any(issubclass(each.category, ConvergenceWarning) for each in caught)
    return seconds, error(search, X_test, y_test), warned


def main(files):
    print(f"{'data':16}{'model':10}{'ours s':>8}{'loss':>11} {'peer s':>8}{'loss':>11}")
    for name, X, y, models in problems(files):
        for model in models:
            estimator, peer, error = model()
            line = f"{name:16}{model.__name__:10}"
            for search in AutoSearchCV(estimator), peer:
                runs = [measured(search, error, X, y, seed) for seed in range(SPLITS)]
                seconds, loss, warned = np.mean(runs, axis=0)
                line += f"{seconds:8.2f}{loss:11.4g}{'*' if warned else ' '}"
            print(line, flush=True)
    print("* some fits did not converge")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
