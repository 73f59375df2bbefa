"""The hierarchical AC power flow. It needs no mosaik."""

from simulators.powerflow.branches import AreaFlow, DivergenceError
from simulators.powerflow.hierarchy import Hierarchy

__all__ = ["AreaFlow", "DivergenceError", "Hierarchy"]
