"""Couples the transmission grid and its feeders, by iterating on their boundary voltages.

The feeders take their head voltages from the transmission grid, which takes their power as loads.
This is master–slave splitting: Sun et al. (2015), "Master–slave-splitting based distributed global
power flow method for integrated transmission and distribution analysis", IEEE Transactions on Smart
Grid 6(3).
"""

import copy
from collections.abc import Mapping
from typing import Self

import numpy as np

from market.data.network import BASE_MVA, Network
from market.errors import CosimError
from scenarios.system import TSO
from simulators.powerflow.admittance import BranchAdmittances, Phasors
from simulators.powerflow.feeders import FeederSolver
from simulators.powerflow.newton import NewtonRaphson
from simulators.powerflow.results import Flows
from simulators.powerflow.start import estimated_start_pu, flat_start_pu, is_collapsed

_TOLERANCE_PU = 1e-9
_MAX_ITERATIONS = 200
_MAX_WORSE_STEPS = 25
"""An iteration is given up after so many steps that do not better its least error."""
_JOINT_SWITCHES = 6
"""After this many rounds, buses meet their limits one at a time, lest they all swing together."""
_MAX_SWITCHES = 30
"""After this many rounds of PV–PQ switching, a bus at a reactive limit stays there."""
_SWITCH_TOLERANCE_PU = 1e-7


class DivergenceError(CosimError, ArithmeticError):
    """A power flow found no solution. The argument names the operator whose grid failed."""


class CoupledPowerFlow:
    """The AC power flow of a transmission grid, and of feeders whose roots are `buses` of it.

    Each of the networks' live `islands` has a slack of its own. Whatever has no path to a slack is
    dead: it has no voltage, and its injections are ignored.
    """

    def __init__(
        self, transmission: Network, feeders: Mapping[str, Network], buses: Mapping[str, int]
    ) -> None:
        self._transmission = transmission
        self._feeder_networks = dict(feeders)
        self._slacks = transmission.slacks
        self._island_of_bus = np.zeros(len(transmission.buses), dtype=int)
        for k, island in enumerate(transmission.islands or []):
            self._island_of_bus[island.buses] = k
        self._feeders = FeederSolver(list(feeders.values()))
        self._heads = np.array([buses[name] for name in feeders], dtype=int)
        self._live = np.array(transmission.live())
        self._head_live = self._live[self._heads]
        live_in_feeders = [
            np.array(feeder.live()) & head_live
            for feeder, head_live in zip(feeders.values(), self._head_live, strict=True)
        ]
        self._energised = np.concatenate([self._live, *live_in_feeders])
        self._energised[len(self._live) :] |= self._feeders.detached
        self._admittance_pu = BranchAdmittances([transmission]).admittance_pu
        self._start_pu = flat_start_pu(transmission)
        self._cached_newton: tuple[bytes, NewtonRaphson] | None = None

        above_transformer = np.array(
            [bool(f.tap_changer and f.tap_changer.bus != f.root) for f in feeders.values()], bool
        )
        roots = len(self._live) + self._feeders.roots[above_transformer]
        self._same_buses = dict(zip(roots, self._heads[above_transformer], strict=True))
        """Where a tap changer is part of a transformer, the feeder's root is the TSO's bus."""

        networks = {TSO: transmission, **feeders}
        self._branches = BranchAdmittances(list(networks.values()))
        self._slices = _slices_by_operator(networks)
        self._island_fields: dict[str, dict[str, object]] = {
            name: {"islands": {island.slack: island.buses for island in network.detached()}}
            for name, network in networks.items()
        }

    def with_transmission(self, transmission: Network) -> Self:
        """Return the power flow of a transmission grid that differs only in taps and shunts."""
        if transmission is self._transmission:
            return self
        other = copy.copy(self)
        other._transmission = transmission
        other._admittance_pu = BranchAdmittances([transmission]).admittance_pu
        other._branches = BranchAdmittances([transmission, *self._feeder_networks.values()])
        other._cached_newton = None
        return other

    @property
    def transmission(self) -> Network:
        """The transmission grid, with its outages and islands."""
        return self._transmission

    def solve(
        self,
        injected_mva: Mapping[str, Phasors],
        setpoints_pu: Mapping[int, float],
        limits_mvar: Mapping[int, tuple[float, float]] | None = None,
    ) -> Flows:
        """Solve for these injections, by operator and bus. The slacks make up the losses.

        Generators regulate the transmission buses in `setpoints_pu`, within their lower and upper
        `limits_mvar` (PV–PQ switching). In each island, the last bus that still regulates has no
        limits, and without any setpoint the slack is at 1 pu. A bus whose two limits are equal
        does not regulate. Raises `DivergenceError` if no solution is found but a collapsed one.
        """
        setpoints_pu = {bus: vm_pu for bus, vm_pu in setpoints_pu.items() if self._live[bus]}
        regulated = {self._island_of_bus[bus] for bus in setpoints_pu}
        setpoints_pu |= {slack: 1 for k, slack in enumerate(self._slacks) if k not in regulated}
        buses = np.array(list(setpoints_pu))
        by_island = [self._island_of_bus[buses] == k for k in range(len(self._slacks))]
        target_pu = np.array(list(setpoints_pu.values()))
        ranges_mvar = [(limits_mvar or {}).get(bus, (-np.inf, np.inf)) for bus in setpoints_pu]
        min_q_pu, max_q_pu = np.array(ranges_mvar).T / BASE_MVA
        injected_pu = np.concatenate([injected_mva[name] for name in self._slices]) / BASE_MVA
        transmission_pu, feeders_pu = np.split(self._energised * injected_pu, [len(self._live)])

        voltage_pu = self._start_pu.copy()
        # 1 at the upper reactive limit, -1 at the lower, and 0 while regulating.
        is_fixed = min_q_pu == max_q_pu
        at_limit = is_fixed.astype(float)
        for within in by_island:
            if at_limit[within].all():
                at_limit[np.argmax(within)] = 0
        self._feeders.restart(voltage_pu[self._heads], feeders_pu)
        for switches in range(_MAX_SWITCHES + len(buses)):
            regulating = at_limit == 0
            voltage_pu[buses[regulating]] *= (target_pu / np.abs(voltage_pu[buses]))[regulating]
            limit_pu = np.where(at_limit > 0, max_q_pu, min_q_pu)
            specified_pu = transmission_pu.copy()
            specified_pu[buses[~regulating]] += 1j * limit_pu[~regulating]
            with np.errstate(all="ignore"):
                newton = self._prepare_newton(buses[regulating])
                solved = self._iterate(newton, voltage_pu, specified_pu)
                if solved is None:
                    held_pu = dict(zip(buses[regulating], target_pu[regulating], strict=True))
                    solved = self._iterate_from_estimate(newton, held_pu, specified_pu, feeders_pu)
                if solved is None:
                    raise DivergenceError(self._find_diverging_operator(feeders_pu))
            voltage_pu, balancing_pu = solved
            q_pu = (balancing_pu + specified_pu - transmission_pu)[buses].imag
            allowed_q_pu = np.clip(
                q_pu, min_q_pu - _SWITCH_TOLERANCE_PU, max_q_pu + _SWITCH_TOLERANCE_PU
            )
            exceeded = np.sign(q_pu - allowed_q_pu) * regulating
            # A generator at a limit regulates again once its voltage has crossed the setpoint.
            crossed = at_limit * (np.abs(voltage_pu[buses]) - target_pu) > _SWITCH_TOLERANCE_PU
            released = crossed & ~is_fixed & (switches < _MAX_SWITCHES)
            if switches >= _JOINT_SWITCHES and released.any():
                exceeded[:] = 0
            elif switches >= _JOINT_SWITCHES:
                beyond_pu = np.abs(q_pu - allowed_q_pu) * regulating
                exceeded *= beyond_pu == beyond_pu.max()
            next_at_limit = np.where(released, 0, at_limit + exceeded)
            for within in by_island:
                if next_at_limit[within].all():
                    # Some bus must set the voltage: the regulating one with the widest range.
                    width_pu = np.where(regulating & within, max_q_pu - min_q_pu, -1)
                    next_at_limit[np.argmax(width_pu)] = 0
            if (next_at_limit == at_limit).all():
                break
            at_limit = next_at_limit

        regulation = {
            "held": buses[regulating].tolist(),
            "generated_mvar": dict(zip(setpoints_pu, (BASE_MVA * q_pu).tolist(), strict=True)),
        }
        all_voltages_pu = self._energised * np.concatenate([voltage_pu, self._feeders.voltage_pu])
        fields = self._island_fields | {TSO: self._island_fields[TSO] | regulation}
        return Flows(self._branches, self._slices, all_voltages_pu, fields, self._same_buses)

    def _prepare_newton(self, pv_buses: np.ndarray) -> NewtonRaphson:
        """Return a restarted iteration for these PV buses, reusing the last if they match."""
        key = pv_buses.tobytes()
        if self._cached_newton is None or self._cached_newton[0] != key:
            regulated = np.isin(np.arange(len(self._live)), pv_buses)
            newton = NewtonRaphson(self._admittance_pu, self._slacks, self._live, regulated)
            self._cached_newton = key, newton
        newton = self._cached_newton[1]
        newton.restart()
        return newton

    def _iterate(
        self, newton: NewtonRaphson, voltage_pu: Phasors, specified_pu: Phasors
    ) -> tuple[Phasors, Phasors] | None:
        """Step the feeders and the transmission grid in turn, until both have converged.

        Returns the transmission voltages, and the power that the slacks and the PV buses supply
        beyond what is specified. Returns `None` if the iteration diverges, or ends at a collapsed
        voltage.
        """
        least_error_pu = np.inf
        worse_steps = 0
        for _ in range(_MAX_ITERATIONS):
            drawn_pu, change_pu = self._feeders.step(voltage_pu[self._heads])
            injected_pu = specified_pu.copy()
            np.subtract.at(injected_pu, self._heads, self._head_live * drawn_pu)
            next_voltage_pu, mismatch_pu = newton.step(voltage_pu, injected_pu)
            error_pu = mismatch_pu + change_pu.max(initial=0)
            if error_pu < _TOLERANCE_PU:
                everywhere_pu = np.concatenate([voltage_pu, self._feeders.voltage_pu])
                if is_collapsed(everywhere_pu[self._energised]).any():
                    break
                return voltage_pu, newton.power_pu(voltage_pu) - injected_pu
            worse_steps = 0 if error_pu < least_error_pu else worse_steps + 1
            least_error_pu = min(least_error_pu, error_pu)
            if not np.isfinite(error_pu) or worse_steps > _MAX_WORSE_STEPS:
                break
            voltage_pu = next_voltage_pu
        return None

    def _iterate_from_estimate(
        self,
        newton: NewtonRaphson,
        held_pu: Mapping[int, float],
        specified_pu: Phasors,
        feeders_pu: Phasors,
    ) -> tuple[Phasors, Phasors] | None:
        """Iterate as `_iterate` does, but from a start that allows for injections and setpoints."""
        injected_pu = specified_pu.real.copy()
        np.add.at(injected_pu, self._heads, self._feeders.totals(feeders_pu.real))
        start_pu = estimated_start_pu(self._transmission, injected_pu, held_pu)
        self._feeders.restart(start_pu[self._heads], feeders_pu)
        newton.restart()
        return self._iterate(newton, start_pu, specified_pu)

    def _find_diverging_operator(self, feeders_pu: Phasors) -> str:
        """Name a feeder that has no solution even with 1 pu at its head, or else the TSO."""
        head_pu = np.ones(len(self._heads), dtype=complex)
        self._feeders.restart(head_pu, feeders_pu)
        for _ in range(_MAX_ITERATIONS):
            _, change_pu = self._feeders.step(head_pu)
        collapsed = self._feeders.totals(is_collapsed(self._feeders.voltage_pu))
        for name, change, count in zip(self._feeder_networks, change_pu, collapsed, strict=True):
            if count or not change < 1e-6:
                return name
        return TSO


def _slices_by_operator(networks: Mapping[str, Network]) -> dict[str, tuple[slice, slice]]:
    """Return where each network's buses and branches lie in arrays that span all the networks."""
    slices = {}
    buses = slice(0, 0)
    branches = slice(0, 0)
    for name, network in networks.items():
        buses = slice(buses.stop, buses.stop + len(network.buses))
        branches = slice(branches.stop, branches.stop + len(network.branches))
        slices[name] = buses, branches
    return slices
