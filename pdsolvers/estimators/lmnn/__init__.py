"""Multi-task LMNN as an estimator. `pdsolvers.metric` solves its problem."""

import sys

from pdsolvers.estimators.lmnn import scorer
from pdsolvers.estimators.lmnn.estimator import MultiTaskLMNN

__all__ = ["MultiTaskLMNN"]

sys.modules[f"{__name__}_scorer"] = scorer  # where older pickles look for TaskScorer
