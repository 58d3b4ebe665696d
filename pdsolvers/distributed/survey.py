"""The summary that the first pass over the chunks collects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.sizeof import sizeof
from numpy.typing import NDArray

from pdsolvers._kernels.rows import full_columns
from pdsolvers._typing import Floats, Mask
from pdsolvers._validation.targets import find_classes, weighted_mean
from pdsolvers.distributed.chunks import Chunk
from pdsolvers.problem.designs.matrix import MatrixDesign


@dataclass(frozen=True)
class ClassTotals:
    """The sample weight of each class. A chunk may lack any class."""

    labels: NDArray[Any]
    totals: NDArray[Any]

    def __add__(self, other: "ClassTotals") -> "ClassTotals":
        # NumPy would turn numbers into strings to join them with strings.
        mixed = (self.labels.dtype.kind == "U") != (other.labels.dtype.kind == "U")
        both = np.concatenate([self.labels, other.labels], dtype=object if mixed else None)
        labels = find_classes(both)
        totals = np.bincount(np.searchsorted(labels, both), np.append(self.totals, other.totals))
        return ClassTotals(labels, totals)


@dataclass(frozen=True)
class TargetMean:
    """The weighted mean of y, which is exact if y is constant."""

    weight: float
    mean: Floats

    def __add__(self, other: "TargetMean") -> "TargetMean":
        if not self.weight:
            return other
        weight = self.weight + other.weight
        return TargetMean(weight, self.mean + other.weight / weight * (other.mean - self.mean))


@dataclass(frozen=True)
class Survey:
    """A summary of some chunks. Two add up to the summary of both."""

    n: int
    entries: int
    nbytes: int
    sparse: bool
    full: Mask  # the columns that have no implicit zeros
    anchor: Floats  # the heaviest row, from which the columns' means are measured
    anchor_weight: float
    target: Any  # ClassTotals or TargetMean

    def __add__(self, other: "Survey") -> "Survey":
        heavier = self if self.anchor_weight >= other.anchor_weight else other
        return Survey(
            self.n + other.n,
            self.entries + other.entries,
            self.nbytes + other.nbytes,
            self.sparse or other.sparse,
            self.full & other.full,
            heavier.anchor,
            heavier.anchor_weight,
            self.target + other.target,
        )


def survey(chunk: Chunk) -> Survey:
    X, design = chunk.X, MatrixDesign(chunk.X, False)
    weights = np.ones(design.n) if chunk.weights is None else chunk.weights
    heaviest = weights.argmax()
    target: ClassTotals | TargetMean
    if chunk.labels is None:
        target = TargetMean(float(weights.sum()), weighted_mean(chunk.y, weights))
    else:
        target = ClassTotals(chunk.labels, np.bincount(chunk.y, weights))
    full = full_columns(X.indices, X.indptr, design.p) if design.sparse else np.ones(design.p, bool)
    row = design.gather(np.array([heaviest]))[0, :-1]
    return Survey(
        design.n, X.size, sizeof(chunk), design.sparse, full, row, weights[heaviest], target
    )
