"""The hierarchical AC power flow. It needs no mosaik."""

from simulators.powerflow.flows import AreaFlow
from simulators.powerflow.hierarchy import DivergenceError, Hierarchy

__all__ = ["AreaFlow", "DivergenceError", "Hierarchy"]
