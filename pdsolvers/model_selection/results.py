"""Turn the outcomes of a search into GridSearchCV's `cv_results_`, and read them."""

from itertools import count, takewhile
from numbers import Real
from typing import Any
from warnings import warn

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from pdsolvers._typing import Floats
from pdsolvers.model_selection.candidates import Path
from pdsolvers.model_selection.folds import Outcome
from pdsolvers.model_selection.pipelines import Params
from pdsolvers.model_selection.walker import strongest_first


def chooses_by_standard_error(refit: Any, multimetric: bool) -> bool:
    """Tell whether `refit` asks for that rule. With several metrics, it is the name of one."""
    return isinstance(refit, str) and refit == "1se" and not multimetric


def first_success(outcomes: list[Outcome]) -> Outcome:
    """Return an outcome that shows which scores there are, or raise if all have failed."""
    for outcome in outcomes:
        if outcome.error is None and not isinstance(outcome.scores["test"], str):
            return outcome
    errors = (outcome.error for outcome in outcomes if outcome.error is not None)
    raise next(errors, None) or ValueError(
        f"scoring failed for every fit: {_failures(outcomes)[0]}"
    )


def _failures(outcomes: list[Outcome], metric: str | None = None) -> list[str]:
    """Return the errors of the scores, or of one metric's."""
    values = [value for outcome in outcomes for value in outcome.scores.values()]
    parts = [value if isinstance(value, dict) else {metric: value} for value in values]
    found = [value for part in parts for name, value in part.items() if metric in (None, name)]
    return [value for value in found if isinstance(value, str)]


def warn_about_failures(outcomes: list[Outcome], results: Params, error_score: float) -> None:
    advice = f"score {error_score}. Set error_score='raise' for a traceback. The first error"
    if errors := [outcome.error for outcome in outcomes if outcome.error is not None]:
        message = f"{len(errors)} of {len(outcomes)} fits failed, and {advice}: {errors[0]!r}"
        warn(message, FitFailedWarning, stacklevel=3)
    if failures := _failures(outcomes):
        message = f"Scoring failed {len(failures)} times, where the fits {advice}: {failures[0]}"
        warn(message, stacklevel=3)
    for name, means in results.items():
        if name.startswith("mean_test_") and np.isnan(means).any():
            warn(f"Some values of {name} are NaN; they rank last.", stacklevel=3)


def require_a_score(
    table: list[list[Outcome]], used: list[int], results: Params, metric: str
) -> None:
    """Raise if no candidate has a mean score. `used` has the numbers of the table's folds."""
    if not np.isnan(results[f"mean_test_{metric}"]).all():
        return
    column = int(np.isnan([results[f"split{k}_test_{metric}"][0] for k in used]).argmax())
    outcome, fold = table[0][column], used[column]
    causes = [repr(outcome.error)] if outcome.error else _failures([outcome], metric)
    raise ValueError(
        f"Every candidate's mean_test_{metric} is NaN, so there is no best. In fold {fold}: "
        f"{causes[0] if causes else 'scoring returned NaN'}. A class or a category that is too "
        "rare to be in every fold does this. Use fewer folds, another scoring, or "
        "handle_unknown='ignore' in an encoder."
    ) from outcome.error


def fold_scores(results: Params, metric: str) -> Floats:
    """Return the test scores, with a row per candidate and a column per fold that was used."""
    names = takewhile(results.__contains__, (f"split{k}_test_{metric}" for k in count()))
    scores = np.column_stack([results[name] for name in names])
    return scores[:, ~np.isnan(scores).all(axis=0)]


def top_candidate(results: Params, metric: str) -> int:
    """Return the position of the first candidate with the best mean score."""
    return int(results[f"rank_test_{metric}"].argmin())


def standard_errors(results: Params, metric: str) -> Floats:
    """Return the standard error of each candidate's mean test score."""
    return results[f"std_test_{metric}"] / max(fold_scores(results, metric).shape[1] - 1, 1) ** 0.5


def within_one_standard_error(results: Params, metric: str, paths: list[Path], param: str) -> int:
    """Return the strongest candidate on the top one's path that scores nearly as well."""
    top, means = top_candidate(results, metric), results[f"mean_test_{metric}"]
    floor = means[top] - standard_errors(results, metric)[top]
    path = next(path for path in paths if top in path.positions)
    positions = (path.positions[k] for k in strongest_first(param, path.values))
    return next((k for k in positions if means[k] >= floor), top)  # the floor may be NaN


def score_of(outcome: Outcome, part: str, metric: str, error_score: float) -> float:
    value = outcome.scores.get(part, error_score)
    value = value[metric] if isinstance(value, dict) else value
    return error_score if isinstance(value, str) else value


def tabulate(
    candidates: list[Params],
    table: list[list[Outcome]],
    folds: tuple[list[int], int],
    example: Outcome,
    error_score: float,
) -> dict[str, Any]:
    """Return `cv_results_`. `table` has a row per candidate and a column per fold that was used.

    `folds` says which those are, and of how many.
    """
    results: dict[str, Any] = {}

    def summarise(name: str, values: Floats) -> None:
        with np.errstate(invalid="ignore"):  # error_score may be infinite
            results[f"mean_{name}"], results[f"std_{name}"] = values.mean(1), values.std(1)

    for name in "fit_time", "score_time":
        summarise(name, np.array([[getattr(each, name) for each in row] for row in table]))
    for name in dict.fromkeys(name for candidate in candidates for name in candidate):
        results[f"param_{name}"] = _parameter_column(candidates, name)
    results["params"] = candidates
    for metric in metric_names(example) or ["score"]:
        for part in example.scores:
            scores = np.array(
                [[score_of(o, part, metric, error_score) for o in row] for row in table]
            )
            columns = np.full((folds[1], len(table)), np.nan)
            columns[folds[0]] = scores.T
            results |= {f"split{k}_{part}_{metric}": column for k, column in enumerate(columns)}
            summarise(f"{part}_{metric}", scores)
            if part == "test":
                results[f"rank_test_{metric}"] = _ranks(results[f"mean_test_{metric}"])
    return results


def metric_names(outcome: Outcome) -> list[str]:
    """Return the names of the metrics, or nothing if there is only one."""
    return list(outcome.scores["test"]) if isinstance(outcome.scores["test"], dict) else []


def _ranks(means: Floats) -> Any:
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
