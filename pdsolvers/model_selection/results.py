"""Turn the outcomes of a search into GridSearchCV's `cv_results_`."""

from numbers import Real
from typing import Any
from warnings import warn

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from pdsolvers._typing import Floats
from pdsolvers.model_selection.folds import Outcome
from pdsolvers.model_selection.pipelines import Params


def first_success(outcomes: list[Outcome], error_score: float) -> Outcome:
    """Report the failures, and return an outcome that shows which scores there are."""
    errors = [outcome.error for outcome in outcomes if outcome.error is not None]
    if len(errors) == len(outcomes):
        raise errors[0]
    if errors:
        warn(
            f"{len(errors)} of {len(outcomes)} fits failed, and score {error_score}. Set "
            f"error_score='raise' for a traceback. The first error: {errors[0]!r}",
            FitFailedWarning,
            stacklevel=3,
        )
    return next(outcome for outcome in outcomes if outcome.error is None)


def tabulate(
    candidates: list[Params], table: list[list[Outcome]], example: Outcome, error_score: float
) -> dict[str, Any]:
    """`table` has a row per candidate and a column per fold."""
    results: dict[str, Any] = {}

    def summarise(name: str, values: Floats) -> None:
        with np.errstate(invalid="ignore"):  # error_score may be infinite
            results[f"mean_{name}"], results[f"std_{name}"] = values.mean(1), values.std(1)

    def score(outcome: Outcome, part: str, metric: str) -> float:
        value = outcome.scores.get(part, error_score)
        return value[metric] if isinstance(value, dict) else value

    for name in "fit_time", "score_time":
        summarise(name, np.array([[getattr(each, name) for each in row] for row in table]))
    for name in dict.fromkeys(name for candidate in candidates for name in candidate):
        results[f"param_{name}"] = _parameter_column(candidates, name)
    results["params"] = candidates
    for metric in metric_names(example) or ["score"]:
        for part in example.scores:
            scores = np.array([[score(each, part, metric) for each in row] for row in table])
            results |= {f"split{i}_{part}_{metric}": column for i, column in enumerate(scores.T)}
            summarise(f"{part}_{metric}", scores)
            if part == "test":
                results[f"rank_test_{metric}"] = _ranks(results[f"mean_test_{metric}"], metric)
    return results


def metric_names(outcome: Outcome) -> list[str]:
    """Empty unless there are several metrics."""
    return list(outcome.scores["test"]) if isinstance(outcome.scores["test"], dict) else []


def _ranks(means: Floats, metric: str) -> Any:
    if np.isnan(means).any():
        warn(f"Some values of mean_test_{metric} are NaN; they rank last.", stacklevel=4)
    return rankdata(np.where(np.isnan(means), np.inf, -means), method="min").astype(np.int32)


def _parameter_column(candidates: list[Params], name: str) -> Any:
    present = {i: candidate[name] for i, candidate in enumerate(candidates) if name in candidate}
    numeric = all(isinstance(value, Real) for value in present.values())
    column = np.ma.masked_all(
        len(candidates), np.array([*present.values()]).dtype if numeric else object
    )
    for i, value in present.items():
        column[i] = value
    return column
