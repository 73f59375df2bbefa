"""Clears the TSO's market, and reads its schedule from a solved model."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo

from market.clearing.price_rules import capped, penalised_cuts, select_tso_prices
from market.clearing.shedding_order import order_shedding
from market.data.base import NEGLIGIBLE_MW, Profile
from market.data.results import Dispatch, MarketEvent, Position, Prices, TsoSchedule
from market.data.rules import Rules
from market.models.tso import open_position, tso_block
from market.models.tso_network import flow_limit_name, flow_range_mw
from market.resources.generators import Commitment, is_on
from market.resources.storage import storage_values
from market.rounds import TsoRound
from market.solver.matrix_form import Solution
from market.solver.parametric import ParametricPath
from market.solver.problem import Problem, values_of
from market.solver.pyomo_helpers import add_blocks

_ENOUGH_SHARE = 0.88
"""The share of a round's tolerance that is left beside `commitment_tolerance`, less a margin."""


class TsoMarket:
    """The TSO's own problem, built once and cleared on any positions of the DSOs."""

    def __init__(self, tso: TsoRound, rules: Rules) -> None:
        self._tso = tso
        self._rules = rules
        self._model = model = pyo.ConcreteModel()
        self._positions = {name: open_position(tso.periods) for name in tso.dso_buses}
        add_blocks(model, self._positions)
        model.tso = tso_block(tso, self._positions, rules)
        model.objective = pyo.Objective(expr=self._objective())
        self._problem = Problem(model)
        self._is_shedding_ordered = False
        """Whether the last clearing has chosen among its optima, so that it must not move again."""

    def _objective(self) -> Any:
        return self._model.tso.cost

    def _fixed_values(self, positions: Mapping[str, Position]) -> list[tuple[Any, float]]:
        """Pair each variable that is fixed while clearing on these positions with its value."""
        return [
            pair
            for name, b in self._positions.items()
            for pair in zip(b.quantities_mw, positions[name].quantities_mw, strict=True)
        ]

    def solve(self, positions: Mapping[str, Position]) -> Solution:
        """Minimise the TSO's cost on these positions, deciding any commitment that is open."""
        fixed = self._fixed_values(positions)
        fixed_mw = [mw for _, mw in fixed]
        self._problem.set_bounds([variable for variable, _ in fixed], fixed_mw, fixed_mw)
        self._is_shedding_ordered = False
        b = self._model.tso
        if not len(b.commit):
            return self._problem.relax()
        return commit_units(self._problem, b, self._tso, self._rules, b.generation_cost)

    def clear(self, positions: Mapping[str, Position]) -> tuple[TsoSchedule, float]:
        """Return the schedule on these positions, and its optimality gap in money."""
        solution = self.solve(positions)
        return self.schedule(), solution.value - solution.bound

    def schedule(
        self, leaders: Mapping[str, Position] | None = None, *, lowest: bool = False
    ) -> TsoSchedule:
        """Read the schedule of the last clearing.

        Its prices are competitive, or those that cost the trades of leading DSOs least.
        """
        if not self._is_shedding_ordered:
            order_shedding(self._problem, self._model.tso)
        return tso_schedule(
            self._model.tso, self._tso, self._rules, self._problem, leaders, lowest=lowest
        )

    def path_from(self, positions: Mapping[str, Position]) -> tuple[ParametricPath, dict[str, int]]:
        """Clear one period. Return a path from there, and the column of each DSO's exchange."""
        self.solve(positions)
        columns = {n: self._problem.column(b.exchange_mw[0]) for n, b in self._positions.items()}
        return self._problem.path(), columns

    def takes_standby(self) -> bool:
        """Return whether the last clearing counted on a unit's being started or stopped."""
        return any(abs(mw.value) > NEGLIGIBLE_MW for mw in self._model.tso.standby.values())

    def surplus_mw(
        self, positions: Mapping[str, Position], forced_mw: Mapping[int, float]
    ) -> Profile:
        """Return each period's surplus, if so much had to be taken of some standby offers."""
        b = self._model.tso
        bounds = [(variable, mw, mw) for variable, mw in self._fixed_values(positions)]
        for k, mw in forced_mw.items():
            offer = self._tso.standby[k]
            bounds.append((b.standby[k, offer.period], mw, max(mw, offer.mw)))
        self._problem.set_bounds(*zip(*bounds, strict=True))
        self._is_shedding_ordered = False
        self._problem.relax()
        surplus_mw = [0.0 for _ in self._tso.periods]
        for (_, t), mw in b.surplus.items():
            surplus_mw[t] += mw.value
        return surplus_mw

    def loading(self) -> dict[tuple[int, int], float]:
        """Return the share of its nearer limit that each limited branch uses, by it and period."""
        sizes_mw = [min(map(abs, flow_range_mw(b))) for b in self._tso.network.branches]
        return {
            (k, t): 1 - self._problem.slack(limit) / (sizes_mw[k] or 1)
            for (k, t), limit in self._model.tso.flow_limit.items()
        }

    def is_balanced(self) -> bool:
        """Return whether the last clearing shed no load, and left no power over."""
        b = self._model.tso
        return all(
            mw.value < NEGLIGIBLE_MW for v in (b.shed, b.deficit, b.surplus) for mw in v.values()
        )


def commit_units(
    problem: Problem, b: pyo.Block, tso: TsoRound, rules: Rules, generation: Any
) -> Solution:
    """Solve a problem in which the commitment in the TSO's block `b` is open.

    `generation` is the expression for the generation cost. The common market's commitment stands,
    unless another gains more than the search aims to leave open. A search that is slow to get
    there makes do with the round's own tolerance, and in a preview with any gap.
    """
    problem.estimate()
    generation_cost = pyo.value(generation)
    if tso.common_commitment:
        set_commitment(b, tso.common_commitment)
    return problem.solve(
        commitment_tolerance(generation_cost, rules),
        rules.node_limit,
        keeps_start=bool(tso.common_commitment),
        enough=math.inf if tso.is_preview else _ENOUGH_SHARE * rules.tolerance(generation_cost),
    )


def commitment_tolerance(generation_cost: float, rules: Rules) -> float:
    """Return the gap allowed in unit commitment, in money.

    It is a tenth of the round's tolerance, so that arrangements can be told apart.
    """
    return rules.tolerance(generation_cost) / 10


def nodal_prices(schedule: TsoSchedule, bus: int) -> Prices:
    """Return the TSO's marginal prices of energy and reserve at a DSO's bus.

    Args:
        schedule: The TSO's cleared market, such as the `tso` of what `clear_common_market` returns.
        bus: The index of a transmission bus that has a DSO, from `tso.dso_buses`.

    Returns:
        The bus's nodal price for imports and exports alike, and the reserve prices there.

    Raises:
        KeyError: If no DSO is attached to the bus.
        IndexError: If the grid has no such bus.

    Example:
        Offer each DSO the competitive prices, inside an arrangement::

            common = clear_common_market(tso, dsos, rules)
            offers = {
                name: Offer(prices=nodal_prices(common.tso, bus))
                for name, bus in tso.dso_buses.items()
            }
    """
    return Prices(
        imports=schedule.bus_prices[bus],
        exports=schedule.bus_prices[bus],
        reserve_up=schedule.local_reserve_prices[bus][0],
        reserve_down=schedule.local_reserve_prices[bus][1],
    )


def commitment_of(b: pyo.Block, tso: TsoRound) -> Commitment:
    """Read from a solved block whether each unit is on, by unit and period."""
    return [is_on(b, g, tso.periods) for g in range(len(tso.units))]


def set_commitment(b: pyo.Block, commitment: Commitment) -> None:
    """Set the commitment variables' values, from which the next search starts. None is fixed."""
    for (g, t), commit in b.commit.items():
        commit.value = int(commitment[g][t])


def boundary_prices(b: pyo.Block, tso: TsoRound, dual: Callable[[Any], float]) -> dict[str, Prices]:
    """Return the marginal prices of energy and reserve at each DSO's bus, by DSO.

    `dual` gives the dual of a constraint of the TSO's block `b`.
    """
    prices = {}
    for name, bus in tso.dso_buses.items():
        energy = _marginal_prices(b.balance, bus, tso, dual)
        up, down = _reserve_prices(b, bus, tso, dual)
        prices[name] = Prices(imports=energy, exports=energy, reserve_up=up, reserve_down=down)
    return prices


def _reserve_prices(
    b: pyo.Block, bus: int, tso: TsoRound, dual: Callable[[Any], float]
) -> tuple[Profile, Profile]:
    """Return the upward and the downward reserve price at a DSO's bus, per MW and hour."""
    rows = {(direction, t): b.reserve_row[direction, bus, t] for direction, t in b.needed}
    return _marginal_prices(rows, "up", tso, dual), _marginal_prices(rows, "down", tso, dual)


def _marginal_prices(
    rows: Any, key: int | str, tso: TsoRound, dual: Callable[[Any], float]
) -> Profile:
    """Return the duals of `rows[key, t]` per hour, or 0 in a period that has no such row.

    The key is a bus for the balances, and a direction for reserve.
    """
    return [dual(rows[key, t]) / tso.hours(t) if (key, t) in rows else 0.0 for t in tso.periods]


def tso_schedule(
    b: pyo.Block,
    tso: TsoRound,
    rules: Rules,
    problem: Problem,
    leaders: Mapping[str, Position] | None = None,
    *,
    lowest: bool = False,
) -> TsoSchedule:
    """Read the schedule from the TSO's block, with prices from the problem that solved it.

    `leaders` are the trades of any DSOs that lead. For them and `lowest`, see `select_tso_prices`.
    """
    select_tso_prices(b, tso, rules, problem, leaders, lowest=lowest)
    prices = functools.partial(_marginal_prices, tso=tso, dual=problem.dual)
    unmet = penalised_cuts(b, tso, rules, problem)
    return TsoSchedule(
        dispatch=list(_dispatch(b, tso)),
        bus_prices=capped([prices(b.balance, n) for n in range(len(tso.network.buses))], rules),
        energy_cost=values_of(b.energy_cost),
        capacity_cost=values_of(b.capacity_cost),
        generation_cost=pyo.value(b.generation_cost),
        cost=pyo.value(b.cost),
        incidents=list(_events(b, tso, problem)),
        reserve_up_price=prices(b.requirement, "up"),
        reserve_down_price=prices(b.requirement, "down"),
        local_reserve_prices={
            bus: _reserve_prices(b, bus, tso, problem.dual) for bus in tso.dso_buses.values()
        },
        unmet=sorted({name for name, _ in unmet}),
        unmet_in=sorted(unmet),
        storage_values=storage_values(b, tso, problem.dual),
        storage_room_mw=[
            (
                [-store.discharge_limit_mw] * len(tso.periods),
                [store.charge_limit_mw] * len(tso.periods),
            )
            for store in tso.storage
        ],
        called_mw={
            name: values_of(b.called[name, k] for k in range(len(awards)))
            for name, awards in tso.bands.items()
        },
    )


def _dispatch(b: pyo.Block, tso: TsoRound) -> Iterator[Dispatch]:
    def over_time(variable: Any, i: int) -> Profile:
        return [variable[i, t].value + 0.0 if (i, t) in variable else 0.0 for t in tso.periods]

    yield from b.portfolio.dispatch()
    for n, load_mw in enumerate(tso.load_mw):
        unserved = zip(over_time(b.shed, n), over_time(b.deficit, n), strict=True)
        lost_mw = [shed_mw + deficit_mw for shed_mw, deficit_mw in unserved]
        for kind, p_mw in (
            ("load", [-mw for mw in load_mw]),
            ("shed_load", lost_mw),
            ("surplus", [-mw for mw in over_time(b.surplus, n)]),
        ):
            if any(p_mw):
                yield Dispatch(name=kind, kind=kind, bus=n, p_mw=p_mw)


def _events(b: pyo.Block, tso: TsoRound, problem: Problem) -> Iterator[MarketEvent]:
    for kind, variable in (("shed_load", b.shed), ("shed_load", b.deficit), ("surplus", b.surplus)):
        for (n, t), mw in variable.extract_values().items():
            if mw > NEGLIGIBLE_MW:
                subject = f"bus {tso.network.buses[n].name}"
                yield MarketEvent(period=t, kind=kind, subject=subject, amount=mw)
    for (direction, t), mw in b.shortfall.extract_values().items():
        if mw > NEGLIGIBLE_MW:
            yield MarketEvent(period=t, kind="reserve_shortfall", subject=direction, amount=mw)
    yield from b.portfolio.events()
    branches = tso.network.branches
    binding = {
        (t, flow_limit_name(branches[k], row))
        for (k, t), row in b.flow_limit.items()
        if problem.slack(row) < NEGLIGIBLE_MW
    }
    binding |= {
        (cut.period, cut.name)
        for i, cut in enumerate(tso.corrections)
        if problem.slack(b.security_cut[i]) < NEGLIGIBLE_MW
    }
    for t, name in sorted(binding):
        yield MarketEvent(period=t, kind="limit_binds", subject=name)
