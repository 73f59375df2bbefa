"""The terms of later trade on which a DSO values its stores, under each kind of arrangement."""

from collections.abc import Sequence

from market.arrangements.traits import LaterTrade
from market.data.base import Profile
from market.data.convex import ConvexCost
from market.data.rules import Rules, in_period
from market.look_ahead.course import Period
from market.messages import Terms

_STEPS_PER_SIDE = 4


def held_to(exchange_mw: Profile, rules: Rules) -> list[ConvexCost]:
    """Return prices at which an exchange is kept, even by shedding load."""
    return [ConvexCost.kink(mw, -_prohibitive(rules), _prohibitive(rules)) for mw in exchange_mw]


def guaranteed(later_trade: LaterTrade, contracted_mw: Profile, rules: Rules, news: bool) -> Terms:
    """Return the terms that a DSO can be sure of.

    They are the worst of a leading TSO's band, a tariff, or else no trade at all. So a DSO that
    leaves its plan on these terms can lose nothing by it. `rules` cover the same periods.
    """
    if later_trade not in ("band", "tariff", "import_tariff"):
        held_mw = [0.0] * len(contracted_mw) if later_trade == "none" else contracted_mw
        is_called = later_trade not in ("contract", "none")
        return Terms(prices=held_to(held_mw, rules), firm=True, keeps_reserve=is_called, news=news)
    prices = []
    for t, mw in enumerate(contracted_mw):
        selling, buying = rules.price_limits(t)
        if later_trade != "band":
            selling = buying = in_period(rules.fixed_tariff or 0.0, t)
        selling *= rules.export_price_ratio
        price = ConvexCost.kink(mw, selling - rules.tie_break, buying + rules.tie_break)
        if later_trade == "import_tariff":
            no_export = ConvexCost.kink(0, -_prohibitive(rules), 0)
            price = price.over(min(0.0, mw) - 1, max(0.0, mw) + 1).plus(no_export)
        prices.append(price)
    return Terms(prices=prices, firm=True, news=news)


def forecast(
    name: str, periods: Sequence[Period], storage_mw: float, share: float, rules: Rules
) -> list[ConvexCost]:
    """Return the prices that the TSO expects for a DSO, as its exchange leaves the course.

    They reach as far as its stores could move it. It may count on a `share` of the merit order.
    """
    prices = []
    for period in periods:
        expected_mw = period.stage.positions[name].exchange_mw[period.t]
        supply = period.residual_supply(period.stage.tso.dso_buses[name], expected_mw, share=share)
        low_mw = expected_mw - 2 * storage_mw
        high_mw = expected_mw + 2 * storage_mw
        supply = supply.over(low_mw, high_mw).coarsened(_STEPS_PER_SIDE)
        below = [(mw, price - rules.tie_break) for mw, price in supply.steps(low_mw, expected_mw)]
        above = [(mw, price + rules.tie_break) for mw, price in supply.steps(expected_mw, high_mw)]
        beyond = _prohibitive(rules)
        prices.append(ConvexCost.around(expected_mw, [(1, -beyond), *below], [*above, (1, beyond)]))
    return prices


def worst_prices(terms: Terms) -> list[float] | None:
    """Return the prices, beside its plans' own, at which a DSO may have to make up a target.

    Until there is news it is `None`: nothing is left for another day.
    """
    if not terms.news:
        return None
    if not terms.firm:
        return []
    return [slope for price in terms.prices for slope in price.slopes[-2:]]


def _prohibitive(rules: Rules) -> float:
    return 2 * rules.value_of_lost_load
