"""The sections of a feeder that each keep a power balance, and what they cannot do without.

A feeder is one section until a branch outage cuts off an island with a source of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from market.models.feeder_limits import FeederLimits
from market.resources.base import PowerTerm
from market.rounds import DsoRound

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Section:
    """A part of a feeder in one period: that which hangs on the TSO's grid, or an island."""

    slack: int | None
    """An island's slack. `None` for the connected section, which also takes in any dead bus."""
    within: NDArray[np.bool_]
    """Whether each of the feeder's buses lies in it."""
    load_mva: NDArray[np.complex128]
    """The inflexible load by bus, which is 0 outside it."""

    @cached_property
    def sheddable_mva(self) -> NDArray[np.complex128]:
        """The load that can be shed, by bus. A negative load cannot."""
        return np.where(self.load_mva.real < 0, 0, self.load_mva)

    @cached_property
    def sheddable_mw(self) -> float:
        """The most that can be shed."""
        return float(sum(self.sheddable_mva.real.tolist()))

    def shed_mva(self, shed_mw: float) -> NDArray[np.complex128]:
        """Spread shed load over the buses, like the load itself."""
        return self.sheddable_mva * (shed_mw / max(self.sheddable_mw, _ROUNDING))

    def per_shed_mw(self, limits: FeederLimits) -> NDArray[np.float64]:
        """Return how far each MW that is shed unloads each limit."""
        return limits.loading(self.sheddable_mva) / max(self.sheddable_mw, _ROUNDING)

    def rows_of(self, limits: FeederLimits) -> NDArray[np.bool_]:
        """Return whether each row of the limits belongs to this section."""
        weights = np.hstack([limits.per_mw[:, self.within], limits.per_mvar[:, self.within]])
        return np.asarray(weights.any(axis=1))


def sections_in(dso: DsoRound, t: int) -> list[Section]:
    """List a feeder's sections in period `t`, the connected one first."""
    network = dso.feeder_in(t).network
    pairs = zip(dso.load_mw, dso.load_mvar, strict=True)
    load_mva = np.array([complex(mw[t], mvar[t]) for mw, mvar in pairs])
    connected = np.ones(len(load_mva), dtype=bool)
    islands = []
    for island in network.detached():
        within = np.isin(np.arange(len(load_mva)), island.buses)
        connected &= ~within
        islands.append(Section(island.slack, within, within * load_mva))
    return [Section(None, connected, connected * load_mva), *islands]


def forced_mw(
    dso: DsoRound, t: int, section: Section, terms: Sequence[PowerTerm]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return what a section's resources must draw and what they must inject, each by bus.

    An island cannot count on bringing a store to a level that it must reach. That store's whole
    power counts as forced.
    """
    drawn_mw = np.zeros(len(section.within))
    injected_mw = np.zeros(len(section.within))
    for term in terms:
        least_mw, most_mw = term.drawn_range_mw
        drawn_mw[term.bus] += max(0.0, least_mw)
        injected_mw[term.bus] += max(0.0, -most_mw)
    if section.slack is not None:
        for store, state in zip(dso.feeder.storage, dso.storage_states, strict=True):
            if state.must_move and section.within[store.bus]:
                if state.start_mwh < state.end_min_mwh:
                    drawn_mw[store.bus] += store.in_period(t).charge_limit_mw
                else:
                    injected_mw[store.bus] += store.in_period(t).discharge_limit_mw
    return drawn_mw, injected_mw


def shedding_suffices(
    section: Section, limits: FeederLimits, room: NDArray[np.float64], drawn_mw: NDArray[np.float64]
) -> bool:
    """Say whether some amount of shed load, or none, keeps all of a section's limits.

    `room` is what the load leaves under each limit, and `drawn_mw` what resources add, by bus.
    """
    excess = limits.per_mw @ drawn_mw - room
    if (excess <= _ROUNDING).all():
        return True
    rows = section.rows_of(limits)
    excess = excess[rows]
    per_shed_mw = section.per_shed_mw(limits)[rows]
    helped = per_shed_mw > _ROUNDING
    least_mw = (excess[helped] / per_shed_mw[helped]).max(initial=0)
    return bool((excess - min(least_mw, section.sheddable_mw) * per_shed_mw <= _ROUNDING).all())
