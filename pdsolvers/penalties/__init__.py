"""The public penalty objects, and the reading of their arguments."""

from pdsolvers.penalties.graph import GraphPenalty
from pdsolvers.penalties.group import GroupPenalty
from pdsolvers.penalties.nuclear import NuclearPenalty
from pdsolvers.penalties.operator import OperatorPenalty

__all__ = ["GraphPenalty", "GroupPenalty", "NuclearPenalty", "OperatorPenalty"]
