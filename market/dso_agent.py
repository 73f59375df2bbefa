"""A DSO's side of one round: it answers each message from its own data."""

from market.dso_market import DsoMarket
from market.messages import (
    Answer,
    Ask,
    Audit,
    Describe,
    Description,
    Offer,
    Receipt,
    Reply,
    Settle,
    Turn,
    Verdict,
)
from market.outcomes import Deal, DsoSchedule, Prices
from market.quantity_setting import QuantityGame
from market.rounds import DsoRound, Rules
from market.settlement import sold_bands


class DsoAgent:
    schedule: DsoSchedule
    """What it last cleared."""

    def __init__(self, dso: DsoRound, rules: Rules) -> None:
        self.dso, self._rules = dso, rules
        self._cleared: dict[str, DsoSchedule] = {}

    def reply(self, ask: Ask) -> Reply:
        match ask:
            case Describe():
                return Description(dso=self.dso)
            case Offer():
                return self._answer(ask)
            case Turn():
                return QuantityGame(self.dso, ask.tso, ask.positions, self._rules).improve()
            case Audit():
                return self._audit(ask)
            case Settle():
                self.schedule = self._cleared[ask.deal.model_dump_json()]
                return Receipt(bands=sold_bands(self.dso.feeder, self.schedule))

    def _answer(self, offer: Offer) -> Answer:
        dso = self.dso if offer.buys_reserve else self.dso.replace(sells_reserve=False)
        market, regret = DsoMarket(dso, offer.prices, self._rules), 0.0
        schedule, least = market.clear()
        if offer.suggestion is not None:
            suggested, cost = market.hold(offer.suggestion)
            regret = max(0.0, cost - least)
            schedule = suggested if regret <= offer.tolerance else schedule
        self._remember(schedule, offer.prices)
        return Answer(
            position=schedule.position, regret=regret, generation_cost=schedule.generation_cost
        )

    def _audit(self, audit: Audit) -> Verdict:
        market = DsoMarket(self.dso, audit.prices, self._rules)
        schedule, settled_cost = market.hold(audit.positions[self.dso.name])
        self._remember(schedule, audit.prices)
        game = QuantityGame(self.dso, audit.tso, audit.positions, self._rules)
        best, bound = game.search(audit.tolerance)
        return Verdict(
            best=best,
            bound=bound,
            settled_cost=settled_cost,
            generation_cost=schedule.generation_cost,
            foreseen_tso_cost=game.foreseen_tso_cost,
        )

    def _remember(self, schedule: DsoSchedule, prices: Prices) -> None:
        self._cleared[Deal(position=schedule.position, prices=prices).model_dump_json()] = schedule
