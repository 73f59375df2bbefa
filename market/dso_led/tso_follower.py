"""The TSO as the lower level of the DSOs' EPEC.

It clears its market on the DSOs' positions, and gives each leader what it needs to foresee that
clearing: a residual supply curve if the round has one period, and otherwise the market's data.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from market.clearing.bid_curves import BidMarket, PriceTracer
from market.clearing.common import CommonMarket
from market.clearing.dso import DsoMarket
from market.clearing.settlement import payments
from market.clearing.tso import TsoMarket, commitment_tolerance, nodal_prices
from market.data.base import Record
from market.data.curves import Bid, Curve
from market.data.results import Position, Trade, TsoSchedule, positions_of
from market.data.rules import Rules, energy_prices
from market.dso_led.delivery import undeliverable
from market.dso_led.equilibria import Candidate
from market.dso_led.standby import standby_offers, switchable
from market.dso_led.symmetry import Positions, canonical_buses, identical
from market.messages import Audit, MarketModel
from market.rounds import DsoRound, StandbyOffer, TsoRound
from market.solver.matrix_form import InfeasibleError

_SHORTAGES = "shed_load", "surplus", "reserve_shortfall"
_MONITORED_LOADING = 0.9
"""When the monitored set has to grow, it takes every branch above this share of its rating."""


class Follower(ABC):
    """The market that the leaders foresee: the common market's commitment, and the standby offers.

    Attributes:
        tso: The TSO's data for the round. The DSOs are in an order that their data decide.
        competitive: The trades at the common market's optimum, in that order.
        contracted: The positions at which no DSO trades in this round.
        groups: The DSOs, with the identical ones together.
        generation_cost: The generation cost in the common market, as far as the TSO knows it.
    """

    def __init__(
        self,
        tso: TsoRound,
        data: Mapping[str, Record],
        common: BidMarket | CommonMarket,
        positions: Positions,
        contracted: Positions,
        rules: Rules,
    ) -> None:
        self.tso = tso
        self.contracted = contracted
        self._rules = rules
        schedule = common.schedule()
        self.generation_cost = common.generation_cost
        self.competitive = _at_nodal_prices(schedule, tso, positions)
        self.groups = identical(data, {name: t.prices for name, t in self.competitive.items()})
        offers = []
        if switchable(tso, schedule.commitment):
            trades = {name: (positions[name], contracted[name]) for name in positions}
            offers = standby_offers(tso, schedule, common.schedule(lowest=True), trades, rules)
        self._foreseen = tso.replace(
            commitment=schedule.commitment, common_commitment=None, standby=offers
        )
        self._market: TsoMarket
        if isinstance(common, BidMarket) and not offers:
            self._market = common
        else:
            self._market = TsoMarket(self._foreseen, rules)

    @abstractmethod
    def prepare(self, positions: Positions) -> None:
        """Get ready for an iteration of best responses that starts from these positions."""

    @abstractmethod
    def market_for(self, name: str, positions: Positions) -> MarketModel | Curve:
        """Return the market that one leader faces while the others keep their positions."""

    @abstractmethod
    def deviation_checks(self, positions: Positions) -> tuple[TsoSchedule, dict[str, Audit], float]:
        """Clear the market on these positions, and write each leader's deviation check.

        Return the TSO's schedule, the checks, and the TSO's regret: how far the cost of the
        clearing that the leaders were shown lies from its least cost.
        """

    @abstractmethod
    def serve(self, chosen: Candidate) -> tuple[TsoSchedule, float]:
        """Return the TSO's real schedule on a point, and what other units could still save it."""

    @abstractmethod
    def cost_without_trade(self, name: str) -> float:
        """Return a DSO's least cost if it only keeps its contract, or infinity if it cannot."""

    def void_offers(self, chosen: Candidate) -> list[StandbyOffer]:
        """Return the standby offers that cap a price here, but could not be delivered."""
        positions = positions_of(chosen.trades)
        return undeliverable(self._foreseen, self._market, chosen.schedule, positions, self._rules)

    def withdraw(self, void: list[StandbyOffer]) -> None:
        """Take these offers out of the market."""
        kept = [offer for offer in self._foreseen.standby if offer not in void]
        self._foreseen = self._foreseen.replace(standby=kept)
        self._market = TsoMarket(self._foreseen, self._rules)

    def prices(self, positions: Positions) -> list[list[float]]:
        """Return the price at which each quantity of each of these positions would be settled."""
        trades = self._clear(positions)[1]
        own = (trades[name].prices for name in positions)
        return [[*prices.imports, *prices.reserve_up, *prices.reserve_down] for prices in own]

    def _clear(self, positions: Positions) -> tuple[TsoSchedule, dict[str, Trade]]:
        """Clear the market, and price each position at the duals that suit the DSOs best."""
        self._market.solve(positions)
        traded = {n: p.net_of(self.contracted[n].exchange_mw) for n, p in positions.items()}
        schedule = self._market.schedule(leaders=traded)
        return schedule, _at_nodal_prices(schedule, self.tso, positions)

    def _takes_standby(self, positions: Positions) -> bool:
        if not self._foreseen.standby:
            return False
        self._market.solve(positions)
        return self._market.takes_standby()


class CurveFollower(Follower):
    """The follower for one period. A leader sees the exact price that each exchange leads to."""

    def __init__(self, tso: TsoRound, bids: Mapping[str, Bid], rules: Rules) -> None:
        tso = tso.replace(dso_buses=canonical_buses(tso.dso_buses, bids))
        self._bids = bids
        self._real = BidMarket(tso, {n: bids[n].curve.pieces() for n in tso.dso_buses}, rules)
        positions = self._real.clear_all_pieces()
        contracted = {n: Position.without_reserve([bids[n].contracted_mw]) for n in positions}
        super().__init__(tso, bids, self._real, positions, contracted, rules)
        self._tracer = self._new_tracer()

    def withdraw(self, void: list[StandbyOffer]) -> None:
        """Take these offers out, and trace the curves anew."""
        super().withdraw(void)
        self._tracer = self._new_tracer()

    def _new_tracer(self) -> PriceTracer:
        positions = positions_of(self.competitive)
        return PriceTracer(*self._market.path_from(positions), positions, self.tso.period_h)

    def prepare(self, positions: Positions) -> None:
        """Do nothing, since each curve is traced when it is asked for."""

    def market_for(self, name: str, positions: Positions) -> Curve:
        """Return a leader's residual supply curve, over the exchanges that its bid covers."""
        return self._tracer.curve(name, positions, self._bids[name].curve)

    def deviation_checks(self, positions: Positions) -> tuple[TsoSchedule, dict[str, Audit], float]:
        """Return the TSO's schedule, each leader's check, and the error in the traced cost."""
        schedule, trades = self._clear(positions)
        checks = {
            name: Audit(market=self.market_for(name, positions), deal=trade)
            for name, trade in trades.items()
        }
        return schedule, checks, abs(self._tracer.cost(positions) - schedule.cost)

    def serve(self, chosen: Candidate) -> tuple[TsoSchedule, float]:
        """Clear again without the standby offers, if one was taken. No unit is switched here."""
        positions = positions_of(chosen.trades)
        return (
            self._real.clear(positions) if self._takes_standby(positions) else (chosen.schedule, 0)
        )

    def cost_without_trade(self, name: str) -> float:
        """Read it from the DSO's bid."""
        return self._bids[name].cost_of_contract(self.tso.period_h)


class ModelFollower(Follower):
    """The follower for any round. A leader gets the TSO's data, and derives its prices."""

    def __init__(self, tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> None:
        tso = tso.replace(dso_buses=canonical_buses(tso.dso_buses, dsos))
        common = CommonMarket(tso, {name: dsos[name] for name in tso.dso_buses}, rules)
        positions = common.positions
        contracted = {n: Position.without_reserve(dsos[n].contracted_mw) for n in positions}
        super().__init__(tso, dsos, common, positions, contracted, rules)
        self._dsos = dsos
        self._social_bound = common.bound
        network = tso.network
        intact = all(branch.in_service for branch in network.branches) and all(network.live())
        # The PTDF form needs one connected grid, and one price for reserve.
        self._monitored: list[tuple[int, int]] | None = None
        if intact and network.islands is None and not tso.error_shares:
            self._monitored = []

    def prepare(self, positions: Positions) -> None:
        """Extend the monitored branches, if a limit that is not among them binds.

        Once load is shed or power is left over, the PTDF form is given up for the full network.
        """
        if self._monitored is None:
            return
        self._market.solve(positions)
        loading = self._market.loading()
        monitored = set(self._monitored)
        if not self._market.is_balanced():
            self._monitored = None
        elif any(share > 1 - 1e-6 and key not in monitored for key, share in loading.items()):
            near_limit = {key for key, share in loading.items() if share > _MONITORED_LOADING}
            self._monitored = sorted(monitored | near_limit)

    def market_for(self, name: str, positions: Positions) -> MarketModel:
        """Return the TSO's data, with the other DSOs' positions and the monitored branches."""
        others = {other: position for other, position in positions.items() if other != name}
        return MarketModel(tso=self._foreseen, others=others, watched=self._monitored)

    def deviation_checks(self, positions: Positions) -> tuple[TsoSchedule, dict[str, Audit], float]:
        """Return the TSO's schedule, each leader's check, and a regret of 0.

        The TSO's regret comes later, from the cost that each leader's own model foresees.
        """
        self.prepare(positions)
        schedule, trades = self._clear(positions)
        checks = {}
        for name, trade in trades.items():
            no_trade = self.contracted[name]
            paid = sum(payments(trade, no_trade.exchange_mw, self.tso.period_h))
            added_cost = schedule.cost - self._market.solve(positions | {name: no_trade}).value
            checks[name] = Audit(
                market=self.market_for(name, positions),
                deal=trade,
                tolerance=self._rules.leader_tolerance(self.generation_cost, len(self.tso.periods)),
                rent=max(0.0, paid - added_cost),
                generation_cost=self.generation_cost,
            )
        return schedule, checks, 0.0

    def serve(self, chosen: Candidate) -> tuple[TsoSchedule, float]:
        """Commit the units anew, unless the common market's bound shows that it cannot pay."""
        positions = positions_of(chosen.trades)
        takes_standby = self._takes_standby(positions)
        commitment = chosen.schedule.commitment
        is_open = self.tso.commitment is None and any(u.needs_commitment for u in self.tso.units)
        most_gain = chosen.social_cost - self._social_bound if is_open else 0.0
        negligible = commitment_tolerance(self.generation_cost, self._rules)
        if most_gain <= negligible and not takes_standby:
            return chosen.schedule, most_gain
        real = TsoMarket(self.tso.replace(common_commitment=commitment), self._rules)
        schedule, gap = real.clear(positions)
        is_as_foreseen = schedule.commitment == commitment and not takes_standby
        return chosen.schedule if is_as_foreseen else _priced_like(schedule, chosen.schedule), gap

    def cost_without_trade(self, name: str) -> float:
        """Clear the DSO's own market at its contract."""
        free = energy_prices(0, len(self.tso.periods), self._rules)
        market = DsoMarket(self._dsos[name], self._rules)
        try:
            return market.clear_at_position(self.contracted[name], free)[1]
        except InfeasibleError:
            return math.inf


def _priced_like(real: TsoSchedule, foreseen: TsoSchedule) -> TsoSchedule:
    """Give the real schedule the prices at which the DSOs settle, except where it falls short."""
    short = {event.period for event in real.incidents if event.kind in _SHORTAGES}

    def merged(own: ArrayLike, settled: ArrayLike) -> Any:
        return np.where([t in short for t in range(len(real.energy_cost))], own, settled).tolist()

    return real.replace(
        bus_prices=merged(real.bus_prices, foreseen.bus_prices),
        reserve_up_price=merged(real.reserve_up_price, foreseen.reserve_up_price),
        reserve_down_price=merged(real.reserve_down_price, foreseen.reserve_down_price),
        local_reserve_prices={
            bus: tuple(merged(prices, foreseen.local_reserve_prices[bus]))
            for bus, prices in real.local_reserve_prices.items()
        },
    )


def _at_nodal_prices(
    schedule: TsoSchedule, tso: TsoRound, positions: Positions
) -> dict[str, Trade]:
    return {
        name: Trade(position=positions[name], prices=nodal_prices(schedule, bus))
        for name, bus in tso.dso_buses.items()
    }
