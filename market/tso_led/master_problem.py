"""The master problem of the Lagrangian decomposition: the TSO's market with approximated DSOs.

Each DSO appears only as a position and a payment. Restricting those to the trades that its
subproblem has found shows what the TSO can reach. Restricting them only by its Lagrangian cuts is
a relaxation, and shows what the TSO cannot reach.

Reference, for the convex combinations of trades: Dantzig and Wolfe (1960), "Decomposition
principle for linear programs", Operations Research 8.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from market.clearing.tso import boundary_prices, commitment_of, set_commitment
from market.data.results import Prices, Trade
from market.data.rules import Rules
from market.models.tso import open_position, tso_block
from market.resources.generators import Commitment
from market.rounds import TsoRound
from market.solver.problem import Problem
from market.solver.pyomo_helpers import add_blocks, variables
from market.tso_led.plan import PricePlan
from market.tso_led.subproblem import DsoSubproblem, lagrangian_term


@dataclass(frozen=True)
class Selection:
    """One known trade for each DSO, and the commitment with which the TSO serves them."""

    trades: dict[str, Trade]
    commitment: Commitment


class MasterProblem:
    """The TSO's market, rebuilt at each call from the subproblems' current trades or cuts."""

    def __init__(
        self, tso: TsoRound, subproblems: Mapping[str, DsoSubproblem], rules: Rules
    ) -> None:
        self._tso = tso
        self._subproblems = subproblems
        self._rules = rules

    def solve_convexified(self, commitment: Commitment | None) -> tuple[dict[str, Prices], float]:
        """Clear on convex combinations of the known trades. Return the multipliers and the cost.

        A commitment that is still to be decided is relaxed, so a unit may be partly on.
        """
        tso = self._tso.replace(commitment=commitment or self._tso.commitment)
        model, problem = self._build_on_trades(tso, pyo.Reals)
        cost = problem.relax().value
        return boundary_prices(model.tso, tso, problem.dual), cost

    def select_trades(self, commitment: Commitment | None, tolerance: float) -> Selection:
        """Choose one known trade for each DSO, and the commitment too unless it is given."""
        tso = self._tso.replace(commitment=commitment or self._tso.commitment)
        model, problem = self._build_on_trades(tso, pyo.Binary)
        problem.solve(tolerance, self._rules.node_limit)
        trades = {}
        for name, b in model.positions.items():
            chosen = int(np.argmax([weight.value for weight in b.weight.values()]))
            trades[name] = self._subproblems[name].trades[chosen]
        return Selection(trades, commitment_of(model.tso, tso))

    def lower_bound(
        self, start: Commitment, target: float, tolerance: float
    ) -> tuple[float, Commitment]:
        """Bound the MPEC from below, by letting the TSO earn all that the cuts allow.

        The search tries `start` first, and stops early once its bound reaches `target`. Return the
        bound, and the best commitment found.
        """
        model, problem = self._build_on_cuts(self._tso)
        set_commitment(model.tso, start)
        solution = problem.solve(tolerance, self._rules.node_limit, target)
        return solution.bound, commitment_of(model.tso, self._tso)

    def game_bound(self, commitment: Commitment) -> float:
        """Bound the TSO's cost from below at any prices, with this commitment held."""
        _, problem = self._build_on_cuts(self._tso.replace(commitment=commitment))
        return problem.relax().bound

    def with_bounds(self, plan: PricePlan) -> PricePlan:
        """Return a plan with what the cuts prove for each DSO.

        Where the plan's multipliers prove too little, the TSO's market takes their place.
        """
        # The TSO's cost is convex in the positions, and the multipliers are a subgradient of it.
        dso_bounds = {}
        for name, subproblem in self._subproblems.items():
            multipliers = plan.multipliers[name]
            gap = subproblem.cost_of(plan.trades[name], multipliers) - subproblem.bound(multipliers)
            dso_bounds[name] = plan.cost - gap
        plan = replace(plan, dso_bounds=dict(dso_bounds))
        allowed = plan.dso_tolerances(self._rules)
        unproven = plan.unproven(self._rules)
        hopeful = [n for n in unproven if self._subproblems[n].least_gap() <= allowed[n]]
        if not hopeful:
            return plan
        model, problem = self._build_on_cuts(self._tso.replace(commitment=plan.commitment))
        for name in hopeful:
            others = {other: b for other, b in model.positions.items() if other != name}
            held_mw = [mw for other in others for mw in plan.trades[other].position.quantities_mw]
            quantities = [mw for b in others.values() for mw in b.quantities_mw]
            problem.set_bounds(quantities, held_mw, held_mw)
            bound = problem.relax().bound
            # The others' payments stay free, lest rounding put one beyond a cut.
            dso_bounds[name] = bound + sum(
                b.revenue.value - self._subproblems[other].revenue(plan.trades[other])
                for other, b in others.items()
            )
        return replace(plan, dso_bounds=dso_bounds)

    def _build_on_cuts(self, tso: TsoRound) -> tuple[pyo.ConcreteModel, Problem]:
        """Limit each DSO's position only by its proven bounds, and its payments by its cuts."""
        model = self._build_positions()
        for name, b in model.positions.items():
            subproblem = self._subproblems[name]
            for mw, limits_mw in zip(b.quantities_mw, subproblem.quantity_bounds_mw, strict=True):
                mw.bounds = limits_mw
            for cut in subproblem.cuts:
                supply_cost = lagrangian_term(b, cut.multipliers, tso.period_h)
                b.approximation.add(supply_cost - b.revenue >= cut.rhs)
        return model, self._add_tso_market(model, tso)

    def _build_on_trades(self, tso: TsoRound, domain: pyo.Set) -> tuple[pyo.ConcreteModel, Problem]:
        """Make each DSO a weighted mean of its known trades, with weights in `domain`."""
        model = self._build_positions()
        for name, b in model.positions.items():
            subproblem = self._subproblems[name]
            b.weight = variables(
                dict.fromkeys(range(len(subproblem.trades)), (0, 1)), domain=domain
            )
            # The last row, of ones, makes the weights sum to 1.
            columns = [
                [*trade.position.quantities_mw, subproblem.revenue(trade), 1]
                for trade in subproblem.trades
            ]
            totals = [*b.quantities_mw, b.revenue, 1]
            for total, row in zip(totals, zip(*columns, strict=True), strict=True):
                weighted = sum(entry * b.weight[k] for k, entry in enumerate(row))
                b.approximation.add(total == weighted)
        return model, self._add_tso_market(model, tso)

    def _build_positions(self) -> pyo.ConcreteModel:
        """Start a model with a free position for each DSO, and the TSO's `revenue` from it."""
        model = pyo.ConcreteModel()
        model.positions = {name: open_position(self._tso.periods) for name in self._subproblems}
        add_blocks(model, model.positions)
        for b in model.positions.values():
            b.revenue = pyo.Var()
            b.approximation = pyo.ConstraintList()
        return model

    def _add_tso_market(self, model: pyo.ConcreteModel, tso: TsoRound) -> Problem:
        model.tso = tso_block(tso, model.positions, self._rules)
        revenue = sum(b.revenue for b in model.positions.values())
        model.objective = pyo.Objective(expr=model.tso.cost - revenue)
        return Problem(model)
