"""What a search tells its user: about its models, and when its range or metric chose the winner."""

from math import log2
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from pdsolvers._typing import Floats, Indices
from pdsolvers.estimators.idle import IDLE_RULES, idle_arguments
from pdsolvers.model_selection.candidates import Path, configured
from pdsolvers.model_selection.folds import Dataset, Outcome
from pdsolvers.model_selection.pipelines import final_step
from pdsolvers.model_selection.results import fold_scores, top_candidate
from pdsolvers.model_selection.scoring import listed_metrics
from pdsolvers.model_selection.strengths import is_count
from pdsolvers.model_selection.walker import at_ends
from pdsolvers.penalties.features import Remarks

# A score still rises if halving the strength gains this share of its range along the path, and
# this many standard errors over the folds.
RISE, STANDARD_ERRORS = 0.005, 1.5


def about_models(
    estimator: Any, param: str, paths: list[Path], table: list[list[Outcome]], of_best: Remarks
) -> Remarks:
    """What single fits would warn of, once for each topic.

    An argument is idle only if no candidate uses it, whatever the best one does.
    """
    remarks: Remarks = {}
    models = []
    for path in paths:
        # A fit that failed has been reported already.
        found = [each.remarks for k in path.positions for each in table[k] if each.error is None]
        if found:
            # What only some folds show, such as a level without a column, comes from the split.
            common = set(found[0]).intersection(*found)
            remarks |= {topic: text for topic, text in found[0].items() if topic in common}
            model = configured(estimator, path.outer) if path.outer else estimator
            models += at_ends(final_step(model)[1], param, path.values)
    remarks |= {topic: text for topic, text in of_best.items() if topic not in IDLE_RULES}
    return remarks | idle_arguments(models)


def doubts(search: Any, metric: str, samples: Dataset, paths: list[Path], splits: Any) -> list[str]:
    """About the best candidate of a fitted search. An empty text is no doubt."""
    results = search.cv_results_
    # With refit="1se", best_index_ is another candidate, and says nothing of the range or metric.
    scores, top = fold_scores(results, metric), top_candidate(results, metric)
    chosen = [path for path in paths if is_count(search.strengths) and not path.listed]
    found = [_still_rising(path, scores, top, search.path_param_) for path in chosen]
    if not is_classifier(search.estimator):
        return found
    if listed_metrics(search.scoring).get(metric, search.scoring) in (None, "accuracy"):
        found.append(_no_better_than_majority(scores[top].mean(), samples, splits))
    elif search.refit:
        ranks, model = results[f"rank_test_{metric}"], final_step(search.best_estimator_)[1]
        found.append(_empty_by_a_tie(ranks, search.best_index_, model))
    return found


def _still_rising(path: Path, scores: Floats, best: int, key: str) -> str:
    """For a path that the search chose. `scores` has a row per candidate and a column per fold."""
    if best != path.positions[-1] or len(path.values) < 2:
        return ""
    scores, halvings = scores[path.positions], [abs(log2(v / path.values[-1])) for v in path.values]
    earlier = max((k for k, count in enumerate(halvings) if count >= 1), default=0)
    if not np.isfinite(scores).all():
        return ""
    gains = scores[-1] - scores[earlier]
    noise = STANDARD_ERRORS * gains.std() / max(len(gains) - 1, 1) ** 0.5
    if gains.mean() <= max(RISE * np.ptp(scores.mean(axis=1)) * halvings[earlier], noise):
        return ""
    return (
        f"The best {key}, {path.values[-1]:.3g}, is the weakest of its path, and the score is "
        "still rising there. Lower min_ratio to try weaker penalties."
    )


def _no_better_than_majority(accuracy: float, samples: Dataset, splits: Any) -> str:
    codes = np.unique(np.asarray(samples.y).ravel(), return_inverse=True)[1]
    weights = np.asarray(samples.score_params.get("sample_weight", np.ones(len(codes))))
    totals = np.bincount(codes, weights)
    common = codes == totals.argmax()
    shares = [weights[test] @ common[test] / (weights[test].sum() or 1) for _, test in splits]
    if accuracy > np.mean(shares) + 1e-12:
        return ""
    return (
        f"No candidate is more accurate than always predicting the commonest class, which has "
        f"{totals.max() / totals.sum():.0%} of the samples, so the best may be an empty model. "
        "Set scoring to a metric that tells them apart, such as 'roc_auc' or 'neg_log_loss'."
    )


def _empty_by_a_tie(ranks: Indices, chosen: int, model: Any) -> str:
    if ranks[chosen] > 1 or np.count_nonzero(ranks == 1) < 2 or model.coef_.any():
        return ""
    return (
        "The best model has no nonzero coefficient, and wins only by a tie. Set scoring to a "
        "metric that tells the candidates apart, such as 'roc_auc' or 'neg_log_loss'."
    )
