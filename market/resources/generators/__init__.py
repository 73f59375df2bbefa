"""Dispatchable generators: the TSO's units, with unit commitment, and the DSOs' generators."""

from market.resources.generators.commitment import is_on, start_costs
from market.resources.generators.local import LocalGeneratorModel
from market.resources.generators.reach import Reach, committed_reaches, ramping_h
from market.resources.generators.records import (
    Commitment,
    CostStep,
    Generator,
    LocalGenerator,
    Sequel,
    Unit,
    UnitState,
)
from market.resources.generators.units import UnitModel

__all__ = [
    "Commitment",
    "CostStep",
    "Generator",
    "LocalGenerator",
    "LocalGeneratorModel",
    "Reach",
    "Sequel",
    "Unit",
    "UnitModel",
    "UnitState",
    "committed_reaches",
    "is_on",
    "ramping_h",
    "start_costs",
]
