"""A DSO's side of one round: it answers each message from its own data."""

from functools import cached_property

from market.clearing.dso import DsoMarket
from market.clearing.residual_flexibility import after_activation, without_feeder_limits
from market.clearing.settlement import own_turnover, reserve_awards, trade_value
from market.data.curves import Bid, Curve
from market.data.results import DsoSchedule, Position, Trade
from market.data.rules import Rules, energy_prices
from market.dso_led.leader import Leader
from market.messages import (
    Answer,
    Ask,
    Audit,
    Describe,
    Description,
    Forward,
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
from market.rounds import DsoRound


class DsoAgent:
    """One DSO in one pass of a round, from the TSO's first message to the settlement.

    Attributes:
        dso: The DSO's data for the round.
        schedule: The dispatch behind the settled trade. It is set by the `Settle` message.
    """

    schedule: DsoSchedule

    def __init__(self, dso: DsoRound, rules: Rules) -> None:
        self.dso = dso
        self._rules = rules
        self._cleared: dict[str, DsoSchedule] = {}
        """Every schedule that it has cleared and may be settled on, by its position as JSON."""
        self._ignored: list[str] = []
        """The names of the tightened feeder limits that its bid ignored."""
        self._leader: Leader | None = None

    def reply(self, ask: Ask) -> Reply:
        """Return the DSO's reply to one message from the TSO."""
        match ask:
            case Describe():
                return Description(dso=self.dso)
            case Tender():
                return self._bid
            case Forward():
                return self._residual_bid(ask.feeder_check)
            case Offer():
                return self._answer(ask).replace(dso=self.dso if ask.describe else None)
            case Turn(market=Curve() as curve):
                return self._best_response_on_curve(curve, ask.standing)
            case Turn(market=MarketModel() as model):
                return self._leader_in(model).step(model, ask.standing)
            case Audit():
                return self._check_deviation(ask)
        assert isinstance(ask, Settle)
        self.schedule = self._cleared[ask.deal.position.model_dump_json()]
        return Receipt(bands=reserve_awards(self.dso, self.schedule))

    @cached_property
    def _market(self) -> DsoMarket:
        return DsoMarket(self.dso, self._rules)

    @cached_property
    def _bid(self) -> Bid:
        return self._market.bid()

    def _residual_bid(self, feeder_check: bool) -> Bid:
        """Balance at the scheduled exchange, then bid the flexibility that is left.

        It sheds no load for that, nor takes stored energy without which load would be shed later.
        The offer that follows is answered from the residual market.
        """
        zero_prices = energy_prices(0, 1, self._rules)
        local = DsoMarket(self.dso, self._rules, self.dso.contracted_mw).clear(zero_prices)
        residual = after_activation(self.dso, local, self._rules)
        if not feeder_check:
            residual = without_feeder_limits(residual)
            self._ignored = [m.name for m in self.dso.margins if m not in residual.margins]
        self._market = DsoMarket(residual, self._rules)
        return self._market.bid()

    def _answer(self, offer: Offer) -> Answer:
        """Take the suggested position if it is within tolerance, and otherwise the optimum."""
        dso = self.dso if offer.buys_reserve else self.dso.replace(sells_reserve=False)
        if not offer.keeps_reserve:
            dso = dso.replace(bands=[award.released() for award in dso.bands])
        # An offer's restrictions hold for that offer alone, so its market is not kept.
        restricted = dso is not self.dso or offer.exchange != "free"
        market = DsoMarket(dso, self._rules, offer.exchange) if restricted else self._market
        regret = 0.0
        is_taken = False
        if offer.suggestion is not None:
            optimal_cost = market.least_cost(offer.prices)
            schedule, cost = market.clear_at_position(offer.suggestion, offer.prices)
            regret = max(0.0, cost - optimal_cost)
            is_taken = regret <= self._tolerance(offer, schedule)
        if not is_taken:
            schedule = market.clear(offer.prices)
        self._remember(schedule)
        return Answer(
            position=schedule.position,
            regret=regret,
            generation_cost=schedule.generation_cost,
            own_turnover=own_turnover(schedule),
        )

    def _tolerance(self, offer: Offer, suggested: DsoSchedule) -> float:
        """Return the regret up to which the DSO follows a suggestion."""
        if not offer.by_turnover:
            return offer.tolerance
        trade = Trade(position=suggested.position, prices=offer.prices)
        turnover = own_turnover(suggested) + trade_value(trade, self.dso.period_h)
        return self._rules.dso_tolerance(turnover, offer.tolerance / self._rules.gap_tolerance)

    def _best_response_on_curve(self, curve: Curve, standing: Position) -> Move:
        mw, cost = self._bid.best_response(curve, standing.exchange_mw[0], self.dso.period_h)
        return Move(position=Position.without_reserve([mw]), cost=cost)

    def _leader_in(self, market: MarketModel) -> Leader:
        if self._leader is None or self._leader.tso != market.tso:
            self._leader = Leader(self.dso, market.tso, self._rules)
        return self._leader

    def _check_deviation(self, audit: Audit) -> Verdict:
        """Find the DSO's best unilateral deviation, and a lower bound on the cost of any.

        Along a curve the best response is exact. In a model, the price taker's optimum less the
        rent is a bound (see docs/games.md), and only if that is too weak are all moves searched.
        """
        market = audit.market
        position = audit.deal.position
        prices = audit.deal.prices
        schedule, settled_cost = self._market.clear_at_position(position, prices)
        self._remember(schedule)
        if isinstance(market, Curve):
            best = self._best_response_on_curve(market, position)
            bound = best.cost
            foreseen_tso_cost = None
            is_local = False
        else:
            leader = self._leader_in(market)
            foreseen_tso_cost = leader.mpec_at(market, position).tso_cost()
            turnover = own_turnover(schedule) + trade_value(audit.deal, self.dso.period_h)
            own_tolerance = self._rules.dso_tolerance(turnover, audit.generation_cost or turnover)
            tolerance = min(audit.tolerance, own_tolerance / 2)
            bound = self._market.least_cost(prices) - audit.rent
            best, bound = leader.best_move(market, audit, settled_cost, bound, tolerance)
            is_local = leader.is_local
        return Verdict(
            is_local=is_local,
            best=best,
            bound=bound,
            settled_cost=settled_cost,
            generation_cost=schedule.generation_cost,
            foreseen_tso_cost=foreseen_tso_cost,
            own_turnover=own_turnover(schedule),
        )

    def _remember(self, schedule: DsoSchedule) -> None:
        # A curtailment that the local market decided still counts as one.
        available = {plant.name: plant.available_mw for plant in self.dso.renewables}
        self._cleared[schedule.position.model_dump_json()] = schedule.replace(
            dispatch=[
                e.replace(available_mw=available.get(e.name, e.available_mw))
                for e in schedule.dispatch
            ],
            unmet=schedule.unmet + self._ignored,
        )
