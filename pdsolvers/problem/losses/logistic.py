"""The log loss of two classes."""

import numpy as np

from pdsolvers._kernels.losses import LossKind
from pdsolvers._typing import Floats
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.losses.compiled import CompiledLoss
from pdsolvers.problem.losses.softmax import Softmax


class LogLoss(CompiledLoss):
    kind, classifies = LossKind.LOGISTIC, True

    def for_classes(self, count: int) -> Loss:
        return self if count == 2 else Softmax("softmax", gamma=2.0, n_outputs=count)

    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        negative, positive = self.condensed(y, weights)[1]
        return np.log([positive / negative])
