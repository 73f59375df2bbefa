"""A stored run's troubled periods, rebuilt from its tables for an optimal power flow."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from benchmarks.optimal_power_flow import Control, Problem, Regulator
from market.data.network import Network
from scenarios.calendar import Span
from scenarios.errors import InputError
from scenarios.loading import build_scenario
from scenarios.system import TSO, System
from tso_dso_cosim.results.run import SCENARIO, Run

LOSSES = "shed_load", "unserved", "surplus"
VIOLATIONS = "overload", "voltage_violation", "power_flow_diverged", "reactive_shortfall"

_Key = tuple[str, Any]
"""An operator, and one of its buses or the name of one of its elements."""


@dataclass(frozen=True)
class Freedom:
    """What a dispatch may do. By default, it is all that the equipment allows in one period."""

    running: frozenset[str]
    """The TSO's units that are on."""
    free_setpoints: bool = False
    stored_energy: bool = False
    """Whether a store gives no more than it held."""
    ramps: bool = False
    stores_as_run: bool = False
    pro_rata: bool = False
    """Whether each part of a feeder sheds the same share at every bus."""
    at_least_cost: bool = False


@dataclass(frozen=True)
class UnitHistory:
    """How a unit entered a period."""

    on: bool
    output_mw: float
    since: pd.Timestamp | None


class Period:
    """One balancing period, with all the grids joined into one.

    Attributes:
        events: Its rows of the kinds in `LOSSES` and `VIOLATIONS`.
        out: The elements that have failed.
        dead_mw: The load at buses that have no path to a generator or a store in service.
        units: The TSO's units that are in service, by name.
        running: Those of them that the run had on.
    """

    def __init__(
        self,
        system: System,
        dispatch: pd.DataFrame,
        events: pd.DataFrame,
        out: frozenset[_Key],
        history: dict[str, UnitHistory],
    ) -> None:
        self._system = system
        self._history = history
        self._rows = {(row.operator, row.resource): row for row in dispatch.itertuples()}
        self._areas = {TSO: system.tso, **{dso.name: dso for dso in system.dsos}}
        self._holders = {TSO: system.tso, **{dso.name: dso.feeder for dso in system.dsos}}
        self.events = events
        self.out = out
        self.value_of_lost_load = system.rules.value_of_lost_load
        self.time = dispatch.time.iloc[0]
        self.hours = dispatch.minutes.iloc[0] / 60
        step = system.calendar.balancing_minutes
        minute = int((self.time - system.calendar.start).total_seconds()) // 60
        self._span = Span(start_minute=minute // step * step, period_minutes=step, periods=1)
        self._cleared_h = (self._span.end_minute - minute) / 60
        self._join_grids()
        self._add_loads()
        self.units = {unit.name: unit for _, unit in self._in_service("units")}
        self.running = frozenset(name for name in self.units if self._rows[TSO, name].on)

    @property
    def lost_mw(self) -> float:
        """The run's shed load and surplus, with the load at dead buses."""
        return float(self.events.amount[self.events.kind.isin(LOSSES)].sum())

    def bound_units(self) -> frozenset[str]:
        """Name the units that a minimum time or a notice keeps as they were in the run."""
        bound = set()
        for name, unit in self.units.items():
            before = self._history.get(name)
            if before and before.on == (name in self.running):
                least = pd.Timedelta(hours=unit.min_up_h if before.on else unit.min_down_h)
                too_soon = before.since is not None and self.time < before.since + least
                if too_soon or (unit.start_notice_h and not before.on):
                    bound.add(name)
        return frozenset(bound)

    def problem(self, freedom: Freedom) -> Problem:
        """State the period as an optimal power flow of its live buses."""
        controls = [*self._resources(freedom), *self._shedding(freedom)]
        net_mw = {}
        for dso in self._system.dsos:
            if limit_mw := dso.feeder.connection_mw:
                load_mw = sum(mva.real for key, mva in self._loads.items() if key[0] == dso.name)
                net_mw[dso.name] = load_mw - limit_mw, load_mw + limit_mw
        load_mva = np.zeros(len(self._network.buses), dtype=complex)
        np.add.at(load_mva, [self._place[key] for key in self._loads], list(self._loads.values()))
        return Problem(
            self._network,
            load_mva,
            controls,
            self._regulators(freedom),
            {name: mw for name, mw in net_mw.items() if any(c.operator == name for c in controls)},
            self.value_of_lost_load if freedom.at_least_cost else None,
        )

    def _join_grids(self) -> None:
        """Find the live buses by graph search, and join them into one network."""
        networks = self._system.timeline.networks
        node = {(name, n): (name, n) for name in networks for n in range(len(networks[name].buses))}
        for name, bus in self._system.tso.dso_buses.items():
            node[name, networks[name].root] = TSO, bus
        graph = nx.MultiGraph()
        graph.add_nodes_from(node.values())
        branches = [
            (node[name, branch.from_bus], node[name, branch.to_bus], branch)
            for name, network in networks.items()
            for branch in network.branches
            if branch.in_service and (name, f"branch {branch.name}") not in self.out
        ]
        graph.add_edges_from((start, end) for start, end, _ in branches)
        live = set()
        for name, holder in self._holders.items():
            for source in (*(holder.units if name == TSO else holder.generators), *holder.storage):
                if (name, source.name) not in self.out and source.max_mw:
                    live |= nx.node_connected_component(graph, node[name, source.bus])
        index = {key: k for k, key in enumerate(key for key in graph if key in live)}
        self._place = {key: index[joined] for key, joined in node.items() if joined in live}
        self._network = Network(
            buses=[networks[name].buses[n] for name, n in index],
            branches=[
                branch.replace(from_bus=index[start], to_bus=index[end])
                for start, end, branch in branches
                if start in live
            ],
        )

    def _add_loads(self) -> None:
        """Take each bus's load from the scenario, scaled to the total that the run recorded."""
        self._loads: dict[_Key, complex] = {}
        self.dead_mw = 0.0
        for name, area in self._areas.items():
            mva = area.demand.mva(self._span)[:, 0]
            mva *= -self._rows[name, "load"].p_mw / (mva.real.sum() or 1)
            for n in np.flatnonzero(mva).tolist():
                if (name, n) in self._place:
                    self._loads[name, n] = mva[n]
                else:
                    self.dead_mw += max(mva[n].real, 0)

    def _in_service(self, field: str) -> Iterator[tuple[str, Any]]:
        """Yield each operator's resources of one kind that have not failed, at live buses."""
        for name, holder in self._holders.items():
            for resource in getattr(holder, field, None) or getattr(self._areas[name], field, []):
                if (name, resource.name) not in self.out and (name, resource.bus) in self._place:
                    yield name, resource

    def _resources(self, freedom: Freedom) -> Iterator[Control]:
        """Yield the resources' controls. What one must draw or inject may be lost instead."""
        for name, resource, low, high in self._ranges_mw(freedom):
            bus = self._place[name, resource.bus]
            yield Control(
                {bus: 1},
                low,
                high,
                cost_per_mwh=getattr(resource, "cost_per_mwh", 0)
                + getattr(resource, "benefit_per_mwh", 0),
                quadratic_cost=getattr(resource, "quadratic_cost", 0),
                operator=name,
            )
            if low > 0 or high < 0:
                yield Control({bus: -np.sign(low)}, 0, max(low, -high), lost=1, operator=name)
            if mvar := getattr(resource, "max_mvar", 0):
                yield Control({bus: 1j}, -mvar, mvar)
        for name, area in self._areas.items():
            for farm, bus in area.farm_buses.items():
                if (name, bus) in self._place:
                    available_mw = self._rows[name, farm].available_mw
                    yield Control({self._place[name, bus]: 1}, 0, available_mw, operator=name)

    def _ranges_mw(self, freedom: Freedom) -> Iterator[tuple[str, Any, float, float]]:
        for name in sorted(freedom.running):
            unit = self.units[name]
            before = self._history.get(name)
            limits_mw = unit.min_mw, unit.max_mw
            if freedom.ramps and before and before.on:
                steps_mw = np.array([d * unit.ramp_mw(d, self._cleared_h) for d in (-1, 1)])
                limits_mw = np.clip(before.output_mw + steps_mw, *limits_mw)
            yield TSO, unit, *limits_mw
        for field in ("generators", "flexible_loads"):
            for name, resource in self._in_service(field):
                yield name, resource, *resource.injection_range_mw(0)
        for name, plant in self._in_service("plants"):
            yield name, plant, 0, self._rows[name, plant.name].available_mw
        for name, store in self._in_service("storage"):
            row = self._rows[name, store.name]
            limits_mw = -store.max_mw, store.max_mw
            if freedom.stores_as_run:
                limits_mw = row.p_mw, row.p_mw
            elif freedom.stored_energy:
                giving = store.discharge_efficiency
                taking = store.charge_efficiency
                used_mw = row.p_mw / giving if row.p_mw > 0 else row.p_mw * taking
                held_mwh = row.stored_mwh + self.hours * used_mw
                reach_mwh = np.array([(held_mwh - store.capacity_mwh) / taking, held_mwh * giving])
                limits_mw = np.clip(reach_mwh / self._cleared_h, *limits_mw)
            yield name, store, *limits_mw

    def _shedding(self, freedom: Freedom) -> Iterator[Control]:
        """Yield a control for each group of loads that is shed together, at its power factor."""
        part_of = {bus: k for k, part in enumerate(self._network.parts()) for bus in part}
        groups: dict[tuple[str, int], dict[int, complex]] = defaultdict(dict)
        for (name, n), mva in self._loads.items():
            bus = self._place[name, n]
            if mva.real > 0:
                groups[name, part_of[bus] if freedom.pro_rata and name != TSO else n][bus] = mva
        for (name, _), loads in groups.items():
            total_mw = sum(loads.values()).real
            injects = {bus: mva / total_mw for bus, mva in loads.items()}
            yield Control(injects, 0, total_mw, lost=1, operator=name)

    def _regulators(self, freedom: Freedom) -> list[Regulator]:
        """List the running units. In an island without one, its largest source holds 1 pu."""
        tso = self._system.tso
        regulators: dict[int, Regulator] = {}
        for unit, (low, high) in zip(tso.units, tso.limits_mvar, strict=True):
            if unit.name in freedom.running:
                bus = self._place[TSO, unit.bus]
                so_far = regulators.get(bus, Regulator(bus, 0, 0, None))
                regulators[bus] = Regulator(
                    bus,
                    so_far.min_mvar + (-np.inf if low is None else low),
                    so_far.max_mvar + (np.inf if high is None else high),
                    tso.setpoints_pu.get(unit.bus, 1.0),
                )
        sources = [
            self._place[name, source.bus]
            for field in ("generators", "storage")
            for name, source in sorted(self._in_service(field), key=lambda pair: -pair[1].max_mw)
        ]
        for part in self._network.parts():
            if regulators.keys().isdisjoint(part):
                bus = next((bus for bus in sources if bus in part), part[0])
                regulators[bus] = Regulator(bus, -np.inf, np.inf, 1.0)
        if freedom.free_setpoints:
            return [replace(regulator, setpoint_pu=None) for regulator in regulators.values()]
        return list(regulators.values())


def troubled_periods(done: Run) -> Iterator[Period]:
    """Yield each balancing period of a run's finished days that loses load or breaks a limit."""
    system = build_scenario(done.folder / SCENARIO).system
    if any(event.what.load for event in system.timeline.scheduled):
        raise InputError(f"{done.folder}: a run with load steps cannot be traced.")
    events = done.table("events")
    changes = events[events.kind.isin(["outage", "repair"])]
    troubles = events[events.kind.isin(LOSSES + VIOLATIONS) & (events.market == "balancing")]
    by_time = dict(list(troubles.groupby("time")))
    history: dict[str, UnitHistory] = {}
    for day in range(done.finished_days):
        delivered = done.table("dispatch", day).query("market == 'balancing'")
        for time, dispatch in delivered.groupby("time"):
            if time in by_time:
                failures: Counter[_Key] = Counter()
                for row in changes[changes.time <= time].itertuples():
                    failures[row.operator, row.subject] += 1 if row.kind == "outage" else -1
                yield Period(system, dispatch, by_time[time], frozenset(+failures), dict(history))
            for row in dispatch[dispatch.on.notna()].itertuples():
                before = history.get(row.resource, UnitHistory(row.on, 0, None))
                since = before.since if before.on == row.on else time
                history[row.resource] = UnitHistory(row.on, row.p_mw, since)
