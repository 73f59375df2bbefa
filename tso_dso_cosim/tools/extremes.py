"""Runs the whole system in AC at the extremes of its load, and says what goes wrong there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from market.data.limit_names import voltage_name
from market.data.network import Network
from market.data.results import MarketEvent
from scenarios.grids.adapting import merge_slacks
from scenarios.grids.grid import GridData
from scenarios.loading import BuiltScenario
from scenarios.system import TSO, System
from simulators.snapshot import Delivered, deliver_day, deliver_moment
from tso_dso_cosim.results.limit_advice import (
    describe_excess,
    describe_limits,
    remedy_for,
)
from tso_dso_cosim.tools.market_problems import Problem, load_mw, net_load_mw
from tso_dso_cosim.tools.own_power_flow import own_power_flow

SMALL_BUSES = 250
_MAX_EXTREMES = 8
_MAX_NAMED = 6
_SAME_MW = 6
"""The decimals to which two moments' loads must agree for only one of them to be tried."""
_WEIGHTS = {
    "power_flow_diverged": 1e6,
    "shed_load": 10.0,
    "surplus": 10.0,
    "reactive_shortfall": 1.0,
    "voltage_violation": 1e3,
    "tap_limit": 1e3,
    "overload": 1.0,
}
"""The kinds of event that make a moment unclean, each with the weight of its excess."""


@dataclass(frozen=True)
class Moment:
    """What happened to one operator at one extreme."""

    operator: str
    network: Network
    time: datetime
    delivered: Delivered

    def of_kind(self, *kinds: str) -> list[MarketEvent]:
        """List the events of these kinds, the worst first."""
        events = [event for event in self.delivered.events[self.operator] if event.kind in kinds]
        return sorted(events, key=self.excess, reverse=True)

    def total(self, kind: str) -> float:
        """Sum the amounts of the events of one kind."""
        return sum(event.amount or 0 for event in self.of_kind(kind))

    @property
    def binding(self) -> list[str]:
        """The names of the limits that bind in its market."""
        return [event.subject for event in self.of_kind("limit_binds")]

    @property
    def badness(self) -> float:
        """A figure that is 0 if nothing went wrong, and falls as the troubles are eased."""
        return sum(_WEIGHTS[event.kind] * self.excess(event) for event in self.of_kind(*_WEIGHTS))

    def excess(self, event: MarketEvent) -> float:
        """Return how far an event is beyond its limit, in the unit of its amount."""
        amount = 1.0 if event.amount is None else event.amount
        if event.kind == "voltage_violation":
            bus = next(bus for bus in self.network.buses if voltage_name(bus) == event.subject)
            return max(bus.min_vm_pu - amount, amount - bus.max_vm_pu)
        if event.kind == "tap_limit" and self.network.tap_changer:
            return abs(amount - self.network.tap_changer.vm_pu)
        return amount - 100 if event.kind == "overload" else amount


def troubled_moments(system: System) -> list[Moment]:
    """List each operator's extremes that are not clean, the worst first."""
    return _troubled(system, [deliver_moment(system, step) for step in _extreme_steps(system)])


def troubled_hours(system: System) -> list[Moment]:
    """Do the same for the hours of the heaviest day, unless that adds nothing or takes too long.

    Only a day shows what ramps, starts and the size of stores do.
    """
    if not is_small(system) or is_steady(system):
        return []
    minute = system.calendar.whole.starts[int(np.argmax(net_load_mw(system)))]
    return _troubled(system, deliver_day(system, system.calendar.planned_period(minute)[0]))


def is_small(system: System) -> bool:
    """Say whether a day of the system is quick enough to be part of a check."""
    return sum(len(network.buses) for network in system.networks.values()) <= SMALL_BUSES


def is_steady(system: System) -> bool:
    """Say whether every hour is like every other, and has no store to draw on."""
    stores = [*system.tso.storage, *(s for dso in system.dsos for s in dso.feeder.storage)]
    return not stores and len(_extreme_steps(system)) == 1


def _extreme_steps(system: System) -> list[int]:
    """List the periods of the highest load, and of the highest and the lowest net of renewables.

    The net load is the system's and that of the DSOs together, and for the first few each one's.
    """
    net_mw = net_load_mw(system)
    gross_mw = load_mw(system, [area.demand for area in (system.tso, *system.dsos)])
    groups = [system.dsos, *([dso] for dso in system.dsos)]
    below_mw = [net_load_mw(system, dsos) + 0 * net_mw for dsos in groups]
    steps = [np.argmax(gross_mw)]
    steps += [find(mw) for mw in (net_mw, *below_mw) for find in (np.argmax, np.argmin)]
    levels = np.round([gross_mw, net_mw, *below_mw], _SAME_MW)
    return list({tuple(levels[:, step]): int(step) for step in steps}.values())[:_MAX_EXTREMES]


def _troubled(system: System, delivered: list[Delivered]) -> list[Moment]:
    moments = [
        Moment(name, network, system.calendar.time(one.minute), one)
        for one in map(_blamed, delivered)
        for name, network in system.networks.items()
    ]
    return sorted((m for m in moments if m.badness), key=lambda moment: -moment.badness)


def _blamed(delivered: Delivered) -> Delivered:
    """Count a DSO's shed load or surplus as the TSO's, unless a limit of its own binds."""
    events = {name: list(own) for name, own in delivered.events.items()}
    for name, own in delivered.events.items():
        if name != TSO and not any(event.kind == "limit_binds" for event in own):
            passed = [event for event in own if event.kind in ("shed_load", "surplus")]
            events[name] = [event for event in own if event not in passed]
            events[TSO] += [event.replace(subject=name) for event in passed]
    return replace(delivered, events=events)


def setpoints_outside_band(system: System) -> dict[int, float]:
    """Return the voltage that generators are to hold, at each bus whose band does not allow it.

    There are none under voltage control, which moves them into the band.
    """
    tso = system.tso
    outside: dict[int, float] = {}
    if tso.voltage_controls is not None:
        return outside
    for unit, (min_mvar, max_mvar) in zip(tso.units, tso.limits_mvar, strict=True):
        bus = tso.network.buses[unit.bus]
        vm_pu = tso.setpoints_pu.get(unit.bus, 1.0)
        if (min_mvar is None or min_mvar != max_mvar) and tso.network.branches:
            outside |= {} if bus.min_vm_pu <= vm_pu <= bus.max_vm_pu else {unit.bus: vm_pu}
    return dict(sorted(outside.items()))


def ac_problems(loaded: BuiltScenario, moments: list[Moment]) -> list[Problem]:
    """Describe any setpoints outside their band, and each operator's worst trouble of each kind."""
    system = loaded.system
    problems = {}
    if outside := setpoints_outside_band(system):
        buses = system.tso.network.buses
        named = [
            f"{vm_pu:g} pu at bus {buses[n].name} ({buses[n].min_vm_pu:g} to "
            f"{buses[n].max_vm_pu:g})"
            for n, vm_pu in outside.items()
        ]
        more = f" and {len(named) - _MAX_NAMED} more" if len(named) > _MAX_NAMED else ""
        cause = (
            f"generators' setpoints lie outside the band: {', '.join(named[:_MAX_NAMED])}{more}."
        )
        remedy = "Set generator_vm_pu, or widen the band with min_vm_pu and max_vm_pu."
        problems[TSO, "setpoint"] = Problem(TSO, "setpoint", cause, remedy)
    explained = {voltage_name(system.tso.network.buses[n]) for n in outside}
    for moment in moments:
        grid = loaded.areas[TSO][1] if moment.operator == TSO else None
        for problem in _problems_of(moment, grid, explained if grid else set()):
            problems.setdefault((problem.operator, problem.kind), problem)
    return sorted(problems.values(), key=lambda problem: problem.operator != TSO)


def _problems_of(moment: Moment, grid: GridData | None, explained: set[str]) -> Iterator[Problem]:
    """Describe the worst event of each kind, unless its limit is `explained` by a setpoint."""
    network = moment.network
    who = "the TSO" if moment.operator == TSO else moment.operator
    for kind in _WEIGHTS:
        events = moment.of_kind(kind)
        if not events or events[0].subject in explained:
            continue
        worst = events[0]
        limits = [worst.subject]
        if kind == "power_flow_diverged":
            what = f"the grid of {who} has no solution"
        elif kind == "reactive_shortfall":
            what = f"the running generators lack {worst.amount:.3g} Mvar"
        elif kind in ("shed_load", "surplus"):
            limits = moment.binding
            does = "sheds" if kind == "shed_load" else "has a surplus of"
            what = f"{who} {does} {moment.total(kind):.3g} MW"
            what += "" if worst.subject == "feeder" else f", most of it at {worst.subject}"
            what += f", held by {describe_limits(network, limits)}" if limits else ""
        else:
            what = describe_excess(network, kind, worst.subject, worst.amount or 0)
            what += f", and {len(events) - 1} more are beyond theirs" if len(events) > 1 else ""
        remedy = remedy_for(network, kind, limits, is_tso=moment.operator == TSO)
        cause = f"in AC at {moment.time:%Y-%m-%d %H:%M} UTC, {what}."
        if grid and kind == "voltage_violation":
            cause += _fault_in_source(grid, worst.subject)
        yield Problem(moment.operator, kind, cause, f"Try {remedy}.")


def _fault_in_source(grid: GridData, limit: str) -> str:
    """Say so if this voltage is outside its band in the power flow of the grid's source too."""
    flow = own_power_flow(merge_slacks(grid)) if grid.setpoints_pu else None
    if flow is None:
        return ""
    for bus, vm_pu in zip(merge_slacks(grid).network.buses, flow.vm_pu, strict=True):
        if voltage_name(bus) == limit and vm_pu and not bus.min_vm_pu <= vm_pu <= bus.max_vm_pu:
            return f" The grid's own power flow has {vm_pu:.3f} pu there, so check its data too."
    return ""
