"""The AC power flow of one feeder on its own, at the voltage that its market assumes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from market.data.network import Bus, Network
from market.rounds import DsoRound, Feeder, LimitTightening
from scenarios.system import TSO
from simulators.ac_check.corrections import limit_tightenings
from simulators.ac_check.violations import exceeds_tolerance, violations_in
from simulators.powerflow import AreaFlow, CoupledPowerFlow, DivergenceError
from simulators.powerflow.admittance import Phasors


@dataclass(frozen=True)
class AcResult:
    """The AC check of one feeder's dispatch in one period."""

    period: int
    drawn_mva: Phasors
    """The net consumption at each bus."""
    flow: AreaFlow | None
    """The AC solution, or `None` if the power flow diverges."""
    feasible: bool
    """Whether it keeps every limit, to the tolerance of the markets' own check."""
    margins: list[LimitTightening]
    """How far the linear limits must be tightened."""


class FeederPowerFlow:
    """The power flow of one feeder, supplied from a slack bus at its `boundary_vm_pu`."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._power_flow = CoupledPowerFlow(
            Network(buses=[Bus(name="head")]), {"own": feeder.network}, {"own": 0}
        )

    def flow(self, drawn_mva: Phasors) -> AreaFlow | None:
        """Solve for this net consumption at each bus. Return `None` if it diverges."""
        injected_mva = {TSO: np.zeros(1, complex), "own": -drawn_mva}
        try:
            return self._power_flow.solve(injected_mva, {0: self._feeder.boundary_vm_pu})["own"]
        except DivergenceError:
            return None

    def check(self, b: pyo.Block, dso: DsoRound, t: int) -> AcResult:
        """Check period `t` of the dispatch in `b`, a solved Pyomo block of this DSO."""
        drawn_mva = np.add(dso.load_mw, np.multiply(1j, dso.load_mvar))[:, t]
        for section, shed in b.sections[t]:
            drawn_mva -= section.shed_mva(shed.value)
        for term in b.terms[t]:
            drawn_mva[term.bus] -= term.sign * term.variable.value
        for term in b.portfolio.reactive_terms(t):
            drawn_mva[term.resource.bus] -= 1j * term.variable.value
        network = self._feeder.network
        flow = self.flow(drawn_mva)
        violations = [
            violation
            for violation in violations_in(network, flow, 0)
            if violation.kind == "overload" or violation.index not in network.slacks
        ]
        tightenings = [
            tightening.replace(period=t)
            for tightening in limit_tightenings(
                lambda _: self._feeder, violations, drawn_mva[:, None], [flow]
            )
        ]
        feasible = flow is not None and not any(map(exceeds_tolerance, violations))
        return AcResult(t, drawn_mva, flow, feasible, tightenings)


def tighten_limits(dso: DsoRound, results: Iterable[AcResult]) -> DsoRound:
    """Return the round with each limit's largest tightening, of its own and the results'."""
    tightenings = list(dso.margins)
    for result in results:
        tightenings += result.margins
    tightenings.sort(key=lambda tightening: tightening.amount)
    largest = {(own.name, own.period, own.at_tap_end): own for own in tightenings}
    return dso.replace(margins=list(largest.values()))


def extremes(flow: AreaFlow | None) -> dict[str, float]:
    """Return the extreme voltages and the highest loading. NaN without a solution or a rating."""
    vm_pu = [vm for vm in flow.vm_pu if vm is not None] if flow else []
    loading = [percent for percent in flow.loading_percent if percent is not None] if flow else []
    return {
        "min_vm_pu": min(vm_pu, default=np.nan),
        "max_vm_pu": max(vm_pu, default=np.nan),
        "loading_percent": max(loading, default=np.nan),
    }
