"""The grid simulator: an AC power flow on each balancing round's dispatch."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market.network import Network
from market.outcomes import Incident, Schedule
from scenarios.system import TSO, Demand, DsoSystem, TsoSystem
from simulators.base import Inputs, Simulator, received, sent
from simulators.powerflow import AreaFlow, DivergenceError, Hierarchy
from simulators.powerflow.branches import Phasors
from simulators.signals import DsoResult, FlowResult, TsoResult

_VOLTAGE_MARGIN_PU = 1e-4
_MOST_LOADING_PERCENT = 100.01


class Grid(Simulator):
    model, parameters, attributes = "Grid", ["tso", "dsos"], ["tso_results", "dso_results", "flows"]

    def set_up(self, **parameters: Any) -> None:
        self._tso = tso = TsoSystem.model_validate(parameters["tso"])
        dsos = [DsoSystem.model_validate(dso) for dso in parameters["dsos"]]
        feeders = {dso.name: dso.feeder.network for dso in dsos}
        self._networks = {TSO: tso.network, **feeders}
        self._demands = {TSO: tso.demand, **{dso.name: dso.demand for dso in dsos}}
        self._hierarchy = Hierarchy(tso.network, feeders, tso.dso_buses)

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        dsos = received(inputs, "dso_results", DsoResult)
        rounds = received(inputs, "tso_results", TsoResult)
        return sent(flows=[self._flow(r, dsos) for r in rounds if r.gate.market == "balancing"])

    def _flow(self, result: TsoResult, dsos: list[DsoResult]) -> FlowResult:
        gate, tso = result.gate, self._tso
        schedules: dict[str, Schedule] = {d.name: d.schedule for d in dsos if d.gate == gate}
        schedules[TSO] = result.schedule
        injected = {name: _injected_mva(s, self._demands[name]) for name, s in schedules.items()}
        injected[TSO] -= 1j * _transmission_mvar(result, tso.demand)
        running = [
            unit.bus
            for unit, (on,) in zip(tso.units, result.schedule.commitment, strict=True)
            if on
        ]
        setpoints = {bus: tso.setpoints_pu.get(bus, 1.0) for bus in [tso.network.root, *running]}
        try:
            areas = self._hierarchy.solve(injected, setpoints)
        except DivergenceError as error:
            failed = Incident(period=0, kind="power_flow_diverged", subject="grid")
            return FlowResult(gate=gate, areas={}, incidents={str(error): [failed]})
        incidents = {n: list(_violations(self._networks[n], flow)) for n, flow in areas.items()}
        return FlowResult(gate=gate, areas=areas, incidents=incidents)


def _injected_mva(schedule: Schedule, demand: Demand) -> Phasors:
    """A feeder's inflexible load, and what is shed of it, is spread like the grid's own loads."""
    shares = np.array(demand.mw_shares) + 1j * np.array(demand.mvar_shares)
    injected = np.zeros(len(shares), dtype=complex)
    for entry in schedule.dispatch:
        if entry.bus is None:
            injected += entry.p_mw[0] * shares
        else:
            injected[entry.bus] += complex(entry.p_mw[0], entry.q_mvar[0] if entry.q_mvar else 0)
    return injected


def _transmission_mvar(result: TsoResult, demand: Demand) -> NDArray[np.float64]:
    """The reactive load, which the TSO's market ignores. It is shed with the active load."""
    load_mw, load_mvar = (np.ravel(by_bus) for by_bus in demand.over(result.gate.span))
    for shed in result.schedule.of_kind("shed_load"):
        if load_mw[shed.bus] > 0:
            load_mvar[shed.bus] *= max(0.0, 1 - shed.p_mw[0] / float(load_mw[shed.bus]))
    return load_mvar


def _violations(network: Network, flow: AreaFlow) -> Iterator[Incident]:
    for bus, vm_pu in zip(network.buses, flow.vm_pu, strict=True):
        if not bus.min_vm_pu - _VOLTAGE_MARGIN_PU <= vm_pu <= bus.max_vm_pu + _VOLTAGE_MARGIN_PU:
            yield Incident(
                period=0, kind="voltage_violation", subject=f"bus {bus.name}", amount=vm_pu
            )
    for branch, percent in zip(network.branches, flow.loading_percent, strict=True):
        if percent is not None and percent > _MOST_LOADING_PERCENT:
            yield Incident(
                period=0, kind="overload", subject=f"branch {branch.name}", amount=percent
            )
