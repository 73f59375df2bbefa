"""A DSO's side of one round: it answers each message from its own data."""

from functools import cached_property

from market.curves import Bid, Curve
from market.dso_market import DsoMarket
from market.messages import (
    Answer,
    Ask,
    Audit,
    Describe,
    Description,
    MarketModel,
    Move,
    Offer,
    Receipt,
    Reply,
    Settle,
    Tender,
    Turn,
    Verdict,
)
from market.outcomes import Deal, DsoSchedule, Position, Prices
from market.quantity_setting import QuantityGame
from market.rounds import DsoRound, Rules
from market.settlement import sold_bands


class DsoAgent:
    schedule: DsoSchedule
    """What it last cleared."""

    def __init__(self, dso: DsoRound, rules: Rules) -> None:
        self.dso, self._rules = dso, rules
        self._cleared: dict[str, DsoSchedule] = {}
        self._kept: tuple[MarketModel, QuantityGame] | None = None

    def reply(self, ask: Ask) -> Reply:
        match ask:
            case Describe():
                return Description(dso=self.dso)
            case Tender():
                return self._bid
            case Offer():
                return self._answer(ask)
            case Turn(market=Curve() as curve):
                return self._best_against(curve, ask.standing)
            case Turn(market=MarketModel() as model):
                return self._game(model, ask.standing).improve()
            case Audit():
                return self._audit(ask)
        assert isinstance(ask, Settle)
        self.schedule = self._cleared[ask.deal.model_dump_json()]
        return Receipt(bands=sold_bands(self.dso.feeder, self.schedule))

    @cached_property
    def _market(self) -> DsoMarket:
        return DsoMarket(self.dso, self._rules)

    @cached_property
    def _bid(self) -> Bid:
        return self._market.bid()

    def _answer(self, offer: Offer) -> Answer:
        if not offer.buys_reserve:
            self._market = DsoMarket(self.dso.replace(sells_reserve=False), self._rules)
        regret = 0.0
        if offer.suggestion is not None:
            least = self._market.least_cost(offer.prices)
            schedule, cost = self._market.hold(offer.suggestion, offer.prices)
            regret = max(0.0, cost - least)
        if offer.suggestion is None or regret > offer.tolerance:
            schedule = self._market.clear(offer.prices)
        self._remember(schedule, offer.prices)
        return Answer(
            position=schedule.position, regret=regret, generation_cost=schedule.generation_cost
        )

    def _best_against(self, curve: Curve, standing: Position) -> Move:
        mw, cost = self._bid.best_against(curve, standing.exchange_mw[0], self.dso.period_h)
        return Move(position=Position.without_reserve([mw]), cost=cost)

    def _game(self, market: MarketModel, standing: Position) -> QuantityGame:
        layout = market.replace(others={})
        if self._kept is None or self._kept[0] != layout:
            self._kept = layout, QuantityGame(self.dso, market.tso, self._rules, market.watched)
        self._kept[1].stand(standing, market.others)
        return self._kept[1]

    def _audit(self, audit: Audit) -> Verdict:
        market, position, prices = audit.market, audit.deal.position, audit.deal.prices
        schedule, settled_cost = self._market.hold(position, prices)
        self._remember(schedule, prices)
        if isinstance(market, Curve):
            best = self._best_against(market, position)
            bound, foreseen = best.cost, None
        else:
            game = self._game(market, position)
            foreseen = game.tso_cost()
            bound = self._market.least_cost(prices) - audit.rent
            best = Move(position=position, cost=settled_cost)
            if settled_cost - bound <= audit.tolerance:
                best = game.improve()
            else:
                if market.watched is not None:
                    game = QuantityGame(self.dso, market.tso, self._rules)
                    game.stand(position, market.others)
                better, searched = game.search(settled_cost, audit.tolerance)
                best, bound = better or best, max(bound, searched)
        return Verdict(
            best=best,
            bound=bound,
            settled_cost=settled_cost,
            generation_cost=schedule.generation_cost,
            foreseen_tso_cost=foreseen,
        )

    def _remember(self, schedule: DsoSchedule, prices: Prices) -> None:
        self._cleared[Deal(position=schedule.position, prices=prices).model_dump_json()] = schedule
