"""Storage siting and sizing: investment added to the operators' models of consecutive days."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from market.data.base import NEGLIGIBLE_MW
from market.data.rules import Rules
from market.models.dso import dso_block, forbid_relief, make_limits_elastic
from market.models.tso import tso_block
from market.resources.storage import Storage, StorageState
from market.rounds import DsoRound, TsoRound
from market.solver.problem import Problem
from market.solver.pyomo_helpers import add_blocks, variables

_HOURS_A_YEAR = 8760
_MAX_NODES = 20_000
_TOLERANCE = 1e-4
"""The gap at which the search stops, as a share of the cost."""


@dataclass(frozen=True)
class Site:
    """A candidate store at one bus, with its annualised investment costs."""

    operator: str | None
    """The DSO's name, or `None` for the TSO."""
    store: Storage
    """The store at the largest size that may be built."""
    cost_per_mw_year: float
    cost_per_mwh_year: float
    cost_per_site_year: float
    daily: bool
    """Whether the store must be at the same level each midnight."""


@dataclass(frozen=True)
class BuiltStore:
    """A store that a plan builds, with its power rating and its capacity."""

    site: Site
    mw: float
    mwh: float
    midnight_mwh: list[float]
    """The energy stored at the start of each day; a single value if the site is `daily`."""

    @property
    def cost_per_year(self) -> float:
        """The annualised investment in the site, the power and the capacity."""
        site = self.site
        return (
            site.cost_per_site_year
            + site.cost_per_mw_year * self.mw
            + site.cost_per_mwh_year * self.mwh
        )


@dataclass(frozen=True)
class Plan:
    """The stores that a siting problem has chosen."""

    built: list[BuiltStore]
    gap: float
    """How far the plan's cost may lie above the minimum, as a share of that cost."""


def plan_feeder(days: Sequence[DsoRound], sites: list[Site], max_sites: int, rules: Rules) -> Plan:
    """Find the cheapest stores that keep a feeder's limits, with nothing shed or curtailed.

    Raises `InfeasibleError` if no choice of up to `max_sites` sites will do.
    """
    model = _InvestmentModel(sites, len(days), max_sites)
    for day, dso in enumerate(days):
        _forbid_shedding_and_curtailment(model.add_dso(dso, day, rules))
    return model.solve(model.cost_per_year)


def plan_system(
    days: Sequence[tuple[TsoRound, dict[str, DsoRound]]],
    sites: list[Site],
    max_sites: int,
    rules: Rules,
) -> Plan:
    """Find the stores that minimise the cost of investment and operation together.

    Each feeder may use up to `max_sites` sites. Commitment is relaxed: a unit may be partly on.
    """
    model = _InvestmentModel(sites, len(days), max_sites)
    cost = 0
    hours = 0.0
    for day, (tso, dsos) in enumerate(days):
        blocks = {name: model.add_dso(dso, day, rules) for name, dso in dsos.items()}
        cost += model.add_tso(tso, blocks, day, rules).cost + sum(b.cost for b in blocks.values())
        hours += tso.period_h * len(tso.periods)
    return model.solve(cost + model.cost_per_year * hours / _HOURS_A_YEAR)


def operate_elastic(dso: DsoRound, price: float, rules: Rules) -> pyo.Block:
    """Solve a feeder's day at a flat `price` per MWh, with nothing shed or curtailed.

    Limits are violated if they must be. The block that is returned says so in `is_within_limits`.
    """
    model = pyo.ConcreteModel()
    model.dso = b = dso_block(dso, rules)
    _forbid_shedding_and_curtailment(b)
    make_limits_elastic(b)
    import_cost = price * sum(b.exchange_mw.values())
    penalty = 10 * rules.value_of_lost_load * sum(b.excess.values())
    model.objective = pyo.Objective(expr=b.cost + dso.period_h * (import_cost + penalty))
    Problem(model).solve()
    b.is_within_limits = all(mw.value < 10 * NEGLIGIBLE_MW for mw in b.excess.values())
    return b


def _forbid_shedding_and_curtailment(b: pyo.Block) -> None:
    """Make a DSO serve all load and take all renewable output, with no tightening undone."""
    b.shed.setub(0)
    forbid_relief(b)
    b.cut_slack.setub(0)
    for mw in b.renewable.values():
        mw.lb = mw.ub


def with_built(dso: DsoRound, built: list[BuiltStore]) -> DsoRound:
    """Return the round with these stores added, each ending the day at the level it starts at."""
    stores = [new.site.store.replace(max_mw=new.mw, capacity_mwh=new.mwh) for new in built]
    levels = [new.midnight_mwh[0] for new in built]
    states = [StorageState(start_mwh=mwh, end_min_mwh=mwh, end_max_mwh=mwh) for mwh in levels]
    return _with_stores(dso, stores, states)


def _with_stores(dso: DsoRound, stores: list[Storage], states: list[StorageState]) -> DsoRound:
    return dso.replace_throughout(
        storage=[*dso.feeder.storage, *stores], storage_states=[*dso.storage_states, *states]
    )


class _InvestmentModel:
    """The sizes of all candidate stores, linked to the operators' blocks of each day.

    A binary decides whether a feeder's site is used, and each feeder uses up to `max_sites`. The
    TSO's sites are continuous.
    """

    def __init__(self, sites: list[Site], days: int, max_sites: int) -> None:
        self._sites = sites
        self._days = days
        self._blocks = dict[str, pyo.Block]()
        self._model = m = pyo.ConcreteModel()
        m.mw = variables({k: (0, site.store.max_mw) for k, site in enumerate(sites)})
        m.mwh = variables({k: (0, site.store.capacity_mwh) for k, site in enumerate(sites)})
        m.used = variables(
            {k: (0, 1) for k, s in enumerate(sites) if s.operator}, domain=pyo.Binary
        )
        m.level = variables({}, domain=pyo.NonNegativeReals)
        m.links = pyo.ConstraintList()
        for k, used in m.used.items():
            m.links.add(m.mw[k] <= sites[k].store.max_mw * used)
        for operator in dict.fromkeys(sites[k].operator for k in m.used):
            m.links.add(
                sum(used for k, used in m.used.items() if sites[k].operator == operator)
                <= max_sites
            )
        self.cost_per_year = sum(
            site.cost_per_mw_year * m.mw[k] + site.cost_per_mwh_year * m.mwh[k]
            for k, site in enumerate(sites)
        ) + sum(sites[k].cost_per_site_year * used for k, used in m.used.items())

    def add_dso(self, dso: DsoRound, day: int, rules: Rules) -> pyo.Block:
        """Add and return a DSO's block for one day, with its candidate stores."""
        b = dso_block(_with_stores(dso, *self._candidates(dso.name)), rules)
        return self._link(b, dso.name, len(dso.storage_states), day, dso.periods)

    def add_tso(
        self, tso: TsoRound, dsos: dict[str, pyo.Block], day: int, rules: Rules
    ) -> pyo.Block:
        """Add and return the TSO's block for one day, with its candidates, commitment relaxed."""
        stores, states = self._candidates(None)
        b = tso_block(
            tso.replace(
                storage=[*tso.storage, *stores], storage_states=[*tso.storage_states, *states]
            ),
            dsos,
            rules,
        )
        for commit in b.commit.values():
            commit.domain = pyo.UnitInterval
        return self._link(b, None, len(tso.storage), day, tso.periods)

    def solve(self, cost: Any) -> Plan:
        """Minimise `cost`, and return the stores whose power is more than solver noise."""
        m = self._model
        add_blocks(m, self._blocks)
        m.objective = pyo.Objective(expr=cost)
        problem = Problem(m)
        solution = problem.relax()
        if len(m.used):
            solution = problem.solve(_TOLERANCE * max(1, abs(solution.value)), _MAX_NODES)
        built = [
            BuiltStore(
                site,
                m.mw[k].value,
                m.mwh[k].value,
                [self._level(k, d).value for d in range(1 if site.daily else self._days)],
            )
            for k, site in enumerate(self._sites)
            if m.mw[k].value > 10 * NEGLIGIBLE_MW
        ]
        return Plan(built, max(0.0, solution.value - solution.bound) / max(1, abs(solution.value)))

    def _candidates(self, operator: str | None) -> tuple[list[Storage], list[StorageState]]:
        stores = [site.store for site in self._sites if site.operator == operator]
        states = [
            StorageState(start_mwh=0, end_min_mwh=0, end_max_mwh=s.capacity_mwh) for s in stores
        ]
        return stores, states

    def _level(self, k: int, day: int) -> Any:
        """Return the variable for a site's MWh at a day's start. The days form a cycle."""
        return self._model.level[k, 0 if self._sites[k].daily else day % self._days]

    def _link(
        self, b: pyo.Block, operator: str | None, first: int, day: int, periods: range
    ) -> pyo.Block:
        """Tie a block's candidates to their sizes and midnight levels, and keep the block.

        They follow the operator's existing stores, from index `first`.
        """
        m = self._model
        own = [k for k, site in enumerate(self._sites) if site.operator == operator]
        for s, k in enumerate(own, first):
            # A candidate was built as starting empty, so add its level to the first energy balance.
            opening = b.storing[s, 0]
            opening.set_value(opening.body + self._level(k, day) == opening.ub)
            m.links.add(b.stored[s, periods[-1]] == self._level(k, day + 1))
            for t in periods:
                m.links.add(b.charge[s, t] + b.discharge[s, t] <= m.mw[k])
                m.links.add(b.stored[s, t] <= m.mwh[k])
        self._blocks[str(len(self._blocks))] = b
        return b
