"""Moves the TSO's setpoints, taps and shunts until its voltages are in band, and no further.

This is sequential linear programming in a trust region. Each step is tried in the AC power flow,
and kept only if it helps. Every period starts from the scenario's own settings, so that the result
depends on nothing but that period's injections.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from market.data.network import BASE_MVA, Network
from market.data.results import MarketEvent
from market.data.voltage_controls import VoltageControls
from scenarios.system import TSO
from simulators.ac_check.control_step import (
    ALLOWED_MVAR,
    FIRST_RADIUS_PU,
    Settings,
    Step,
    StepProgram,
    Weights,
)
from simulators.ac_check.regulators import Regulators
from simulators.ac_check.violations import VOLTAGE_TOLERANCE_PU
from simulators.powerflow import AreaFlow, CoupledPowerFlow, DivergenceError
from simulators.powerflow.admittance import Phasors

_MAX_STEPS = 12
_HIGHEST_START_PU = 1.1
_ACCURATE_PU = 5e-4
"""After a step whose voltages were foreseen this well, another would hardly move less."""
_WORTH_A_STEP = 0.005
"""The share of the cost that a step must promise to save."""


@dataclass(frozen=True)
class State:
    """The AC solution under some settings."""

    settings: Settings
    network: Network
    flows: Mapping[str, AreaFlow]
    flow: AreaFlow
    """The TSO's, with what was moved."""
    excess_pu: np.ndarray
    """How far each transmission bus is outside its band."""
    shortfall_mvar: float

    @property
    def is_sound(self) -> bool:
        """Whether all voltages and reactive limits hold, with half of the tolerance to spare."""
        in_band = self.excess_pu.max() <= VOLTAGE_TOLERANCE_PU / 2
        return bool(in_band and self.shortfall_mvar <= ALLOWED_MVAR)


class VoltageControl:
    """The AC power flow of one period, with `controls` moved as needed. With `None`, none is."""

    def __init__(
        self,
        power_flow: CoupledPowerFlow,
        injected_mva: Mapping[str, Phasors],
        regulators: Regulators,
        controls: VoltageControls | None,
    ) -> None:
        self._power_flow = power_flow
        self._injected_mva = injected_mva
        self._regulators = regulators
        self._is_on = controls is not None
        self._controls = controls or VoltageControls()
        self._network = network = power_flow.transmission
        self._band_pu = np.array([(bus.min_vm_pu, bus.max_vm_pu) for bus in network.buses]).T
        self._own = Settings(
            regulators.or_slacks(network.slacks), [0] * len(self._controls.devices)
        )

    def settle(self) -> State:
        """Return the best state that is found. Raises `DivergenceError` if none has a solution."""
        try:
            state = self._solve(self._own)
        except DivergenceError as error:
            # A grid carries the most at its highest voltages.
            tops_pu = self._band_pu[1].clip(max=_HIGHEST_START_PU).tolist()
            highest_pu = {n: tops_pu[n] for n in self._regulators.setpoints_pu}
            if not (self._is_on and highest_pu and str(error) == TSO):
                raise
            return self._improved(self._solve(Settings(highest_pu, self._own.steps)))
        return self._improved(state) if self._is_on and not state.is_sound else state

    def events(self, state: State, t: int) -> list[MarketEvent]:
        """Report what was moved, and any reactive shortfall, as events of period `t`."""
        found = [
            ("setpoint_moved", f"bus {self._network.buses[n].name}", vm_pu)
            for n, vm_pu in state.flow.moved_setpoints_pu.items()
        ]
        devices = zip(self._controls.devices, state.settings.steps, strict=True)
        for d, (device, count) in enumerate(devices):
            if count and d < len(self._controls.taps):
                found.append(("tap_moved", f"branch {device.name}", device.position + count))
            elif count:
                found.append(("shunt_switched", device.name, device.position + count))
        if state.shortfall_mvar > ALLOWED_MVAR:
            found.append(("reactive_shortfall", "generators", state.shortfall_mvar))
        return [
            MarketEvent(period=t, kind=kind, subject=subject, amount=amount)
            for kind, subject, amount in found
        ]

    def _improved(self, state: State) -> State:
        weights = Weights(self._controls, self._network, state.flow)
        cost = self._cost(state, weights)
        radius_pu = FIRST_RADIUS_PU
        program = None
        for _ in range(_MAX_STEPS):
            program = program or StepProgram(
                state.network, state.flow, state.settings, self._regulators, weights
            )
            step = program.solve(radius_pu)
            if step is None or step.gain < _WORTH_A_STEP * cost:
                break
            tried = self._tried(step)
            if tried is None or (tried_cost := self._cost(tried, weights)) >= cost:
                radius_pu = min(radius_pu, step.size_pu) / 3
                if radius_pu < VOLTAGE_TOLERANCE_PU / 2:
                    break
                continue
            state = tried
            cost = tried_cost
            program = None
            error_pu = np.abs(np.abs(state.flow.voltage_pu) - step.vm_pu).max()
            if state.is_sound and error_pu < _ACCURATE_PU and step.size_pu < 0.99 * radius_pu:
                break
        return state

    def _tried(self, step: Step) -> State | None:
        try:
            return self._solve(step.settings)
        except DivergenceError:
            return None

    def _cost(self, state: State, weights: Weights) -> float:
        """Weigh what a state violates and what it has moved, as the linear program does."""
        own_pu = self._own.setpoints_pu
        moved_pu = sum(abs(vm - own_pu[n]) for n, vm in state.settings.setpoints_pu.items())
        return float(
            weights.of_violations(state.flow)
            + weights.shortfall * state.shortfall_mvar / BASE_MVA
            + weights.steps @ np.abs(state.settings.steps)
            + moved_pu
        )

    def _solve(self, settings: Settings) -> State:
        """Solve within the reactive limits or, if that has no solution, without them."""
        network = self._controls.applied(self._network, settings.steps)
        power_flow = self._power_flow.with_transmission(network)
        limits_mvar = self._regulators.limits_mvar
        try:
            flows = power_flow.solve(self._injected_mva, settings.setpoints_pu, limits_mvar)
        except DivergenceError:
            fixed_mvar = {bus: ends for bus, ends in limits_mvar.items() if ends[0] == ends[1]}
            flows = power_flow.solve(self._injected_mva, settings.setpoints_pu, fixed_mvar)
        own_pu = self._own.setpoints_pu
        flow = flows[TSO].replace(
            moved_setpoints_pu={n: v for n, v in settings.setpoints_pu.items() if v != own_pu[n]},
            moved_steps=settings.steps if any(settings.steps) else [],
        )
        vm_pu = np.array(flow.vm_pu, dtype=float)
        excess_pu = np.fmax(np.fmax(self._band_pu[0] - vm_pu, vm_pu - self._band_pu[1]), 0)
        shortfall_mvar = self._regulators.shortfall_mvar(flow)
        return State(settings, network, flows, flow, excess_pu, shortfall_mvar)
