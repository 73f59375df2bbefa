"""The grid simulator: an AC power flow on each pass of each round, which may send it back."""

from typing import Any

import numpy as np

from market.outcomes import Incident
from scenarios.system import TSO, DsoSystem, TsoSystem
from simulators.base import Inputs, Simulator, received, sent
from simulators.inspection import Flows, Inspection
from simulators.powerflow import DivergenceError, Hierarchy
from simulators.signals import FlowResult, Injections

_ALLOWED_MVAR = 0.01


class Grid(Simulator):
    """Each operator's check leaves through a `Meter` entity of its own, the TSO's first."""

    model, parameters = "Grid", ["tso", "dsos", "correction_limit"]
    attributes, port = ["injections", "flows"], ("Meter", "checks")

    def set_up(self, **parameters: Any) -> None:
        self._tso = tso = TsoSystem.model_validate(parameters["tso"])
        dsos = [DsoSystem.model_validate(dso) for dso in parameters["dsos"]]
        self._networks = {TSO: tso.network, **{dso.name: dso.feeder.network for dso in dsos}}
        self.port_names = list(self._networks)
        self._correction_limit = parameters["correction_limit"]
        self._told: dict[str, Injections] = {}
        self._built: tuple[list[list[int]], Hierarchy] | None = None
        self._inspection: Inspection | None = None
        self._minute, self._results = -1, list[FlowResult]()

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        self._told |= {told.operator: told for told in received(inputs, "injections", Injections)}
        if len(self._told) < len(self._networks):
            return {}
        told, self._told = self._told, {}
        gate, flows, troubles = told[TSO].gate, list[Flows | None](), list[tuple[str, Incident]]()
        for t in range(gate.span.periods):
            try:
                flow, lacking_mvar = self._solve(told, t)
            except DivergenceError as error:
                flows.append(None)
                troubles.append(
                    (str(error), Incident(period=t, kind="power_flow_diverged", subject="grid"))
                )
                continue
            flows.append(flow)
            if lacking_mvar > _ALLOWED_MVAR:
                troubles.append(
                    (
                        TSO,
                        Incident(
                            period=t,
                            kind="reactive_shortfall",
                            subject="generators",
                            amount=lacking_mvar,
                        ),
                    )
                )

        inspection = self._inspection or Inspection(gate, self._networks, self._correction_limit)
        checks = inspection.judge(flows, told)
        for operator, check in checks.items():
            self.post(operator, check)
        self._inspection = inspection if checks[TSO].again else None
        if checks[TSO].again:
            return {}

        delivered = gate.market == "balancing"
        incidents = {
            name: some if delivered else [] for name, some in inspection.violations.items()
        }
        for operator, incident in troubles:
            incidents[operator].append(incident)
        areas = {name: c.flows[0] for name, c in checks.items() if delivered and c.flows[0]}
        # The recorder reads once a minute, after the last round in it.
        self._results, self._minute = self._results if minute == self._minute else [], minute
        self._results.append(
            FlowResult(gate=gate, areas=areas, incidents=incidents, passes=inspection.passes)
        )
        return sent(flows=self._results)

    def _solve(self, told: dict[str, Injections], t: int) -> tuple[Flows, float]:
        """Also the Mvar by which the generators had to exceed their limits for there to be one."""
        tso, out = self._tso, [told[name].branches_out for name in self._networks]
        if self._built is None or self._built[0] != out:
            grids = {n: grid.without(told[n].branches_out) for n, grid in self._networks.items()}
            self._built = out, Hierarchy(grids.pop(TSO), grids, tso.dso_buses)
        limits_mvar: dict[int, tuple[float, float]] = {}
        for unit, on, (least, most) in zip(
            tso.units, told[TSO].running, tso.limits_mvar, strict=True
        ):
            if on[t]:
                low, high = limits_mvar.get(unit.bus, (0, 0))
                low += -np.inf if least is None else least
                limits_mvar[unit.bus] = low, high + (np.inf if most is None else most)
        setpoints_pu = {n: tso.setpoints_pu.get(n, 1.0) for n in limits_mvar or [tso.network.root]}
        injected = {name: np.array(i.mw[t]) + 1j * np.array(i.mvar[t]) for name, i in told.items()}
        try:
            flows = self._built[1].solve(injected, setpoints_pu, limits_mvar)
        except DivergenceError:
            flows = self._built[1].solve(injected, setpoints_pu)
        made_mvar = flows[TSO].generated_mvar
        ranges = ((made_mvar[n], *ends) for n, ends in limits_mvar.items() if n in made_mvar)
        return flows, sum(max(0.0, mvar - most, least - mvar) for mvar, least, most in ranges)
