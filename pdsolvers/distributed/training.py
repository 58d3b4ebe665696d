"""Turn dask collections into a training set, in two rounds."""

import zlib
from collections.abc import Sequence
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
from pdsolvers.problem.designs.matrix import centring_from_moments
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.training import TrainingSet, target_columns, target_offset
from pdsolvers.solvers.newton.solver import start_on


def remote_training_set(
    estimator: Any, X: Any, y: Any, sample_weight: Any, loss: Loss, fit_intercept: bool, joint: bool
) -> TrainingSet:
    rounds, found = _read(estimator, X, y, sample_weight, loss)
    if not loss.classifies:
        return _regression_set(rounds, found, loss, fit_intercept, joint)
    labels = found.target.labels
    check_class_count(len(labels), found.n)
    factors = class_factors(estimator.class_weight, labels, found.target.totals)
    totals = factors * found.target.totals
    classes, total = weighted_classes(labels, totals), float(totals.sum())
    loss = loss.for_classes(len(classes))
    targets = loss.targets(labels, classes)
    if joint and len(targets) > 1:
        raise ValueError(
            f"On Dask data, a penalty across the classes needs loss='log_loss', not {loss.name!r}."
        )
    views = [View(loss, fit_intercept, total, Classes(labels, t, factors)) for t in targets]
    offset, squares = _measure(rounds, found, views[0])
    terms: list[DataTerm] = [
        RemoteTerm(_design(rounds, found, view, offset), target, totals / total, squares)
        for view, target in zip(views, targets, strict=True)
    ]
    return TrainingSet(terms, total, _fingerprint(terms[0]), classes)


def _regression_set(
    rounds: Rounds, found: Survey, loss: Loss, fit_intercept: bool, joint: bool
) -> TrainingSet:
    total, mean = check_total_weight(found.target.weight), np.asarray(found.target.mean)
    shift = target_offset(loss, mean, fit_intercept)
    loss, chosen = target_columns(loss, mean.shape, joint)
    views = [View(loss, fit_intercept, total, None, shift, each) for each in chosen]
    means = [np.atleast_1d(mean - shift)[each].reshape(1, -1) for each in chosen]
    means = [each if loss.several_targets else each[0] for each in means]
    constants = [loss.null_intercept(each, np.ones(1)) * fit_intercept for each in means]
    offset, squares, *sizes = _measure(
        rounds, found, views[0], list(zip(views, constants, strict=True))
    )
    terms: list[DataTerm] = []
    for view, (size, null_objective) in zip(views, sizes, strict=True):
        stand_in = np.array([size])
        view = replace(view, spread=loss.spread(stand_in, np.ones(1)))
        terms.append(
            RemoteTerm(_design(rounds, found, view, offset), stand_in, np.ones(1), squares)
        )
        terms[-1].null_objective = null_objective
    return TrainingSet(terms, total, _fingerprint(terms[0]), None, shift)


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
        rounds.keep_if_it_fits(8 * X.shape[0] * (n_features + 2) if known_lengths(X) else inf)
        return rounds, rounds.total(survey)

    try:
        rounds, found = attempt(trusting=True)
    except MisalignedError:
        rounds, found = attempt(trusting=False)
    if found is None:
        raise ValueError("X has 0 samples: all its blocks are empty.")
    rounds.keep_if_it_fits(found.nbytes)
    return rounds, found


def _measure(
    rounds: Rounds, found: Survey, view: View, targets: Sequence[tuple[View, Floats]] = ()
) -> tuple[Any, ...]:
    """Return the offsets, the mean squares, and then each target's mean |y| and null objective."""
    centred = found.full & view.fit_intercept
    anchor = found.anchor * centred
    moments, *sizes = rounds.total(partial(_moments, replace(view, offset=anchor), targets))
    return *centring_from_moments(moments, anchor, centred), *sizes


def _moments(view: View, targets: Sequence[tuple[View, Floats]], chunk: Chunk) -> tuple[Any, ...]:
    data, sizes = view.term(chunk), []
    for own, constant in targets:
        y, scores = own.term(chunk).y, np.tile(constant, (data.design.n, 1))
        sizes.append((data.weights @ np.abs(y), own.loss.value(y, data.weights, scores)))
    return data.design.moments(data.weights), *sizes


start_on.register(RemoteTerm, distributed_run)


def _design(rounds: Rounds, found: Survey, view: View, offset: Floats) -> RemoteDesign:
    view = replace(view, offset=offset)
    return RemoteDesign(rounds, view, found.n, 1 + found.entries / found.n, found.sparse)


def _fingerprint(term: DataTerm) -> int:
    """Return a checksum, in single precision since the order of a sum over chunks can vary."""
    summary = np.log1p(np.concatenate([term.mean_squares, term.weights, np.abs(term.y).ravel()]))
    return zlib.crc32(summary.astype(np.float32).tobytes())
