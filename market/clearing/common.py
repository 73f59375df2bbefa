"""The common market: one problem that minimises social cost within every operator's limits."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from market.clearing.shedding_order import order_shedding
from market.clearing.tso import commit_units, tso_schedule
from market.data.results import Position, TsoSchedule
from market.data.rules import Rules
from market.models.dso import dso_block, position_of
from market.models.tso import tso_block
from market.rounds import DsoRound, TsoRound
from market.solver.problem import Problem
from market.solver.pyomo_helpers import add_blocks


@dataclass(frozen=True)
class CommonOptimum:
    """The cleared common market.

    Attributes:
        tso: The TSO's schedule, with the nodal prices.
        positions: Each DSO's exchange and reserve, by name.
        generation_cost: The generation cost over the round, of all operators whose costs are known.
        gap: How far the social cost may lie above its minimum, in money.
    """

    tso: TsoSchedule
    positions: dict[str, Position]
    generation_cost: float
    gap: float


def clear_common_market(
    tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules, *, whole_units: bool = True
) -> CommonOptimum:
    """Minimise the cost of the TSO and all DSOs together. No message is sent, and nothing settled.

    Args:
        tso: The TSO's data for the round.
        dsos: The data of every DSO in `tso.dso_buses`, by name, as `descriptions` returns it.
        rules: The regulation and the solver's settings.
        whole_units: Whether a unit whose commitment is open must be either on or off. If not, it
            may be partly on, which is quick and gives a first guess.

    Returns:
        The optimum. Its `tso` is the TSO's schedule, which `nodal_prices` takes, and `positions`
        has each DSO's exchange and reserve. `generation_cost` is that of all operators, and `gap`
        is how far the social cost may lie above its minimum, in money.

    Raises:
        SolverError: If the market is infeasible, or no commitment is found within the node limit.

    Example:
        The competitive prices at each DSO's bus, inside an arrangement::

            dsos = yield from descriptions(tso)
            common = clear_common_market(tso, dsos, rules)
            prices = {name: nodal_prices(common.tso, bus) for name, bus in tso.dso_buses.items()}
    """
    market = CommonMarket(tso, dsos, rules, whole_units=whole_units)
    return CommonOptimum(market.schedule(), market.positions, market.generation_cost, market.gap)


class CommonMarket:
    """The common market, solved. Its attributes are those of `CommonOptimum`, and one more.

    Attributes:
        bound: A proven lower bound on the social cost.
    """

    def __init__(
        self, tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules, *, whole_units: bool = True
    ) -> None:
        self._tso = tso
        self._rules = rules
        self._model = model = pyo.ConcreteModel()
        blocks = {name: dso_block(dso, rules) for name, dso in dsos.items()}
        add_blocks(model, blocks)
        model.tso = tso_block(tso, blocks, rules)
        operators = [model.tso, *blocks.values()]
        model.objective = pyo.Objective(expr=sum(b.cost for b in operators))
        generation_cost = sum(b.generation_cost for b in operators)

        self._problem = problem = Problem(model)
        if whole_units and len(model.tso.commit):
            solution = commit_units(problem, model.tso, tso, rules, generation_cost)
        else:
            solution = problem.relax()
        order_shedding(problem, model.tso, list(blocks.values()))
        self.positions = {name: position_of(block) for name, block in blocks.items()}
        self.generation_cost: float = pyo.value(generation_cost)
        self.bound = solution.bound
        self.gap = solution.value - solution.bound

    def schedule(self, *, lowest: bool = False) -> TsoSchedule:
        """Read the TSO's schedule, with the cost of one more MWh or else with that of the last."""
        return tso_schedule(self._model.tso, self._tso, self._rules, self._problem, lowest=lowest)
