"""How far operators can redispatch from one period of a schedule, by their own market models.

There are three views. In `transmission` the DSOs keep their schedules. In `top_down` they move
without regard to their feeders' thermal and voltage limits, and in `multi_level` within them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

from market.assessments.hosting_capacity import most_binding_limit, network_limits
from market.clearing.residual_flexibility import without_feeder_limits
from market.data.curves import Curve
from market.data.results import DsoSchedule, Schedule, TsoSchedule
from market.data.rules import Rules
from market.models.dso import dso_block
from market.models.tso import tso_block
from market.resources.base import Area, Changes, Level
from market.resources.generators import LocalGenerator
from market.resources.registry import resource_kinds
from market.resources.renewables import Renewable
from market.resources.storage import Storage, StorageState
from market.rounds import DsoRound, TsoRound
from market.solver.matrix_form import InfeasibleError
from market.solver.problem import Problem
from market.solver.pyomo_helpers import add_blocks

View = Literal["transmission", "top_down", "multi_level"]
VIEWS: tuple[View, ...] = ("transmission", "top_down", "multi_level")

_ROUNDING_MW = 1e-6
_UNLIMITED_MW = 1e5


@dataclass(frozen=True)
class ClearedDay:
    """A day-ahead round as it was cleared."""

    tso: TsoRound
    dsos: dict[str, DsoRound]
    rules: Rules
    tso_schedule: TsoSchedule
    dso_schedules: dict[str, DsoSchedule]
    error_shares: dict[str, dict[str, list[float]]]
    """Each farm's share of the error interval, by direction, farm and period."""
    band_mw: dict[str, list[float]]
    """The wind's error interval, by the direction of the reserve that covers it and by period."""


@dataclass(frozen=True)
class AbsorbedError:
    """The largest multiple of the error interval that can be absorbed, and what limits it."""

    multiple: float
    limit: str


def dso_period(dso: DsoRound, plan: DsoSchedule, t: int, view: View) -> DsoRound:
    """Return period `t` of a DSO's schedule as a round of its own, in the given view.

    Flexible loads have their whole range, whether or not that is sold as reserve.
    """
    single = dso.replace_throughout(
        **_resources_in(dso, "distribution", plan, t),
        load_mw=[[mw[t]] for mw in dso.load_mw],
        load_mvar=[[mvar[t]] for mvar in dso.load_mvar],
        contracted_mw=[0.0],
        sells_reserve=False,
        margins=[
            m.replace(period=0) for m in dso.margins if m.period == t and m.name not in plan.unmet
        ],
    )
    return single if view == "multi_level" else without_feeder_limits(single)


def redispatch_block(
    dso: DsoRound, rules: Rules, shed_mw: float = 0.0, surplus_mw: float = 0.0
) -> pyo.Block:
    """Build a DSO's model for a round of one period, in which it keeps its tightened limits.

    It may shed `shed_mw` and leave `surplus_mw` over, as it was scheduled to, and no more.
    """
    b = dso_block(dso, rules)
    b.as_scheduled = pyo.ConstraintList()
    for lost, scheduled_mw in (
        ([b.shed[0], *b.island_shed.values(), *b.deficit.values()], shed_mw),
        (list(b.surplus.values()), surplus_mw),
    ):
        most_mw = scheduled_mw + _ROUNDING_MW if scheduled_mw else 0.0
        for mw in lost:
            mw.ub = min(mw.ub, most_mw)
        if most_mw and len(lost) > 1:
            b.as_scheduled.add(sum(lost) <= most_mw)
    b.cut_slack.setub(_ROUNDING_MW)
    _limit_charging(b, dso.feeder.storage, dso.storage_states, dso.period_h)
    return b


def dso_curve(day: ClearedDay, name: str, t: int, view: View) -> Curve:
    """Return a DSO's marginal value of imports per MWh, at each exchange that it can reach."""
    plan = day.dso_schedules[name]
    model = pyo.ConcreteModel()
    dso = dso_period(day.dsos[name], plan, t, view)
    model.dso = b = redispatch_block(dso, day.rules, *_lost_mw(plan, t))
    model.objective = pyo.Objective(expr=b.cost)
    problem = Problem(model)
    problem.solve()
    return Curve.from_breakpoints(
        problem.path().trace(problem.column(b.exchange_mw[0]), -np.inf, np.inf), -dso.period_h
    )


def tso_period(day: ClearedDay, t: int) -> TsoRound:
    """Return period `t` of the TSO's schedule as a round of its own, with the same commitment.

    The running units may move as far as they can ramp in the time in which reserve is due.
    """
    tso = day.tso
    plan = day.tso_schedule
    return tso.replace(
        **_resources_in(tso, "transmission", plan, t),
        load_mw=[[mw[t]] for mw in tso.load_mw],
        commitment=[[on[t]] for on in plan.commitment],
        reserve_up_mw=[0.0],
        reserve_down_mw=[0.0],
        corrections=[
            c.replace(period=0)
            for c in tso.corrections
            if c.period == t and c.name not in plan.unmet
        ],
        error_shares={},
    )


def max_absorbed_error(day: ClearedDay, t: int, view: View) -> dict[str, AbsorbedError]:
    """Find the largest multiple of the error interval that a view can absorb in period `t`.

    The result is by direction, and leaves out a direction in which the interval is empty.
    """
    directions = [direction for direction, mw in day.band_mw.items() if mw[t] > 0]
    if not directions:
        return {}
    model = pyo.ConcreteModel()
    tso = tso_period(day, t)
    model.multiple = pyo.Var(directions, bounds=(0, None))
    model.errors = pyo.ConstraintList()

    def error_mw(farm: Renewable) -> Any:
        sizes_mw = {d: day.band_mw[d][t] * day.error_shares[d][farm.name][t] for d in directions}
        # Upward reserve covers wind that falls short.
        return sum((-1 if d == "up" else 1) * mw * model.multiple[d] for d, mw in sizes_mw.items())

    def counterparty(mw: Any) -> Any:
        return SimpleNamespace(exchange_mw=[mw], reserve_up_mw=[0], reserve_down_mw=[0])

    # To the TSO's model, an error at one of its own farms is one more party that draws power.
    farms = {("farm", k): r for k, r in enumerate(tso.renewables) if r.kind == "wind"}
    parties: dict[Any, Any] = {key: counterparty(-error_mw(farm)) for key, farm in farms.items()}
    blocks = {}
    for name, plan in day.dso_schedules.items():
        own_farms = [r for r in day.dsos[name].renewables if r.kind == "wind"]
        if view == "transmission":
            parties[name] = counterparty(
                plan.position.exchange_mw[t] - sum(map(error_mw, own_farms))
            )
            continue
        dso = dso_period(day.dsos[name], plan, t, view)
        # In a feeder, a farm's error is a free generator whose output is tied to that error.
        generators = dso.feeder.generators
        errors = [
            LocalGenerator(name="", bus=r.bus, min_mw=-_UNLIMITED_MW, max_mw=_UNLIMITED_MW)
            for r in own_farms
        ]
        dso = dso.replace_throughout(generators=[*generators, *errors])
        parties[name] = blocks[name] = b = redispatch_block(dso, day.rules, *_lost_mw(plan, t))
        _forbid_more_curtailment(b, dso.renewables, plan, t)
        for g, farm in enumerate(own_farms, len(generators)):
            model.errors.add(b.p[g, 0] == error_mw(farm))
    add_blocks(model, blocks)
    buses: dict[Any, int] = tso.dso_buses | {key: farm.bus for key, farm in farms.items()}
    model.tso = b = tso_block(tso.replace(dso_buses=buses), parties, day.rules)
    _restrict_to_schedule(b, tso, day.tso_schedule, t)
    model.objective = pyo.Objective(expr=-sum(model.multiple.values()))

    problem = Problem(model)
    limits = list(network_limits(b, tso, blocks))
    found = {}
    for direction in directions:
        problem.set_bounds(
            [model.multiple[other] for other in directions if other != direction], 0, 0
        )
        try:
            problem.solve()
        except InfeasibleError:
            found[direction] = AbsorbedError(0, "the schedule itself")
            continue
        name, _ = most_binding_limit(problem, limits) or (f"no {direction}ward range is left", 0)
        found[direction] = AbsorbedError(model.multiple[direction].value, name)
    return found


def _restrict_to_schedule(b: pyo.Block, tso: TsoRound, plan: TsoSchedule, t: int) -> None:
    """Allow the TSO no more shedding, surplus or curtailment than planned, and no cut slack."""
    lost_mw = {(e.kind, e.bus): abs(e.p_mw[t]) for e in plan.dispatch}
    for (n, _), mw in b.shed.items():
        mw.ub = min(mw.ub, lost_mw.get(("shed_load", n), 0))
    for (n, _), mw in b.deficit.items():
        mw.ub = max(0.0, lost_mw.get(("shed_load", n), 0) - max(0.0, tso.load_mw[n][0]))
    for (n, _), mw in b.surplus.items():
        mw.ub = lost_mw.get(("surplus", n), 0)
    b.cut_slack.setub(_ROUNDING_MW)
    _forbid_more_curtailment(b, tso.renewables, plan, t)
    _limit_charging(b, tso.storage, tso.storage_states, tso.period_h)


def _forbid_more_curtailment(b: pyo.Block, plants: list[Renewable], plan: Schedule, t: int) -> None:
    planned_mw: Mapping[str, float] = {entry.name: entry.p_mw[t] for entry in plan.dispatch}
    for w, plant in enumerate(plants):
        b.renewable[w, 0].lb = max(0.0, planned_mw[plant.name] - _ROUNDING_MW)


def _limit_charging(
    b: pyo.Block, stores: list[Storage], states: list[StorageState], h: float
) -> None:
    """Cap charging at each store's free capacity.

    Otherwise a full store could burn power by charging and discharging at once.
    """
    for s, (store, state) in enumerate(zip(stores, states, strict=True)):
        room_mw = max(0.0, store.capacity_mwh - state.start_mwh) / store.charge_efficiency / h
        b.charge[s, 0].ub = min(store.charge_limit_mw, room_mw + _ROUNDING_MW)


def _lost_mw(plan: Schedule, t: int) -> list[float]:
    """Return the load that a plan sheds in period `t`, and the surplus that it leaves."""
    return [sum(abs(e.p_mw[t]) for e in plan.of_kind(kind)) for kind in ("shed_load", "surplus")]


def _resources_in(area: Area, level: Level, plan: Schedule, t: int) -> Changes:
    """Return the changes to a round's resources that reduce it to period `t` of the plan."""
    changes: Changes = {}
    for kind in resource_kinds(level):
        if kind.select(area):
            changes |= kind.single_period(area, plan, t)
    return changes
