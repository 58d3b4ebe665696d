"""What a search tells its user: about its models, its arguments and its metric."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier

from pdsolvers._typing import Floats, Indices
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.cox import PDCoxRegression
from pdsolvers.estimators.fitting import holding_remarks
from pdsolvers.estimators.general import PDClassifier, PDRegressor
from pdsolvers.estimators.idle import IDLE_RULES, idle_arguments
from pdsolvers.model_selection.candidates import Path, variant
from pdsolvers.model_selection.dataset import Dataset, Split
from pdsolvers.model_selection.folds import Evaluation, Outcome
from pdsolvers.model_selection.odd_folds import is_relative
from pdsolvers.model_selection.own_loss import negated_own_loss
from pdsolvers.model_selection.pipelines import final_step, routing_enabled, target_wrappers
from pdsolvers.model_selection.results import fold_scores, top_candidate
from pdsolvers.model_selection.scoring import fold_scorer, is_plain, listed_metrics
from pdsolvers.model_selection.walker import at_ends
from pdsolvers.penalties.features import Remarks

# On so many held-out samples, their own mean predicts them hardly better than another constant.
LARGE_FOLD = 20


def about_models(
    estimator: Any, param: str, paths: list[Path], table: list[list[Outcome]], of_best: Remarks
) -> Remarks:
    """Return what single fits would warn of, once for each topic.

    An argument is idle only if no candidate uses it, whatever the best one does.
    """
    if not isinstance(final_step(estimator)[1], LinearEstimator):
        return of_best
    remarks: Remarks = {}
    models = []
    for path in paths:
        # A fit that failed has been reported already.
        found = [each.remarks for k in path.positions for each in table[k] if each.error is None]
        if found:
            # What only some folds show, such as a level without a column, comes from the split.
            common = set(found[0]).intersection(*found)
            remarks |= {topic: text for topic, text in found[0].items() if topic in common}
            models += at_ends(final_step(variant(estimator, path.outer))[1], param, path.values)
    remarks |= {topic: text for topic, text in of_best.items() if topic not in IDLE_RULES}
    return remarks | idle_arguments(models)


def about_arguments(search: Any, samples: Dataset) -> list[str]:
    """Return the warnings about the arguments of a fitted search, and of its fit."""
    remarks, refit = [], search.refit
    named = isinstance(refit, str) and refit not in ("1se", "score", search.scoring)
    if named and not search.multimetric_:
        remarks.append(
            f"refit={refit!r} is taken for True, since it names no metric. For the "
            "one-standard-error rule, write refit='1se'."
        )
    params = {} if routing_enabled() else samples.fit_params
    weights = [
        name for name in params if name.endswith("__sample_weight") and np.ndim(params[name])
    ]
    if weights and "sample_weight" not in samples.score_params:
        remarks.append(
            f"{weights[0]} weights the fits, but not the scores. Pass sample_weight to weight the "
            "last step and the scores."
        )
    return remarks


def about_scores(
    search: Any, name: str, evaluation: Evaluation, samples: Dataset, splits: list[Split]
) -> list[str]:
    """Return the warnings about the deciding metric, which has this name. Some may be empty."""
    results, metric = (
        search.cv_results_,
        listed_metrics(evaluation.metric).get(name, evaluation.metric),
    )
    # With refit="1se", best_index_ is another candidate, and says nothing of the metric.
    top = top_candidate(results, name)
    scores, estimator = fold_scores(results, name)[top], search.estimator
    if is_classifier(estimator) and metric in (None, "accuracy"):
        return [_no_better_than_majority(scores.mean(), samples, splits)]
    if not isinstance(final_step(estimator)[1], LinearEstimator):
        return []
    if is_classifier(estimator) and search.refit:
        ranks, model = results[f"rank_test_{name}"], final_step(search.best_estimator_)[1]
        if tie := _empty_by_a_tie(ranks, search.best_index_, model):
            return [tie]
    unknown = metric is None and not is_plain(final_step(estimator)[1])
    if unknown or (callable(metric) and metric is not negated_own_loss):
        return []
    others = {key: v for key, v in results["params"][top].items() if key != search.path_param_}
    estimator = variant(estimator, others)
    if pulled := _pulled_from_quantile(final_step(estimator)[1], metric):
        return [pulled]
    constant = replace(evaluation, estimator=estimator, metric=metric)
    return [_no_better_than_constant(scores, constant, samples, splits)]


def _pulled_from_quantile(model: Any, metric: Any) -> str:
    if model.loss != "quantile" or model.quantile == 0.5 or metric is negated_own_loss:
        return ""
    return (
        f"{metric or 'R2'} rewards predictions near the mean or the median, so it pulls the search "
        f"away from quantile={model.quantile:g}. Score by the pinball loss, as AutoSearchCV does: "
        f"make_scorer(mean_pinball_loss, alpha={model.quantile:g}, greater_is_better=False)."
    )


def _no_better_than_constant(
    scores: Floats, evaluation: Evaluation, samples: Dataset, splits: list[Split]
) -> str:
    baseline = _scores_of_constant(evaluation, samples, splits)
    large = min(len(test) for _, test in splits) >= LARGE_FOLD
    useless = large and is_relative(evaluation.metric, evaluation.estimator) and scores.mean() <= 0
    if not (useless or scores.mean() <= baseline.mean()):
        return ""
    return (
        "No candidate scores better than a constant prediction, so the choice among them means "
        "little. Either the features do not predict the target, or each fold holds out samples "
        "unlike the rest. If the rows are in order, as along a signal, pass shuffled folds."
    )


def _scores_of_constant(evaluation: Evaluation, samples: Dataset, splits: list[Split]) -> Floats:
    """Return each fold's score of the best constant for all the samples, or NaN."""
    model = final_step(evaluation.estimator)[1]
    constant: Any
    if is_classifier(model):
        constant = PDClassifier(model.loss, class_weight=model.class_weight)
    elif isinstance(model, PDCoxRegression):
        constant = PDCoxRegression(ties=model.ties)
    else:
        options = {name: getattr(model, name) for name in ("epsilon", "quantile", "power")}
        constant = PDRegressor(model.loss, **options)
    for wrapper in reversed(target_wrappers(evaluation.estimator)):
        constant = clone(wrapper).set_params(regressor=constant)
    weights = {k: v for k, v in samples.score_params.items() if k == "sample_weight"}
    blank = Dataset(np.zeros((len(samples.y), 1)), np.asarray(samples.y), weights, weights)
    with config_context(enable_metadata_routing=False), holding_remarks():
        constant.fit(blank.X, blank.y, **weights)
        scorer = fold_scorer(constant, evaluation.metric, evaluation.classes, False)
        parts = (blank.take(blank.counting(test)) for _, test in splits)
        found = [scorer(constant, part.X, part.y, part.score_params) for part in parts]
    return np.array([np.nan if isinstance(score, str) else score for score in found])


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
    used = np.count_nonzero(model.coef_.any(axis=0)) > (model.offset_column is not None)
    if ranks[chosen] > 1 or np.count_nonzero(ranks == 1) < 2 or used:
        return ""
    return (
        "The best model has no nonzero coefficient, and wins only by a tie. Set scoring to a "
        "metric that tells the candidates apart, such as 'roc_auc' or 'neg_log_loss'."
    )
