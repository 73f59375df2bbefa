"""Finds what a system's markets cannot do, each on its most trying day or in its peak period."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from market.clearing.common import clear_common_market
from market.clearing.dso import DsoMarket
from market.data.network import Network
from market.data.results import MarketEvent
from market.data.rules import energy_prices
from market.resources.storage import StorageState
from market.rounds import DsoRound, TsoRound
from market.solver.matrix_form import InfeasibleError
from scenarios.calendar import Span
from scenarios.system import TSO, Demand, DsoSystem, System
from simulators.ac_check.single_feeder import FeederPowerFlow
from simulators.offline import Round, planned_round
from simulators.snapshot import ready_mwh
from tso_dso_cosim.results.limit_advice import describe_limits


@dataclass(frozen=True)
class Problem:
    """Something that would go wrong for one operator, with a remedy. Both are whole sentences."""

    operator: str
    kind: str
    """The kind of event that a run would have, `infeasible`, or `supply` if there is too little."""
    cause: str
    remedy: str


def market_problems(system: System) -> list[Problem]:
    """List the problems of each feeder on its own, and then those of the common market."""
    problems = [problem for dso in system.dsos for problem in _feeder_problems(system, dso)]
    try:
        problems += _system_problems(system)
    except InfeasibleError:
        if not problems:
            raise
    return problems


def net_load_mw(system: System, dsos: list[DsoSystem] | None = None) -> Any:
    """Return the load less the renewables' forecast in each balancing period, or these DSOs'."""
    areas = [system.tso, *system.dsos] if dsos is None else dsos
    farms = {name for area in areas for name in area.farm_buses}
    renewables = [farm.forecast_mw for farm in system.wind.farms if farm.name in farms]
    renewables += [plant.available_mw for area in areas for plant in area.plants]
    renewable_mw = np.sum([series.over(system.calendar.whole) for series in renewables], axis=0)
    return load_mw(system, [area.demand for area in areas]) - renewable_mw


def load_mw(system: System, demands: list[Demand]) -> Any:
    """Return the sum of these demands in each balancing period of the run."""
    whole = system.calendar.whole
    return sum(sum(p.mw) * np.array(p.level.over(whole)) for d in demands for p in d.parts)


def _peak_period(system: System, total_mw: Any) -> tuple[int, Span]:
    """Return the day on which a series of the whole run peaks, and that period's span."""
    calendar = system.calendar
    minute = calendar.whole.starts[int(np.argmax(total_mw))]
    day, span = next((k, day) for k, day in enumerate(calendar.days) if minute < day.end_minute)
    start = minute - (minute - span.start_minute) % span.period_minutes
    return day, span.replace(start_minute=start, periods=1)


def _format_time(system: System, span: Span, t: int = 0) -> str:
    return f"{system.calendar.time(span.starts[t]):%Y-%m-%d %H:%M} UTC"


def _feeder_problems(system: System, dso: DsoSystem) -> list[Problem]:
    """List why a feeder cannot work on the days of its highest and lowest load, each kind once."""
    own_mw = load_mw(system, [dso.demand])
    problems: dict[str, Problem] = {}
    for day in dict.fromkeys(_peak_period(system, sign * own_mw)[0] for sign in (1, -1)):
        problems = _problems_of_day(system, dso, day) | problems
    return list(problems.values())


def _problems_of_day(system: System, dso: DsoSystem, day: int) -> dict[str, Problem]:
    """Say, by kind, why a feeder must shed load, spill or break a limit at a price of 0."""
    alone = system.replace(dsos=[dso])
    own = planned_round(alone, day).dsos[dso.name]
    span = system.calendar.days[day]
    problems = {}
    try:
        schedule = DsoMarket(own, system.rules).clear(energy_prices(0, span.periods, system.rules))
    except InfeasibleError:
        peak = int(np.sum(own.load_mw, axis=0).argmax())
        state = _describe_ac_state(own, peak)
        problems["infeasible"] = Problem(
            dso.name,
            "infeasible",
            f"{dso.name} cannot keep its limits even by shedding load. {state}",
            "Check its voltage band and transformer, and the min_mw of its flexible loads.",
        )
        return problems
    if shed := _largest_event(schedule.incidents, "shed_load"):
        when = _format_time(system, span, shed.period)
        limits = _binding_limits(dso.feeder.network, schedule.incidents, shed.period)
        state = _describe_ac_state(own, shed.period)
        load = "its load" if shed.subject == "feeder" else f"the load or min_mw at {shed.subject}"
        problems["shed_load"] = Problem(
            dso.name,
            "shed_load",
            f"{dso.name} must shed {shed.amount:.3g} MW at {when}, held by {limits}. {state}",
            f"Lower {load}, add resources, raise a rating, or raise head_vm_pu.",
        )
    if surplus := _largest_event(schedule.incidents, "surplus"):
        when = _format_time(system, span, surplus.period)
        limits = _binding_limits(dso.feeder.network, schedule.incidents, surplus.period)
        problems["surplus"] = Problem(
            dso.name,
            "surplus",
            f"{dso.name} has a surplus of {surplus.amount:.3g} MW at {surplus.subject} at {when}, "
            f"held by {limits}.",
            "Lower its generators' min_mw, make its plants curtailable, or raise that limit.",
        )
    return problems


def _describe_ac_state(dso: DsoRound, t: int) -> str:
    """Say in a sentence which AC limits the feeder's load alone violates in period `t`."""
    network = dso.feeder.network
    drawn_mva = np.add(dso.load_mw, np.multiply(1j, dso.load_mvar))[:, t]
    opening = f"At its own load of {drawn_mva.real.sum():.3g} MW"
    flow = FeederPowerFlow(dso.feeder).flow(drawn_mva)
    if flow is None:
        return f"{opening}, the AC power flow has no solution."
    vm_pu = np.array(flow.vm_pu, dtype=float)
    found = []
    violation_pu = [
        max(bus.min_vm_pu - vm, vm - bus.max_vm_pu)
        for bus, vm in zip(network.buses, vm_pu, strict=True)
    ]
    n = int(np.nanargmax(violation_pu))
    if violation_pu[n] > 0:
        bus = network.buses[n]
        limits = f"{bus.min_vm_pu:g} to {bus.max_vm_pu:g}"
        found.append(
            f"the voltage at bus {bus.name} is {vm_pu[n]:.3f} pu, outside its band of {limits}"
        )
    loading = [percent or 0 for percent in flow.loading_percent]
    if max(loading, default=0) > 100:
        found.append(
            f"branch {network.branches[int(np.argmax(loading))].name} is at {max(loading):.0f} %"
        )
    connection_mw = dso.feeder.connection_mw
    if connection_mw is not None and drawn_mva.real.sum() > connection_mw:
        found.append(f"connection_mw is only {connection_mw:g}")
    return f"{opening}, {' and '.join(found) or 'it is within its limits'}."


def _system_problems(system: System) -> Iterator[Problem]:
    """Yield what the common market cannot supply, carry or absorb at the peak of net load."""
    day, span = _peak_period(system, net_load_mw(system))
    peak = _with_ready_stores(planned_round(system, day, span))
    schedule = clear_common_market(peak.tso, peak.dsos, peak.rules, whole_units=False).tso
    rounds: list[TsoRound | DsoRound] = [peak.tso, *peak.dsos.values()]
    # A resource whose largest injection is negative must consume that much.
    upper_mw = [r.injection_range_mw(0)[1] for area in rounds for r in area.resources()]
    peak_mw = sum(np.sum(area.load_mw) for area in rounds) - sum(min(mw, 0) for mw in upper_mw)
    supply_mw = sum(max(mw, 0) for mw in upper_mw)
    when = _format_time(system, span)
    if peak_mw > supply_mw + 1e-6:
        yield Problem(
            TSO,
            "supply",
            f"the peak load of {peak_mw:.4g} MW at {when} is above all supply, which is "
            f"{supply_mw:.4g} MW.",
            "Lower load.peak_mw, or add generators.",
        )
    elif _largest_event(schedule.incidents, "shed_load"):
        shed_mw = sum(i.amount or 0 for i in schedule.incidents if i.kind == "shed_load")
        limits = _binding_limits(system.tso.network, schedule.incidents, 0)
        yield Problem(
            TSO,
            "shed_load",
            f"at {when} the grid cannot carry {shed_mw:.3g} MW of the load, held by {limits}.",
            "Raise ratings, lower the load, or move a DSO.",
        )
    if surplus := _largest_event(schedule.incidents, "surplus"):
        names = [i.subject for i in schedule.incidents if i.kind == "limit_binds"]
        held = f", held by {describe_limits(system.tso.network, names)}" if names else ""
        yield Problem(
            TSO,
            "surplus",
            f"even at the peak, at {when}, {surplus.amount:.3g} MW that must be generated cannot "
            f"be absorbed at {surplus.subject}{held}.",
            "Lower min_mw, allow commitment, make plants curtailable, or raise a rating.",
        )


def _with_ready_stores(peak: Round) -> Round:
    def ready(area: Any, stores: list[Any]) -> Any:
        states = [StorageState.priced(store, ready_mwh(store), {}) for store in stores]
        return area.replace(storage_states=states)

    dsos = {name: ready(dso, dso.feeder.storage) for name, dso in peak.dsos.items()}
    return Round(ready(peak.tso, peak.tso.storage), dsos, peak.rules)


def _largest_event(incidents: list[MarketEvent], kind: str) -> MarketEvent | None:
    return max((i for i in incidents if i.kind == kind), key=lambda i: i.amount or 0, default=None)


def _binding_limits(network: Network, incidents: list[MarketEvent], t: int) -> str:
    names = [i.subject for i in incidents if i.kind == "limit_binds" and i.period == t]
    return describe_limits(network, names) or "the limits of its feeders"
