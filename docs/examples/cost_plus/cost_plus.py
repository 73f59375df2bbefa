from tso_dso_cosim.arrangements import (
    Offer,
    clear_common_market,
    declare,
    descriptions,
    energy_prices,
    nodal_prices,
    posted,
)


@declare("the DSOs answer the competitive price plus a fee")
def play(tso, rules):
    """Each DSO is offered the competitive price at its bus, plus a fee of 0.5 per MWh."""
    dsos = yield from descriptions(tso)
    common = clear_common_market(tso, dsos, rules)
    offers = {}
    for name, bus in tso.dso_buses.items():
        prices = [price + 0.5 for price in nodal_prices(common.tso, bus).imports]
        offers[name] = Offer(prices=energy_prices(prices, len(prices), rules), buys_reserve=False)
    return (yield from posted(tso, rules, offers, common=common))
