"""An operator's inflexible demand in one round: load, and the losses that it must buy."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from market.data.base import NEGLIGIBLE_MW, Profile
from market.data.network import Network
from market.data.results import Dispatch, MarketEvent, Schedule
from simulators.operators.situation import Situation
from simulators.powerflow import AreaFlow
from simulators.powerflow.admittance import Phasors

_ScheduleT = TypeVar("_ScheduleT", bound=Schedule)


def losses_mva(flows: Sequence[AreaFlow | None], estimate_mva: Phasors) -> Phasors:
    """Return the AC losses by bus and period. A period that diverged keeps the estimate."""
    loss_mva = estimate_mva.copy()
    for t, flow in enumerate(flows):
        if flow is not None:
            loss_mva[:, t] = np.maximum(flow.bus_loss_mw, 0) + 1j * np.array(flow.bus_loss_mvar)
    return loss_mva


class RoundDemand:
    """An operator's load and expected losses in one pass, as complex arrays by bus and period.

    The market sees their sum, `market_mva`, which is 0 at a dead bus. `islands` has the live
    islands of each period in which the grid is split.
    """

    def __init__(self, situation: Situation, loss_mva: Phasors) -> None:
        self._lengths_h = np.array(situation.horizon.lengths_h)
        mva = situation.load_mva()
        live = np.ones(mva.shape, dtype=bool)
        for t, availability in enumerate(situation.availability):
            live[availability.dead_buses, t] = False
        self.islands = {
            t: availability.islands
            for t, availability in enumerate(situation.availability)
            if availability.islands
        }
        self._served_mva: Phasors = mva * live
        self._unserved_mw = np.maximum(mva.real, 0) * ~live
        self._loss_mva = live * loss_mva
        self.market_mva: Phasors = self._served_mva + self._loss_mva

    @property
    def loss_mw(self) -> np.ndarray:
        """The active losses that the market is to buy, by bus and period."""
        return self._loss_mva.real

    @property
    def load_mva(self) -> Phasors:
        """The load at live buses, by bus and period."""
        return self._served_mva

    def shed_mw(self, schedule: Schedule) -> np.ndarray:
        """Return what a schedule of the TSO sheds of this demand, by bus and period."""
        shed_mw = np.zeros(self.market_mva.shape)
        for entry in schedule.of_kind("shed_load"):
            shed_mw[entry.bus] += entry.p_mw
        return np.asarray(np.minimum(shed_mw, self.market_mva.real))

    def injected_mva(self, schedule: Schedule) -> Phasors:
        """Return a schedule's net injections by bus and period, without the losses.

        Shed load takes its reactive part with it, unless the entry gives its own. An entry without
        a bus is spread over the load, but not over a negative one.
        """
        injected = -self._served_mva
        sheddable_mva = np.where(self._served_mva.real < 0, 0, self._served_mva)
        load_mw = sheddable_mva.real
        for entry in schedule.dispatch:
            if entry.kind == "load":
                continue
            mw = np.array(entry.p_mw)
            if entry.bus is None:
                injected += sheddable_mva * np.minimum(mw / np.maximum(load_mw.sum(0), 1e-9), 1)
            elif entry.kind == "shed_load" and entry.q_mvar is None:
                share = np.minimum(mw / np.maximum(load_mw[entry.bus], 1e-9), 1)
                injected[entry.bus] += mw + 1j * share * self._served_mva[entry.bus].imag
            else:
                injected[entry.bus] += mw + 1j * np.array(entry.q_mvar or 0)
        return np.asarray(injected)

    def itemised(
        self, schedule: _ScheduleT, network: Network, value_of_lost_load: float
    ) -> _ScheduleT:
        """Return the schedule with load and losses as separate entries.

        The load at dead buses, which the market never saw, is added as shed load, with its cost.
        While the grid is split, each island's losses have an entry at its slack.
        """
        unserved_mw = self._unserved_mw.sum(axis=0)
        split = [t in self.islands for t in range(len(unserved_mw))]
        entries = {
            "load": -self._served_mva.real.sum(axis=0) - unserved_mw,
            "losses": np.where(split, 0, -self.loss_mw.sum(axis=0)),
        }
        if unserved_mw.any():
            entries["shed_load"] = unserved_mw
        dispatch = [entry for entry in schedule.dispatch if entry.kind != "load"] + [
            Dispatch(name=kind, kind=kind, bus=None, p_mw=(mw + 0.0).tolist())
            for kind, mw in entries.items()
        ]
        dispatch += self._island_losses()
        incidents = [
            MarketEvent(
                period=t, kind="unserved", subject=f"bus {network.buses[n].name}", amount=mw
            )
            for n, by_period in enumerate(self._unserved_mw.tolist())
            for t, mw in enumerate(by_period)
            if mw > NEGLIGIBLE_MW
        ]
        cost: Profile = (
            schedule.energy_cost + self._lengths_h * value_of_lost_load * unserved_mw
        ).tolist()
        return schedule.replace(
            dispatch=dispatch, incidents=schedule.incidents + incidents, energy_cost=cost
        )

    def _island_losses(self) -> list[Dispatch]:
        p_mw: dict[int, Profile] = {}
        for t, islands in self.islands.items():
            for island in islands:
                profile = p_mw.setdefault(island.slack, [0.0] * len(self._lengths_h))
                profile[t] -= float(self.loss_mw[island.buses, t].sum())
        return [Dispatch(name="losses", kind="losses", bus=n, p_mw=mw) for n, mw in p_mw.items()]
