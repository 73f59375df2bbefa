"""What a model may tell the solver of its own structure. None of it changes the optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from market.solver.compiler import CompiledModel
from market.solver.matrix_form import Indices


@dataclass
class Hints:
    """A block's hints, in Pyomo's terms. `hints_of` returns the one that it has.

    Attributes:
        states: Free variables without a cost, each with an equation. Together those equations
            settle them, given all other variables.
        limits: Inequalities of which few bind.
        counts: Sets of binary variables whose sum is worth branching on, each with a weight for
            how much one more of them matters.
    """

    states: list[tuple[Any, Any]] = field(default_factory=list)
    limits: list[Any] = field(default_factory=list)
    counts: list[tuple[Sequence[Any], float]] = field(default_factory=list)


def hints_of(b: pyo.Block) -> Hints:
    """Return a block's hints, to which more can be added."""
    if not hasattr(b, "hints"):
        b.hints = Hints()
    hints: Hints = b.hints
    return hints


@dataclass(frozen=True)
class Structure:
    """The hints of all a model's blocks, as columns and rows."""

    states: Indices
    equations: Indices
    limits: Indices
    counts: list[tuple[Indices, float]]

    @classmethod
    def of(cls, model: pyo.Block, compiled: CompiledModel) -> "Structure":
        """Collect them. A count is dropped unless each of its variables is integer or fixed."""
        hints = [b.hints for b in model.block_data_objects(active=True) if hasattr(b, "hints")]
        states = [pair for own in hints for pair in own.states]
        counts = [(compiled.columns(vs), weight) for own in hints for vs, weight in own.counts]
        return cls(
            compiled.columns(variable for variable, _ in states),
            compiled.rows(equation for _, equation in states),
            compiled.rows(limit for own in hints for limit in own.limits if limit.active),
            [(js, weight) for js, weight in counts if len(js) and np.all(compiled.integer[js])],
        )
