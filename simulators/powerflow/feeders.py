"""Power flow in the feeders: a backward/forward sweep if radial, and Newton–Raphson if meshed.

All radial feeders are swept together, by two sparse matrix products: Teng (2003), "A direct
approach for distribution system load flow solutions", IEEE Transactions on Power Delivery 18(3).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from market.data.network import Network
from market.data.radial import build_tree
from simulators.powerflow.admittance import BranchAdmittances, Phasors
from simulators.powerflow.newton import NewtonRaphson
from simulators.powerflow.start import flat_start_pu


def build_feeder_newton(network: Network) -> NewtonRaphson:
    """Set up Newton–Raphson for a feeder, in which every bus but the slacks is a PQ bus."""
    is_slack = np.isin(np.arange(len(network.buses)), network.slacks)
    admittance_pu = BranchAdmittances([network]).admittance_pu
    return NewtonRaphson(admittance_pu, network.slacks, np.array(network.live()), is_slack)


class FeederSolver:
    """The power flow iteration of all feeders, given the voltages at their heads.

    In every array by bus, the feeders stand one after another. Inside, the voltages and shunts of a
    radial feeder are referred to its head's side of the transformers. `detached` marks the buses
    of islands, which take their voltage from a slack of their own and draw nothing at the head.
    `roots` has the place of each feeder's root, whose voltage is that behind any tap changer.
    """

    def __init__(self, networks: Sequence[Network]) -> None:
        sizes = [len(network.buses) for network in networks]
        self._feeder_of_bus = np.repeat(np.arange(len(sizes)), sizes)
        self._starts = np.cumsum([0, *sizes])
        self._island_vm_pu = np.concatenate([[], *(n.slack_vm_pu(0) for n in networks)])
        self.detached = self._island_vm_pu > 0
        self._meshed = [
            (k, slice(*self._starts[k : k + 2]), network.root, build_feeder_newton(network))
            for k, network in enumerate(networks)
            if network.is_meshed()
        ]
        # The sweep sees a meshed feeder without its branches, and `step` overwrites its results.
        swept = [n.replace(branches=[]) if n.is_meshed() else n for n in networks]
        trees = [build_tree(network) for network in swept]
        # The empty first blocks let all this work when there are no feeders.
        feeds = sparse.block_diag([sparse.csr_array((0, 0)), *(t.feeds for t in trees)], "csr")
        impedance_pu = np.concatenate([[], *(tree.impedance_pu for tree in trees)])
        self._backward = sparse.csr_array(feeds, dtype=complex)
        """Turns the currents drawn at the buses into branch currents."""
        self._forward = sparse.csr_array(self._backward.T * impedance_pu)
        """Turns branch currents into each bus's voltage drop from the head."""
        self._gain = np.concatenate([[], *(tree.gain for tree in trees)])
        self._live = np.concatenate([[], *(network.live() for network in networks)])
        shunts_pu = np.concatenate([[], *(network.shunts_pu() for network in swept)])
        self._shunts_pu = self._live * shunts_pu * np.abs(self._gain) ** 2
        self._start_pu = np.concatenate([[], *map(flat_start_pu, networks)]) / self._gain
        self.roots = self._starts[:-1] + np.array([n.root for n in networks], dtype=int)
        taps = {k: tap for k, n in enumerate(networks) if (tap := n.working_tap_changer())}
        self._tapped = np.array(list(taps), dtype=int)
        self._held = np.array([self._starts[k] + tap.bus for k, tap in taps.items()], dtype=int)
        self._setpoints_pu = np.array([tap.vm_pu for tap in taps.values()])
        self._ratio_ranges = np.reshape([tap.reach_pu(1) for tap in taps.values()], (-1, 2)).T

    def restart(self, head_pu: Phasors, injected_pu: Phasors) -> None:
        """Begin from a flat start at each feeder's head voltage, with these injections by bus."""
        self._voltage_pu = self._at_slacks_pu(head_pu) * self._start_pu
        self._injected_pu = self._live * injected_pu
        for *_, newton in self._meshed:
            newton.restart()

    @property
    def voltage_pu(self) -> Phasors:
        """The complex voltage at every bus, as of the last step."""
        return np.asarray(self._voltage_pu * self._gain)

    def totals(self, by_bus: np.ndarray) -> np.ndarray:
        """Sum values over each feeder's buses."""
        return np.bincount(self._feeder_of_bus, by_bus, len(self.roots))

    def step(self, head_pu: Phasors) -> tuple[Phasors, np.ndarray]:
        """Iterate once at these head voltages.

        Returns, by feeder and in pu, the power drawn at its head and its largest change of voltage.
        """
        if not len(head_pu):
            return head_pu, np.zeros(0)
        head_pu = self._behind_tap_changers_pu(head_pu)
        before = self._voltage_pu
        current_pu = self._shunts_pu * before - np.conj(self._injected_pu / before)
        after = self._at_slacks_pu(head_pu) - self._forward @ (self._backward @ current_pu)
        from_head_pu = np.where(self.detached, 0, current_pu)
        drawn_pu = head_pu * np.add.reduceat(from_head_pu, self._starts[:-1]).conj()
        for k, buses, root, newton in self._meshed:
            injected_pu = self._injected_pu[buses]
            rescaled_pu = before[buses] * head_pu[k] / before[buses][root]
            start_pu = np.where(self.detached[buses], before[buses], rescaled_pu)
            after[buses], _ = newton.step(start_pu, injected_pu)
            drawn_pu[k] = newton.power_pu(after[buses])[root] - injected_pu[root]
        self._voltage_pu = after
        return drawn_pu, np.maximum.reduceat(np.abs(after - before), self._starts[:-1])

    def _behind_tap_changers_pu(self, above_pu: Phasors) -> Phasors:
        """Return the roots' voltages, with each tap moved by what its head lacked last time."""
        if not len(self._tapped):
            return above_pu
        held_pu = np.abs(self._voltage_pu[self._held] * self._gain[self._held])
        root_pu = np.abs(self._voltage_pu[self.roots[self._tapped]])
        wanted_pu = root_pu + (self._setpoints_pu - held_pu) / np.abs(self._gain[self._held])
        ratios = np.ones(len(above_pu))
        ratios[self._tapped] = np.clip(
            wanted_pu / np.abs(above_pu[self._tapped]), *self._ratio_ranges
        )
        return above_pu * ratios

    def _at_slacks_pu(self, head_pu: Phasors) -> Phasors:
        """Return, for each bus, the voltage at its slack."""
        return np.where(self.detached, self._island_vm_pu, head_pu[self._feeder_of_bus])
