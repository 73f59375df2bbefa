"""A network's admittances, and the flows that follow from its voltages."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from market.network import BASE_MVA, Network
from market.record import Record

Phasors = NDArray[np.complex128]


class DivergenceError(ArithmeticError):
    """A power flow found no solution. The argument names the operator whose grid failed."""


class AreaFlow(Record):
    """One operator's grid. Power is what is injected at each bus."""

    vm_pu: list[float]
    va_degree: list[float]
    p_mw: list[float]
    q_mvar: list[float]
    loading_percent: list[float | None]
    """The larger terminal current, over the rating at 1 pu."""
    loss_mw: list[float]


class Branches:
    def __init__(self, network: Network) -> None:
        branches, size = network.branches, len(network.buses)
        self._ends = (
            np.array([(b.from_bus, b.to_bus) for b in branches], dtype=int).reshape(-1, 2).T
        )
        self._ratings_mva = [b.rating_mva for b in branches]
        series = 1 / np.array([complex(b.r_pu, b.x_pu) for b in branches], dtype=complex)
        tap = np.array([b.tap for b in branches], dtype=complex)
        near = np.array([complex(*b.from_shunt_pu) for b in branches], dtype=complex)
        far = np.array([complex(*b.to_shunt_pu) for b in branches], dtype=complex)
        # The current into end i is the sum over ends j of terminal[i, j] times j's voltage.
        self._terminal = np.array(
            [[series / abs(tap) ** 2 + near, -series / tap.conj()], [-series / tap, series + far]]
        )
        rows = np.broadcast_to(self._ends[:, None], self._terminal.shape).ravel()
        columns = np.broadcast_to(self._ends[None], self._terminal.shape).ravel()
        own = np.array([complex(b.shunt_mw, -b.shunt_mvar) for b in network.buses]) / BASE_MVA
        between = sparse.coo_array((self._terminal.ravel(), (rows, columns)), shape=(size, size))
        self.admittance_pu = (between + sparse.diags_array(own)).tocsr()

    def flow(self, voltage_pu: Phasors) -> AreaFlow:
        at_ends = voltage_pu[self._ends]
        current_pu = (self._terminal * at_ends[None]).sum(axis=1)
        injected_mva = BASE_MVA * voltage_pu * np.conj(self.admittance_pu @ voltage_pu)
        carried_mva = (BASE_MVA * np.abs(current_pu).max(axis=0)).tolist()
        return AreaFlow(
            vm_pu=np.abs(voltage_pu).tolist(),
            va_degree=np.angle(voltage_pu, deg=True).tolist(),
            p_mw=injected_mva.real.tolist(),
            q_mvar=injected_mva.imag.tolist(),
            loading_percent=[
                None if rating is None else 100 * mva / rating
                for mva, rating in zip(carried_mva, self._ratings_mva, strict=True)
            ],
            loss_mw=(BASE_MVA * (at_ends * current_pu.conj()).real.sum(axis=0)).tolist(),
        )
