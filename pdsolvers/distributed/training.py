"""Turn dask collections into a training set, in two rounds."""

import zlib
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import dask
import numpy as np
from sklearn.base import BaseEstimator

from pdsolvers._typing import Floats
from pdsolvers._validation.targets import (
    check_class_count,
    check_total_weight,
    class_factors,
    require_target,
    weighted_classes,
)
from pdsolvers.distributed.chunks import Chunk, Classes, MisalignedError, View, load_chunk
from pdsolvers.distributed.newton import distributed_run
from pdsolvers.distributed.partitions import aligned_parts, check_columns, known_lengths
from pdsolvers.distributed.rounds import Rounds
from pdsolvers.distributed.survey import Survey, survey
from pdsolvers.distributed.term import RemoteDesign, RemoteTerm
from pdsolvers.distributed.together import may_reorder
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.training import TrainingSet
from pdsolvers.solvers.newton.solver import start_on


def remote_training_set(
    estimator: Any, X: Any, y: Any, sample_weight: Any, loss: Loss, fit_intercept: bool
) -> TrainingSet:
    rounds, found = _read(estimator, X, y, sample_weight, loss)
    if not loss.classifies:
        return _regression_set(rounds, found, loss, fit_intercept)
    labels = found.target.labels
    check_class_count(len(labels), found.n)
    factors = class_factors(estimator.class_weight, labels, found.target.totals)
    totals = factors * found.target.totals
    classes, total = weighted_classes(labels, totals), float(totals.sum())
    loss = loss.for_classes(len(classes))
    targets = loss.targets(labels, classes)
    views = [View(loss, fit_intercept, total, Classes(labels, t, factors)) for t in targets]
    offset, squares, *_ = _measure(rounds, found, views[0])
    terms: list[DataTerm] = [
        RemoteTerm(_design(rounds, found, view, offset), target, totals / total, squares)
        for view, target in zip(views, targets, strict=True)
    ]
    return TrainingSet(terms, total, _fingerprint(terms[0]), classes)


def _regression_set(rounds: Rounds, found: Survey, loss: Loss, fit_intercept: bool) -> TrainingSet:
    total = check_total_weight(found.target.weight)
    view = View(
        loss, fit_intercept, total, None, found.target.mean * (fit_intercept and loss.centred)
    )
    offset, squares, spread, null_objective = _measure(rounds, found, view)
    view = replace(view, spread=spread or 1.0)
    term = RemoteTerm(_design(rounds, found, view, offset), np.array([spread]), np.ones(1), squares)
    term.null_objective = null_objective
    return TrainingSet([term], total, _fingerprint(term), None, view.target_offset)


def _read(
    estimator: BaseEstimator, X: Any, y: Any, sample_weight: Any, loss: Loss
) -> tuple[Rounds, Survey]:
    """Check every chunk, and keep the chunks on the workers if they fit there."""
    n_features = check_columns(estimator, X, reset=True)
    require_target(y)
    load = partial(dask.delayed(load_chunk), n_features=n_features, loss=loss)
    # Such a loss keeps numbers for each row from round to round.
    load = partial(load, sort=loss.has_linear_parts and may_reorder(X))

    def attempt(trusting: bool) -> tuple[Rounds, Survey | None]:
        parts = aligned_parts(X, {"y": y, "sample_weight": sample_weight}, trusting=trusting)
        rounds = Rounds([load(*part, index=index) for index, part in enumerate(parts)])
        # A dense float64 copy, with y and the weights, bounds the size before it is measured.
        rounds.keep_if_room(8 * X.shape[0] * (n_features + 2) if known_lengths(X) else inf)
        return rounds, rounds.total(survey)

    try:
        rounds, found = attempt(trusting=True)
    except MisalignedError:
        rounds, found = attempt(trusting=False)
    if found is None:
        raise ValueError("X has 0 samples: all its blocks are empty.")
    rounds.keep_if_room(found.nbytes)
    return rounds, found


def _measure(rounds: Rounds, found: Survey, view: View) -> tuple[Floats, Floats, float, float]:
    """The columns' offsets and mean squares, the mean of |y|, and the loss of predicting zero."""
    centred = found.full & view.fit_intercept
    anchor = found.anchor * centred
    (first, second), spread, loss = rounds.total(partial(_moments, replace(view, offset=anchor)))
    shift = first[:-1] * centred
    second[:-1] = np.maximum(second[:-1] - shift**2, 0)
    return anchor + shift, second, spread, loss


def _moments(view: View, chunk: Chunk) -> tuple[Floats, float, float]:
    data = view.term(chunk)
    moments = data.design.moments(data.weights)
    if view.classes is not None:  # the classes' totals say all about y
        return moments, 0.0, 0.0
    return moments, float(data.weights @ np.abs(data.y)), data.null_objective


start_on.register(RemoteTerm, distributed_run)


def _design(rounds: Rounds, found: Survey, view: View, offset: Floats) -> RemoteDesign:
    view = replace(view, offset=offset)
    return RemoteDesign(rounds, view, found.n, 1 + found.entries / found.n, found.sparse)


def _fingerprint(term: DataTerm) -> int:
    """In single precision, since the order in which chunks are added can vary between fits."""
    summary = np.log1p(np.concatenate([term.mean_squares, term.weights, np.abs(term.y)]))
    return zlib.crc32(summary.astype(np.float32).tobytes())
