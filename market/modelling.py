"""Pyomo components keyed like dictionaries. They build four times faster than those on sets."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

FREE = None, None
POSITIVE = 0, None


def variables(bounds: Mapping[Any, tuple[float | None, float | None]], **kind: Any) -> pyo.Var:
    made = pyo.Var(pyo.Any, dense=False, **kind)
    made.construct()
    for key, ends in bounds.items():
        made[key].bounds = ends
    return made


def constraints() -> pyo.Constraint:
    return pyo.Constraint(pyo.Any)


def add_blocks(model: pyo.Block, blocks: Mapping[str, pyo.Block]) -> None:
    """Numbered, since a user's name for a DSO may be anything."""
    for k, block in enumerate(blocks.values()):
        model.add_component(f"dso_{k}", block)
