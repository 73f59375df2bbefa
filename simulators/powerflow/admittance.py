"""The bus admittance matrix, and the branch currents and losses that follow from voltages."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from market.data.network import BASE_MVA, Branch, Bus, Network

Phasors = NDArray[np.complex128]


class BranchAdmittances:
    """The pi models of the branches of one or more networks, and their bus admittance matrix.

    Buses and branches are numbered one network after another, and the networks are not joined. A
    branch that is out of service has zero admittance.
    """

    def __init__(self, networks: Sequence[Network]) -> None:
        buses: list[Bus] = []
        branches: list[Branch] = []
        ends = []
        for network in networks:
            first_bus = len(buses)
            ends += [(first_bus + b.from_bus, first_bus + b.to_bus) for b in network.branches]
            buses += network.buses
            branches += network.branches
        self.ends = np.array(ends, dtype=int).reshape(-1, 2).T
        """The from bus (row 0) and the to bus (row 1) of each branch."""
        self.ratings_mva = np.array([b.rating_mva for b in branches], dtype=float)
        """NaN where a branch has no rating."""
        in_service = np.array([b.in_service for b in branches], dtype=bool)
        series = in_service / np.array([complex(b.r_pu, b.x_pu) for b in branches], dtype=complex)
        tap = np.array([b.tap for b in branches], dtype=complex)
        from_shunt = in_service * np.array([complex(*b.from_shunt_pu) for b in branches], complex)
        to_shunt = in_service * np.array([complex(*b.to_shunt_pu) for b in branches], complex)
        self._series_pu = series
        self._tap = tap
        # The current into end i is the sum over ends j of two_port[i, j] times j's voltage.
        self._two_port_pu = np.array(
            [
                [series / abs(tap) ** 2 + from_shunt, -series / tap.conj()],
                [-series / tap, series + to_shunt],
            ]
        )
        rows = np.broadcast_to(self.ends[:, None], self._two_port_pu.shape).ravel()
        columns = np.broadcast_to(self.ends[None], self._two_port_pu.shape).ravel()
        self._shunts_pu = np.array([complex(b.shunt_mw, -b.shunt_mvar) / BASE_MVA for b in buses])
        shape = (len(buses), len(buses))
        of_branches = sparse.coo_array((self._two_port_pu.ravel(), (rows, columns)), shape=shape)
        self.admittance_pu = (of_branches + sparse.diags_array(self._shunts_pu)).tocsr()

    def currents_pu(self, voltage_pu: Phasors) -> Phasors:
        """Return the current into each end (first axis) of each branch (last axis).

        If `voltage_pu` has several rows of bus voltages, those make the middle axis.
        """
        at_ends = np.moveaxis(voltage_pu[..., self.ends], -2, 0)
        two_port = self._two_port_pu if voltage_pu.ndim == 1 else self._two_port_pu[:, :, None]
        return np.asarray(two_port[:, 0] * at_ends[0] + two_port[:, 1] * at_ends[1])

    def current_matrices_pu(self) -> list[sparse.csr_array]:
        """Return, for each end, the matrix that turns bus voltages into the branches' currents."""
        count = self.ends.shape[1]
        places = np.tile(np.arange(count), 2), self.ends.ravel()
        shape = count, len(self._shunts_pu)
        return [sparse.csr_array((end.ravel(), places), shape=shape) for end in self._two_port_pu]

    def losses_mva(self, voltage_pu: Phasors) -> tuple[NDArray[np.float64], Phasors]:
        """Return the active losses by branch, and the complex losses by bus.

        A bus gets its own shunt's active losses, and half of each of its branches' losses. Of
        reactive losses, only those in the series impedances count.
        """
        at_ends = voltage_pu[self.ends]
        loss_mw = BASE_MVA * (at_ends * self.currents_pu(voltage_pu).conj()).real.sum(axis=0)
        drop_pu = at_ends[0] / self._tap - at_ends[1]
        loss_mvar = -BASE_MVA * np.abs(drop_pu) ** 2 * self._series_pu.imag
        by_bus = (BASE_MVA * self._shunts_pu.real * np.abs(voltage_pu) ** 2).astype(complex)
        for end in self.ends:
            np.add.at(by_bus, end, (loss_mw + 1j * loss_mvar) / 2)
        return loss_mw, by_bus
