"""Finds the prices of a round that a penalty has set, and no real cost.

A dual does not say where it comes from, so a price is judged by its size. One at the value of lost
load is a penalty. So is one of at least half that value, as the penalties derived from it are,
unless a real cost can explain it. While an operator is short somewhere, congestion mixes the
penalty into other prices, and any that no real cost explains counts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from market.data.base import NEGLIGIBLE_MW
from market.data.results import MarketEvent, Schedule
from market.data.rules import in_period
from market.dso_led.standby import first_block_price
from market.resources.base import Resource
from market.resources.generators import Generator, Unit
from market.resources.storage import Storage
from scenarios.system import TSO
from simulators.recording.recorded import Recorded
from simulators.signals import DsoResult, Outlook, TsoResult

_NEAR = 1e-4
"""The share by which the mark-ups that break ties can move a price."""
_INFLEXIBLE = ("load", "losses", "imbalance")

Place = tuple[str, float]
"""Where a price holds, and the price."""


@dataclass(frozen=True)
class _Yardstick:
    """How large a real price can be in one operator's market, in one period."""

    lost_load: float
    dearest: float
    """The highest price that a real cost or a posted price can explain."""
    posted: tuple[float, ...]
    """The prices that regulation or a leading TSO has set for the operator in this period."""
    is_short: bool

    def is_penalty(self, price: float) -> bool:
        """Say whether only a penalty can have set this price."""
        if any(_is_near(price, posted) for posted in self.posted):
            return False
        size = abs(price)
        if size >= (1 - _NEAR) * self.lost_load:
            return True
        is_large = self.is_short or size >= (1 - _NEAR) * self.lost_load / 2
        return is_large and size > self.dearest + _NEAR * self.lost_load


class PenaltyPrices:
    """Tells a system's real prices from those that a penalty sets."""

    def __init__(self, system: Recorded) -> None:
        self.system = system
        self.demands = {TSO: system.tso.demand, **{dso.name: dso.demand for dso in system.dsos}}
        resources = system.tso.resources() + [r for d in system.dsos for r in d.feeder.resources()]
        stores = [resource for resource in resources if isinstance(resource, Storage)]
        self._efficiency = min(
            (store.charge_efficiency * store.discharge_efficiency for store in stores), default=1.0
        )
        ranges = [pair for resource in resources for pair in _cost_ranges(resource)]
        lost_load = system.regulation.rules.value_of_lost_load
        # What is dearer than lost load from its first MWh on is never used.
        self._dearest = max((most for least, most in ranges if least < lost_load), default=0.0)

    def dearest(self, prices: list[float]) -> float:
        """Return the highest real cost, or price posted or offered, after a store's losses."""
        return max([self._dearest, *map(abs, prices)]) / self._efficiency

    def events(
        self, outlook: Outlook, tso: TsoResult, dsos: list[DsoResult], *, tso_leads: bool
    ) -> dict[str, list[MarketEvent]]:
        """Return each operator's `penalty_price` events in a round, at most one for each period."""
        played = _Round(self, outlook, tso, dsos, tso_leads)
        places = {TSO: played.tso_places(), **{dso.name: played.dso_places(dso) for dso in dsos}}
        return {
            operator: [
                MarketEvent(
                    period=t,
                    kind="penalty_price",
                    subject=" and ".join(place for place, _ in found),
                    amount=found[0][1],
                )
                for t, found in enumerate(by_period)
                if found
            ]
            for operator, by_period in places.items()
        }


class _Round:
    """The search of one round for penalties."""

    def __init__(
        self,
        prices: PenaltyPrices,
        outlook: Outlook,
        tso: TsoResult,
        dsos: list[DsoResult],
        tso_leads: bool,
    ) -> None:
        self._prices = prices
        self._outlook = outlook
        self._tso = tso.schedule
        self._tso_leads = tso_leads
        self._span = outlook.gate.span
        self._periods = range(self._span.periods)
        self._rules = prices.system.regulation.over(self._span)
        self._dso_buses = prices.system.tso.dso_buses
        self._in_use = self._buses_in_use(TSO, tso.schedule)
        for dso in dsos:
            exchanges_mw = np.abs([dso.deal.position.exchange_mw, dso.traded_mw]).max(axis=0)
            for t in np.flatnonzero(exchanges_mw > NEGLIGIBLE_MW).tolist():
                self._in_use[t] |= {self._dso_buses[dso.name]} - self._dead(TSO, t)
        self._is_short = [self._lacks(tso.schedule, t, self._in_use[t], ()) for t in self._periods]
        self._offered = [0.0] * self._span.periods
        if tso.certificate.equilibria is not None:
            self._offered = self._dearest_offers(dsos)

    def _dearest_offers(self, dsos: list[DsoResult]) -> list[float]:
        """Return, by period, the dearest offer of an idle unit that leading DSOs could meet.

        A unit's fixed costs are spread over no more than the demand, so this follows the load.
        """
        system = self._prices.system
        factor = self._outlook.load_factors.get(TSO, 1.0)
        demands_mw = factor * system.tso.demand.mva(self._span).real.sum(axis=0)
        for dso in dsos:
            demands_mw += np.clip(dso.deal.position.exchange_mw, 0, None)
        dearest = []
        for minute, demand_mw in zip(self._span.starts, demands_mw.tolist(), strict=True):
            stepped_mw = sum(self._outlook.conditions_at(minute)[TSO].extra_mw.values())
            offers = (first_block_price(unit, demand_mw + stepped_mw) for unit in system.tso.units)
            dearest.append(
                max((p for p in offers if p < self._rules.value_of_lost_load), default=0)
            )
        return dearest

    def tso_places(self) -> Iterator[list[Place]]:
        """Yield each period's bus and reserve at which a penalty sets the TSO's price."""
        dearest = self._prices.dearest(self._offered)
        shortfall_cost = self._rules.reserve_shortfall_cost
        reserves = (
            ("upward reserve", self._outlook.reserve_up_mw, self._tso.reserve_up_price),
            ("downward reserve", self._outlook.reserve_down_mw, self._tso.reserve_down_price),
        )
        for t in self._periods:
            yardstick = _Yardstick(self._rules.value_of_lost_load, dearest, (), self._is_short[t])
            yield self._worst_bus(TSO, self._tso, t, self._in_use[t], yardstick) + [
                (place, prices[t])
                for place, needed_mw, prices in reserves
                if needed_mw[t] > NEGLIGIBLE_MW and prices[t] >= (1 - _NEAR) * shortfall_cost > 0
            ]

    def dso_places(self, dso: DsoResult) -> Iterator[list[Place]]:
        """Yield, for each period, the trade and the bus at which a penalty sets a DSO's price."""
        schedule = dso.schedule
        in_use = self._buses_in_use(dso.name, schedule)
        posted = [self._posted(dso, t) for t in self._periods]
        dearest = self._prices.dearest([*self._offered, *chain.from_iterable(posted)])
        has_resources = any(entry.kind not in _INFLEXIBLE for entry in schedule.dispatch)
        for t in self._periods:
            is_short = self._is_short[t] or self._lacks(schedule, t, in_use[t], posted[t])
            yardstick = _Yardstick(self._rules.value_of_lost_load, dearest, posted[t], is_short)
            is_cut_off = self._outlook.conditions_at(self._span.starts[t])[dso.name].cut_off
            trades = abs(dso.traded_mw[t]) > NEGLIGIBLE_MW and not is_cut_off
            prices = dso.deal.prices
            price = (prices.imports if dso.traded_mw[t] > 0 else prices.exports)[t]
            places = [("trade", price)] if trades and yardstick.is_penalty(price) else []
            if trades or has_resources:
                places += self._worst_bus(dso.name, schedule, t, in_use[t], yardstick)
            yield places

    def _posted(self, dso: DsoResult, t: int) -> tuple[float, ...]:
        """Return the prices of a DSO's trade, if a leading TSO or regulation has set them."""
        price = dso.deal.prices.imports[t]
        regulated = list(self._rules.price_limits(t))
        if self._rules.fixed_tariff is not None:
            regulated.append(in_period(self._rules.fixed_tariff, t))
        # A cap may equal the value of lost load, and a nodal price that meets it is not posted.
        is_nodal = _is_near(price, self._tso.bus_prices[self._dso_buses[dso.name]][t])
        if self._tso_leads or (not is_nodal and any(_is_near(price, one) for one in regulated)):
            return price, dso.deal.prices.exports[t]
        return ()

    def _lacks(
        self, schedule: Schedule, t: int, buses: set[int], posted: tuple[float, ...]
    ) -> bool:
        """Say whether an operator sheds load or spills power, or would for one more MWh."""
        at_lost_load = _Yardstick(self._rules.value_of_lost_load, math.inf, posted, False)
        return any(at_lost_load.is_penalty(schedule.bus_prices[n][t]) for n in buses) or any(
            event.period == t and event.kind in ("shed_load", "surplus")
            for event in schedule.incidents
        )

    def _worst_bus(
        self, operator: str, schedule: Schedule, t: int, buses: set[int], yardstick: _Yardstick
    ) -> list[Place]:
        """Return the bus with the largest price that is a penalty, or nothing."""
        names = self._prices.system.networks[operator].buses
        places = [(f"bus {names[n].name}", schedule.bus_prices[n][t]) for n in sorted(buses)]
        penalties = [place for place in places if yardstick.is_penalty(place[1])]
        return sorted(penalties, key=lambda place: -round(abs(place[1]), 6))[:1]

    def _buses_in_use(self, operator: str, schedule: Schedule) -> list[set[int]]:
        """List, for each period, the live buses at which power is drawn or injected."""
        in_use = abs(self._prices.demands[operator].mva(self._span).real) > NEGLIGIBLE_MW
        for entry in schedule.dispatch:
            if entry.bus is not None:
                in_use[entry.bus] |= np.abs(entry.p_mw) > NEGLIGIBLE_MW
        by_period = []
        for t, minute in enumerate(self._span.starts):
            stepped = self._outlook.conditions_at(minute)[operator].extra_mw
            buses = {*np.flatnonzero(in_use[:, t]).tolist(), *stepped}
            by_period.append(buses - self._dead(operator, t))
        return by_period

    def _dead(self, operator: str, t: int) -> set[int]:
        return set(self._outlook.conditions_at(self._span.starts[t])[operator].dead_buses)


def _cost_ranges(resource: Resource) -> Iterator[tuple[float, float]]:
    """Yield the least and the most size of each price per MWh that a resource can set."""
    for name, value in resource:
        if name.endswith("_per_mwh") and isinstance(value, float):
            yield abs(value), abs(value)
    if not isinstance(resource, Generator) or not resource.max_mw:
        return
    first = resource.cost_per_mwh
    yield first, first + 2 * resource.quadratic_cost * resource.max_mw
    yield from ((step.cost_per_mwh, step.cost_per_mwh) for step in resource.cost_steps)
    if isinstance(resource, Unit):
        # Leading DSOs can be paid what an idle unit would cost on average, with its start.
        fixed = resource.no_load_cost_per_h + resource.start_cost(None)
        average = (resource.fuel_cost_per_h(resource.max_mw) + fixed) / resource.max_mw
        yield average, average


def _is_near(price: float, other: float) -> bool:
    return math.isclose(price, other, rel_tol=_NEAR)
