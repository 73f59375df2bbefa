"""The TSO's problem over the rest of the planned days, with or without a new commitment."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import pyomo.environ as pyo

from market.clearing.shedding_order import order_shedding
from market.clearing.tso import set_commitment, tso_schedule
from market.data.base import Record
from market.data.results import Position, TsoSchedule
from market.data.rules import Rules
from market.models.dso import dso_block
from market.models.tso import tso_block
from market.resources.generators import Commitment
from market.rounds import DsoRound, TsoRound
from market.solver.problem import Problem, values_of
from market.solver.pyomo_helpers import add_blocks

_PREVIEW_TOLERANCES = 5
"""The gap that will do in a look-ahead past midnight, which commits nothing, in tolerances."""
_FULL_SEARCH_BINARIES = 200
"""With more, a search gets as much less of the node limit, since it may recur every hour."""


@dataclass(frozen=True)
class Foreseen:
    """A solved look-ahead. It trades nothing.

    Attributes:
        schedule: The TSO's expected dispatch and prices.
        positions: What is expected of each DSO.
        gap: How far its cost may lie above the minimum, as a share of the generation cost.
    """

    schedule: TsoSchedule
    positions: dict[str, Position]
    gap: float


class TsoProblem(Record):
    """The data of the TSO's look-ahead."""

    tso: TsoRound
    positions: dict[str, Position]
    """What the DSOs are held to."""
    described: dict[str, DsoRound]
    """The full data of those DSOs whose exchange is free instead."""
    standing: Commitment | None
    """The commitment from which the search starts, if that is open."""


def tolerances(tso: TsoRound) -> int:
    """Return the gap that will do in a look-ahead, as a multiple of `gap_tolerance`."""
    return _PREVIEW_TOLERANCES if tso.is_preview else 1


def foresee(given: TsoProblem, rules: Rules) -> Foreseen:
    """Minimise the cost of the TSO and of the described DSOs together."""
    tso = given.tso
    positions = given.positions
    model = pyo.ConcreteModel()
    blocks = {name: dso_block(dso, rules) for name, dso in given.described.items()}
    add_blocks(model, blocks)
    parties = {name: SimpleNamespace(**dict(position)) for name, position in positions.items()}
    for name, block in blocks.items():
        parties[name].exchange_mw = list(block.exchange_mw.values())
    model.tso = tso_block(tso, parties, rules)
    operators = [model.tso, *blocks.values()]
    model.objective = pyo.Objective(expr=sum(b.cost for b in operators))

    problem = Problem(model)
    generation = sum(b.generation_cost for b in operators)
    if len(model.tso.commit):
        problem.estimate()
        generation_cost = pyo.value(generation)
        if given.standing:
            set_commitment(model.tso, given.standing)
        nodes = math.ceil(rules.node_limit * min(1, _FULL_SEARCH_BINARIES / len(model.tso.commit)))
        tolerance = rules.tolerance(generation_cost)
        solution = problem.solve(tolerance, nodes, enough=tolerances(tso) * tolerance)
    else:
        solution = problem.relax()
        generation_cost = pyo.value(generation)
    order_shedding(problem, model.tso, list(blocks.values()))
    return Foreseen(
        tso_schedule(model.tso, tso, rules, problem),
        {
            name: position.replace(exchange_mw=values_of(parties[name].exchange_mw))
            for name, position in positions.items()
        },
        (solution.value - solution.bound) / max(1.0, generation_cost),
    )
