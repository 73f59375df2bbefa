"""Turns an AC solution into the linear relations that markets can use."""

import numpy as np

from market.data.network import BASE_MVA, LinearFlow, Network
from simulators.powerflow.admittance import BranchAdmittances, Phasors
from simulators.powerflow.feeders import build_feeder_newton
from simulators.powerflow.newton import NewtonRaphson
from simulators.powerflow.results import AreaFlow
from simulators.powerflow.start import flat_start_pu

_NEWTON_STEPS = 30
_LOAD_SHARES = 1, 0.5, 0.25, 0.1, 0


def linearise_feeder(network: Network, above_vm_pu: float, drawn_mva: Phasors) -> LinearFlow:
    """Return the first-order model of a feeder's flows and voltages, around an AC solution.

    The solution is for the load `drawn_mva` by bus, or else for the largest of a half, a quarter, a
    tenth and none of it that the feeder can carry. A tangent far beyond the limits would violate
    them even at no load. The model is exact where the market draws that load and its losses.
    """
    network, head_vm_pu = network.as_regulated(above_vm_pu)
    newton = build_feeder_newton(network)
    branches = BranchAdmittances([network])
    live = np.array(network.live())
    for share in _LOAD_SHARES:
        voltage_pu = np.array(network.slack_vm_pu(head_vm_pu)) * flat_start_pu(network)
        load_mva = share * live * drawn_mva
        newton.restart()
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                voltage_pu, mismatch_pu = newton.step(voltage_pu, -load_mva / BASE_MVA)
        if mismatch_pu < 1e-8 and _can_carry(network, branches, live * voltage_pu):
            break

    from_bus = branches.ends[0]
    current_pu = branches.currents_pu(live * voltage_pu)[0]
    slopes = []
    for per_injection in newton.sensitivities(voltage_pu):
        # One row for each MW or Mvar drawn. The product rule gives the change of S = V conj(I).
        d_voltage = -per_injection.T / BASE_MVA
        d_flow = d_voltage[:, from_bus] * current_pu.conj()
        d_flow += voltage_pu[from_bus] * branches.currents_pu(d_voltage)[0].conj()
        slopes.append(_stack(BASE_MVA * d_flow, 2 * (d_voltage * voltage_pu.conj()).real).T)
    per_mw, per_mvar = slopes
    with_losses_mva = load_mva + branches.losses_mva(live * voltage_pu)[1]
    solved = _stack(BASE_MVA * voltage_pu[from_bus] * current_pu.conj(), np.abs(voltage_pu) ** 2)
    base = solved - per_mw @ with_losses_mva.real - per_mvar @ with_losses_mva.imag
    return LinearFlow(base=base.tolist(), per_mw=per_mw.tolist(), per_mvar=per_mvar.tolist())


def _stack(flow_mva: Phasors, squared_vm_pu: np.ndarray) -> np.ndarray:
    """Put branch flows and squared voltages in the order of `LinearFlow`."""
    return np.concatenate([flow_mva.real, flow_mva.imag, squared_vm_pu], axis=-1)


def _can_carry(network: Network, branches: BranchAdmittances, voltage_pu: Phasors) -> bool:
    """Return whether no branch is overloaded, and no live bus is below its voltage limit."""
    flows_mva = BASE_MVA * np.abs(branches.currents_pu(voltage_pu)).max(axis=0)
    ratings_mva = [branch.rating_mva or np.inf for branch in network.branches]
    undervoltage = np.abs(voltage_pu) < [bus.min_vm_pu for bus in network.buses]
    return bool((flows_mva <= ratings_mva).all() and not voltage_pu[undervoltage].any())


def transmission_sensitivities(
    network: Network, flow: AreaFlow, *, reactive: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return how branch loadings and voltages change with each MW injected at each bus (column).

    The first matrix has a row for each branch: its larger terminal current, as MVA at 1 pu. The
    second has a row for each bus: its voltage magnitude in pu. An injection is taken up by the
    slack that its island has in `flow`. With `reactive`, they are for each Mvar.
    """
    branches = BranchAdmittances([network])
    voltage_pu = flow.voltage_pu
    live = np.array([vm_pu is not None for vm_pu in flow.vm_pu])
    slacks = list(flow.islands)
    if not any(network.root in buses for buses in flow.islands.values()):
        slacks.append(network.root)
    regulated = np.isin(np.arange(len(voltage_pu)), flow.held)
    newton = NewtonRaphson(branches.admittance_pu, slacks, live, regulated)
    d_voltage = newton.sensitivities(voltage_pu)[1 if reactive else 0].T
    current_pu = branches.currents_pu(voltage_pu)
    loaded_end = np.abs(current_pu).argmax(axis=0)
    each_branch = np.arange(len(network.branches))
    d_current = branches.currents_pu(d_voltage)[loaded_end, :, each_branch]
    # A phasor's magnitude changes by the part of its change that is in phase with it.
    rotation = np.exp(-1j * np.angle(current_pu[loaded_end, each_branch]))
    per_branch = (d_current * rotation[:, None]).real
    per_bus = (d_voltage * np.exp(-1j * np.angle(voltage_pu))).real.T / BASE_MVA
    return per_branch, per_bus
