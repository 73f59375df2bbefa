"""Runs the AC power flow on each pass of a round, and says whether it must be cleared again."""

import numpy as np

from market.data.network import Island
from market.data.results import MarketEvent
from market.logs import get_logger
from scenarios.system import TSO, DsoSystem, TsoSystem
from simulators.ac_check.regulators import Regulators
from simulators.ac_check.violations import CorrectionLoop, Flows, tap_limits
from simulators.ac_check.voltage_control import VoltageControl
from simulators.powerflow import AreaFlow, CoupledPowerFlow, DivergenceError
from simulators.signals import Check, FlowResult, Imbalance, Injections, Pass

_log = get_logger(__name__)


class AcChecker:
    """The AC feasibility check of a run's rounds, over the transmission grid and all feeders.

    `networks` has each operator's grid without outages, the TSO's first.
    """

    def __init__(self, tso: TsoSystem, dsos: list[DsoSystem], correction_limit: int) -> None:
        self._tso = tso
        self._correction_limit = correction_limit
        self.networks = {TSO: tso.network, **{dso.name: dso.feeder.network for dso in dsos}}
        self._cached_power_flow: tuple[object, CoupledPowerFlow] | None = None
        self._loop: CorrectionLoop | None = None

    def check(
        self, injections: dict[str, Injections]
    ) -> tuple[dict[str, Check], FlowResult | None]:
        """Check one pass, given every operator's injections.

        Return each operator's `Check`, and the round's result if this pass is its last.
        """
        gate = injections[TSO].gate
        flows: list[Flows | None] = []
        incidents: dict[str, list[MarketEvent]] = {name: [] for name in self.networks}
        for t in range(gate.span.periods):
            try:
                flow, events = self._solve(injections, t)
            except DivergenceError as error:
                flows.append(None)
                diverged = MarketEvent(period=t, kind="power_flow_diverged", subject="grid")
                incidents[str(error)].append(diverged)
                continue
            flows.append(flow)
            incidents[TSO] += events

        loop = self._loop or CorrectionLoop(gate, self.networks, self._correction_limit)
        checks = loop.judge(flows, injections)
        self._loop = loop if checks[TSO].again else None
        _log_pass(loop.passes, again=checks[TSO].again)
        if checks[TSO].again:
            return checks, None
        areas = {}
        if gate.market == "balancing":
            incidents = {name: loop.violations[name] + own for name, own in incidents.items()}
            areas = {name: check.flows[0] for name, check in checks.items() if check.flows[0]}
            for name, area in areas.items():
                incidents[name] += tap_limits(self.networks[name], area)
            if imbalances := _metered(injections, areas):
                for name, check in checks.items():
                    known = imbalances if name == TSO else {name: imbalances[name]}
                    checks[name] = check.replace(imbalances=known)
        return checks, FlowResult(gate=gate, areas=areas, incidents=incidents, passes=loop.passes)

    def _solve(self, injections: dict[str, Injections], t: int) -> tuple[Flows, list[MarketEvent]]:
        """Solve period `t` under voltage control. Also return the TSO's events."""
        own = injections[TSO]
        regulators = Regulators(self._tso, [on[t] for on in own.running], own.plants_out_in(t))
        injected_mva = {
            name: np.array(own.mw[t]) + 1j * np.array(own.mvar[t])
            for name, own in injections.items()
        }
        control = VoltageControl(
            self._power_flow_in(injections, t), injected_mva, regulators, self._tso.voltage_controls
        )
        state = control.settle()
        flow = state.flow.replace(resource_mvar=regulators.shares_mvar(state.flow))
        return {**state.flows, TSO: flow}, control.events(state, t)

    def _power_flow_in(self, injections: dict[str, Injections], t: int) -> CoupledPowerFlow:
        """Return the power flow of the grids in period `t`."""
        branches_out = {name: own.branches_out_in(t) for name, own in injections.items()}
        islands = {name: own.islands[t] for name, own in injections.items() if t in own.islands}
        if TSO in islands:
            running = [on[t] for on in injections[TSO].running]
            islands[TSO] = [self._at_running_unit(island, running) for island in islands[TSO]]
        key = branches_out, islands
        if self._cached_power_flow is None or self._cached_power_flow[0] != key:
            grids = {
                name: grid.without(branches_out[name]).replace(islands=islands.get(name))
                for name, grid in self.networks.items()
            }
            power_flow = CoupledPowerFlow(grids.pop(TSO), grids, self._tso.dso_buses)
            self._cached_power_flow = key, power_flow
        return self._cached_power_flow[1]

    def _at_running_unit(self, island: Island, running: list[bool]) -> Island:
        """Move a transmission island's slack to its largest running unit, if it has any."""
        units = [
            (unit.max_mw, self._tso.network.buses[unit.bus].name, unit.bus)
            for unit, on in zip(self._tso.units, running, strict=True)
            if on and unit.bus in island.buses
        ]
        return island.replace(slack=max(units)[-1]) if units else island


def _log_pass(passes: list[Pass], *, again: bool) -> None:
    latest = passes[-1]
    _log.debug(
        "AC check %d: worst overload %.2f %%, worst voltage excess %.4f pu, diverged %d; %s",
        len(passes),
        latest.overload_percent,
        latest.voltage_excess_pu,
        latest.diverged_periods,
        "repeated" if again else "accepted",
    )


def _metered(injections: dict[str, Injections], areas: dict[str, AreaFlow]) -> dict[str, Imbalance]:
    """Return every operator's imbalance, or nobody's if one of them cannot be measured."""
    prices = injections[TSO].imbalance_prices
    imbalances = {}
    for name, flow in areas.items():
        bought_mw = injections[name].bought_loss_mw
        if bought_mw is None or name not in prices:
            return {}
        imbalances[name] = Imbalance.metered(
            flow, bought_mw, prices[name], injections[name].island_loss_mw
        )
    return imbalances
