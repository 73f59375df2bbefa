"""A solved power flow, for all operators and for each."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from market.data.base import Record
from market.data.network import BASE_MVA
from simulators.powerflow.admittance import BranchAdmittances, Phasors


class AreaFlow(Record):
    """The solved power flow in one operator's grid, as lists by bus or by branch.

    `p_mw` and `q_mvar` are net injections. The voltage of a dead bus is `None`.
    """

    vm_pu: list[float | None]
    va_degree: list[float | None]
    p_mw: list[float]
    q_mvar: list[float]
    loading_percent: list[float | None]
    """The larger terminal current, over the rating at 1 pu. `None` without a rating."""
    loss_mw: list[float]
    bus_loss_mw: list[float]
    """Each branch's losses, half at each end, and those of the bus's own shunt."""
    bus_loss_mvar: list[float]
    held: list[int] = []
    """The PV buses: those whose generators regulate voltage, not having met a reactive limit."""
    generated_mvar: dict[int, float] = {}
    """The reactive output at each bus with a running generator, or a plant that gives any."""
    islands: dict[int, list[int]] = {}
    """The buses of each live island whose slack is not the root, by that slack."""
    moved_setpoints_pu: dict[int, float] = {}
    """The setpoints that voltage control has changed, by bus."""
    moved_steps: list[int] = []
    """By how many positions it has moved each tap and each shunt. Empty if it has moved none."""
    resource_mvar: dict[str, float] = {}
    """Each of the TSO's resources' part of `generated_mvar`, by name."""

    @property
    def voltage_pu(self) -> Phasors:
        """The complex voltage at each bus, with 1 at a dead bus."""
        vm_pu = np.array(self.vm_pu, dtype=float)
        va_degree = np.array(self.va_degree, dtype=float)
        return np.asarray(np.nan_to_num(vm_pu * np.exp(1j * np.radians(va_degree)), nan=1))


class Flows(Mapping[str, AreaFlow]):
    """The solved power flow of the whole system, as a mapping from operator to `AreaFlow`.

    It keeps arrays over all buses and branches, and builds an operator's record on each look-up.
    `slices` locates each operator's buses and branches, and `regulation` has its further fields.
    `same_buses` maps a bus to another whose voltage is reported for it.
    """

    def __init__(
        self,
        branches: BranchAdmittances,
        slices: Mapping[str, tuple[slice, slice]],
        voltage_pu: Phasors,
        regulation: Mapping[str, Mapping[str, object]],
        same_buses: Mapping[int, int],
    ) -> None:
        self._branches = branches
        self._slices = slices
        self._regulation = regulation
        self._solved_pu = voltage_pu
        self.voltage_pu = voltage_pu.copy()
        self.voltage_pu[list(same_buses)] = voltage_pu[list(same_buses.values())]
        self.injected_mva = BASE_MVA * voltage_pu * np.conj(branches.admittance_pu @ voltage_pu)
        carried_mva = BASE_MVA * np.abs(branches.currents_pu(voltage_pu)).max(axis=0)
        self.loading_percent = 100 * carried_mva / branches.ratings_mva

    @cached_property
    def _losses(self) -> tuple[NDArray[np.float64], Phasors]:
        return self._branches.losses_mva(self._solved_pu)

    def __getitem__(self, operator: str) -> AreaFlow:
        buses, branches = self._slices[operator]
        loss_mw, bus_loss_mva = self._losses
        voltage_pu = np.where(self.voltage_pu[buses] != 0, self.voltage_pu[buses], np.nan)
        arrays = {
            "vm_pu": np.abs(voltage_pu),
            "va_degree": np.angle(voltage_pu, deg=True),
            "p_mw": self.injected_mva[buses].real,
            "q_mvar": self.injected_mva[buses].imag,
            "loading_percent": self.loading_percent[branches],
            "loss_mw": loss_mw[branches],
            "bus_loss_mw": bus_loss_mva[buses].real,
            "bus_loss_mvar": bus_loss_mva[buses].imag,
        }
        lists = {name: _nan_to_none(values) for name, values in arrays.items()}
        return AreaFlow.model_validate(lists | dict(self._regulation.get(operator, {})))

    def __iter__(self) -> Iterator[str]:
        return iter(self._slices)

    def __len__(self) -> int:
        return len(self._slices)


def _nan_to_none(values: NDArray[np.float64]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
