"""Leading DSOs: what caps their prices, and which of their equilibria is chosen."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market.clearing.settlement import payments
from market.clearing.tso import TsoMarket
from market.data.network import Branch, Bus, Network
from market.data.results import Position
from market.resources.flexible_loads import FlexibleLoad
from market.resources.generators import CostStep, LocalGenerator, Unit, UnitState
from market.resources.storage import Storage, StorageState
from market.rounds import DsoRound, Feeder, StandbyOffer, TsoRound
from tests.support.merit_orders import DAY_RULES, ONE_BUS, random_day
from tests.support.rounds import play


def unit(name, max_mw, cost, **keys):
    return Unit(name=name, bus=0, max_mw=max_mw, cost_per_mwh=cost, **keys)


def hour(units, load_mw, dsos, reserve_mw=0.0):
    """One hour, or as many as `load_mw` lists."""
    load_mw = load_mw if isinstance(load_mw, list) else [load_mw]
    return TsoRound(
        period_h=1,
        network=ONE_BUS,
        load_mw=[load_mw],
        units=units,
        states=[UnitState()] * len(units),
        renewables=[],
        reserve_up_mw=[reserve_mw] * len(load_mw),
        reserve_down_mw=[0.0] * len(load_mw),
        reserve_delivery_h=1,
        dso_buses={dso.name: 0 for dso in dsos},
    )


def dso(name, sells=(0, 0), buys=(0, 0), sells_reserve=False, hours=1):
    """`sells` and `buys` are each some MW, and what a MWh of them is worth."""
    feeder = Feeder(
        network=ONE_BUS,
        generators=[LocalGenerator(name="chp", bus=0, max_mw=sells[0], cost_per_mwh=sells[1])],
        flexible_loads=[
            FlexibleLoad(name="flex", bus=0, min_mw=0, max_mw=buys[0], benefit_per_mwh=buys[1])
        ],
    )
    return DsoRound(
        name=name,
        period_h=1,
        feeder=feeder,
        load_mw=[[0.0] * hours],
        load_mvar=[[0.0] * hours],
        renewables=[],
        storage_states=[],
        contracted_mw=[0.0] * hours,
        sells_reserve=sells_reserve,
    )


def costs(tso, dsos):
    outcome, schedules = play("dso_leader", tso, dsos, DAY_RULES)
    paid = {d.name: sum(payments(outcome.deals[d.name], d.contracted_mw, 1)) for d in dsos}
    return [schedules[d.name].cost + paid[d.name] for d in dsos], outcome


@pytest.mark.parametrize("lost_load", [1e3, 1e6, 1e9])
def test_what_an_idle_unit_lets_a_seller_earn_does_not_grow_with_the_value_of_lost_load(lost_load):
    """It sells up to the 20 MW that are missing, at the idle unit's 30 + 60 / 60."""
    seller = dso("town", sells=(40, 20))
    units = [unit("base", 80, 10), unit("idle", 60, 30, min_mw=10, no_load_cost_per_h=60)]
    rules = DAY_RULES.replace(value_of_lost_load=lost_load)

    outcome, _ = play("dso_leader", hour(units, 100, [seller]), [seller], rules)

    trade = outcome.deals["town"]
    assert [*trade.position.exchange_mw, *trade.prices.exports] == pytest.approx(
        [-20, 31], abs=0.01
    )


def test_an_idle_unit_caps_the_price_of_reserve():
    """Started, it would hold the 8 MW that are needed for its no-load cost of 200."""
    town = dso("town", buys=(10, 50), sells_reserve=True)
    units = [unit("base", 200, 10, reserve_cost=60), unit("idle", 20, 10, no_load_cost_per_h=200)]
    _, outcome = costs(hour(units, 100, [town], reserve_mw=8), [town])
    assert outcome.deals["town"].prices.reserve_up == pytest.approx([200 / 8], abs=0.001)


@pytest.mark.parametrize(
    ("keys", "short_mw", "price"),
    [
        ({"cost_steps": [CostStep(above_mw=50, cost_per_mwh=500)]}, 20, 30 + 60 / 50),
        ({"quadratic_cost": 0.15}, 5, 30 + 60 / 80 + 0.15 * 80),
        ({"quadratic_cost": 1, "min_mw": 60}, 5, 30 + 60 / 60 + 60),
        ({}, 20, 30 + 60 / 100),
    ],
)
@pytest.mark.parametrize("max_mw", [100, 5000])
def test_capacity_that_an_idle_unit_would_never_use_does_not_move_its_offer(
    keys, short_mw, price, max_mw
):
    """Its full output is at a step, where a MWh costs 1.5 × 36, at its minimum, or at the load."""
    town = dso("town", sells=(40, 20))
    base = unit("base", 100 - short_mw, 10, must_run=True)
    idle = unit("idle", max_mw, 30, no_load_cost_per_h=60, **keys)
    (cost,), _ = costs(hour([base, idle], 100, [town]), [town])
    assert cost == pytest.approx(short_mw * (20 - price), abs=0.01)


def test_beyond_that_output_it_offers_its_marginal_cost():
    """So a seller of q MW gains q (30 + 2 × 0.5 (60 - q) - 65)."""
    town = dso("town", sells=(70, 65))
    idle = unit("idle", 100, 30, no_load_cost_per_h=50, quadratic_cost=0.5)
    tso = hour([unit("base", 40, 10), idle], 100, [town]).replace(commitment=[[True], [False]])
    _, outcome = costs(tso, [town])
    assert outcome.deals["town"].position.exchange_mw == pytest.approx([-12.5], abs=0.01)


@pytest.mark.parametrize(
    ("load_mw", "price"),
    [
        ([20, 20, 100, 20, 20, 20], 1000),
        ([20, 60, 100, 20, 20, 20], 1000),
        ([20, 60, 100, 60, 20, 20], 30),
        ([20, 20, 20, 20, 20, 100], 30),
    ],
)
def test_a_unit_caps_a_price_only_within_a_run_of_its_minimum_length(load_mw, price):
    """It must give 50 MW for three hours, or until the day ends."""
    town = dso("town", sells=(40, 20), hours=6)
    units = [unit("base", 80, 10), unit("idle", 60, 30, min_mw=50, min_up_h=3)]
    tso = hour(units, load_mw, [town]).replace(states=[UnitState(), UnitState(on=False)])
    _, outcome = costs(tso, [town])
    assert max(outcome.deals["town"].prices.exports) == pytest.approx(price, abs=0.001)


@pytest.mark.parametrize(("least_mw", "is_capped"), [(80, False), (60, True)])
def test_a_unit_caps_downward_reserve_only_if_it_has_room_to_run(least_mw, is_capped):
    town = dso("town", buys=(20, 5), sells_reserve=True)
    base = unit("base", 80, 10, min_mw=least_mw, must_run=True, reserve_cost=900)
    tso = hour([base, unit("idle", 50, 12, no_load_cost_per_h=10)], 80, [town])
    _, outcome = costs(tso.replace(reserve_down_mw=[8.0]), [town])
    (price,) = outcome.deals["town"].prices.reserve_down
    assert (price < DAY_RULES.reserve_shortfall_cost / 2) == is_capped


def test_idle_units_cap_prices_in_a_round_without_any_dso():
    base = unit("base", 80, 10, min_mw=72, must_run=True)
    tso = hour([base, unit("idle", 50, 12, no_load_cost_per_h=10)], 80, [])
    _, outcome = costs(tso.replace(reserve_down_mw=[8.0]), [])
    assert (outcome.certificate.status, outcome.tso.cost) == ("optimal", pytest.approx(800))


def test_the_tso_reports_the_price_at_which_the_dso_is_paid():
    """It starts the small unit. Held at that commitment, one more MWh would be shed."""
    town = dso("town", sells=(40, 20))
    small = unit("small", 10, 30, no_load_cost_per_h=10)
    units = [unit("base", 80, 10), small, unit("dear", 30, 60, no_load_cost_per_h=30)]
    _, outcome = costs(hour(units, 100, [town]), [town])
    assert outcome.tso.commitment == [[True], [True], [False]]
    assert outcome.tso.bus_prices[0] == outcome.deals["town"].prices.exports
    assert outcome.tso.bus_prices[0] == pytest.approx([61], abs=0.001)


def test_a_buyer_is_not_paid_for_a_surplus_that_a_stop_would_cure():
    town = dso("town", buys=(30, 50))
    units = [unit("base", 100, 10, min_mw=50), unit("peak", 100, 30)]
    (cost,), outcome = costs(hour(units, 30, [town]), [town])
    assert cost == pytest.approx(30 * (10 - 50), abs=0.1)
    assert outcome.deals["town"].prices.imports[0] >= -0.001


def test_a_seller_stops_short_of_the_offer_so_that_no_unit_starts():
    """20 MW at the idle unit's 31 earn more than 40 MW at 10."""
    town = dso("town", sells=(40, 0))
    units = [unit("base", 80, 10), unit("idle", 60, 30, min_mw=5, no_load_cost_per_h=60)]
    (cost,), outcome = costs(hour(units, 100, [town]), [town])
    assert cost == pytest.approx(-20 * 31, abs=0.01)
    assert outcome.tso.commitment == [[True], [False]]


@pytest.mark.parametrize(("short_h", "start_cost"), [(1, 2400), (3, 2400), (6, 2400), (6, 90_000)])
def test_a_start_is_spread_over_the_hours_in_which_it_is_wanted(short_h, start_cost):
    town = dso("town", sells=(40, 0), hours=6)
    units = [unit("base", 80, 10), unit("idle", 60, 30, start_up_cost=start_cost)]
    tso = hour(units, [100] * short_h + [50] * (6 - short_h), [town])
    _, outcome = costs(tso.replace(states=[UnitState(on=False)] * 2), [town])
    cap = 30 + start_cost / short_h / 60
    expected = [cap] * short_h + [10] * (6 - short_h)
    assert outcome.deals["town"].prices.exports == pytest.approx(expected, abs=0.001)


def test_running_on_for_an_hour_costs_no_start():
    town = dso("town", sells=(40, 0), hours=3)
    units = [unit("base", 80, 10), unit("peak", 60, 30, start_up_cost=2400, no_load_cost_per_h=60)]
    tso = hour(units, [170, 100, 50], [town]).replace(states=[UnitState(on=False)] * 2)
    _, outcome = costs(tso, [town])
    assert outcome.deals["town"].prices.exports[1] == pytest.approx(31, abs=0.001)


def test_a_stop_for_the_rest_of_the_day_costs_no_restart():
    town = dso("town", buys=(30, 50), hours=4)
    units = [unit("base", 100, 10, min_mw=50, start_up_cost=5000), unit("peak", 100, 30)]
    _, outcome = costs(hour(units, [30] * 4, [town]), [town])
    assert min(outcome.deals["town"].prices.imports) >= -0.001


@pytest.mark.parametrize("market", ["day_ahead", "balancing"])
@pytest.mark.parametrize("hindrance", ["line", "load"])
def test_a_unit_whose_minimum_output_has_no_place_caps_no_price(hindrance, market):
    town = dso("town", sells=(40, 0))
    least_mw = 80 if hindrance == "line" else 120
    stuck = unit("stuck", 150, 30, min_mw=least_mw).replace(bus=1)
    tso = hour([unit("base", 80, 10), stuck, unit("dear", 60, 200)], 100, [town])
    rating_mva = 30 if hindrance == "line" else None
    line = Branch(name="a-b", from_bus=0, to_bus=1, r_pu=0, x_pu=0.1, rating_mva=rating_mva)
    tso = tso.replace(
        network=Network(buses=[Bus(name="a"), Bus(name="b")], branches=[line]),
        load_mw=[[100], [0]],
        states=[UnitState(), UnitState(on=False), UnitState()],
        commitment=[[True], [False], [True]] if market == "balancing" else None,
    )
    (cost,), outcome = costs(tso, [town])
    assert cost == pytest.approx(-20 * 200, abs=0.01)
    assert outcome.tso.cost == pytest.approx(80 * 10, abs=0.01)


def test_a_round_says_so_if_it_ends_on_an_offer_that_cannot_be_delivered():
    town = dso("town", sells=(40, 0))
    stuck = [unit(f"stuck {k}", 150, 30 + k, min_mw=120) for k in range(4)]
    _, outcome = costs(hour([unit("base", 80, 10), *stuck], 100, [town]), [town])
    assert outcome.certificate.status == "limit"


def test_an_idle_units_capacity_is_offered_once():
    town = dso("town", sells=(10, 0))
    tso = hour([unit("base", 80, 10), unit("idle", 40, 30, no_load_cost_per_h=40)], 110, [town], 30)
    offers = [
        StandbyOffer(unit=1, period=0, product=product, mw=40, price=31)
        for product in ("energy", "up")
    ]
    market = TsoMarket(tso.replace(commitment=[[True], [False]], standby=offers), DAY_RULES)
    schedule, _ = market.clear({"town": Position.without_reserve([0.0])})
    short_mw = [e.amount for e in schedule.incidents if e.kind == "reserve_shortfall"]
    assert short_mw == pytest.approx([110 + 30 - 80 - 40])


@pytest.mark.parametrize("market", ["day_ahead", "balancing"])
@pytest.mark.parametrize(
    "sizes_mw", [[20] * 3, [20] * 4, [20, 20.1, 20.2], [30, 30, 0], [20, 20, 20, 0], [6] * 8]
)
def test_sellers_of_about_one_size_get_about_one_share_of_a_step(sizes_mw, market):
    towns = [dso(f"d{k}", sells=(mw, 0)) for k, mw in enumerate(sizes_mw)]
    tso = hour([unit("base", 70, 10), unit("peak", 99, 50)], 100, towns)
    found, outcome = costs(
        tso.replace(commitment=[[True]] * 2 if market == "balancing" else None), towns
    )
    assert outcome.certificate.status == "optimal"
    assert found == pytest.approx([-30 * 50 * mw / sum(sizes_mw) for mw in sizes_mw], rel=0.01)


def test_identical_sellers_share_a_step_and_learn_the_range():
    """They may split the 30 MW that keep the price at 50, or each sell all that it has at 10."""
    towns = [dso(name, sells=(30, 0)) for name in ("north", "south")]
    found, outcome = costs(hour([unit("base", 70, 10), unit("peak", 99, 50)], 100, towns), towns)
    assert found == pytest.approx([-15 * 50] * 2)
    assert outcome.certificate.equilibria > 1
    for own in outcome.certificate.dsos.values():
        assert own.cost_range.above == pytest.approx(15 * 50 - 30 * 10)


@pytest.mark.parametrize("market", ["day_ahead", "balancing"])
def test_the_range_reaches_the_most_unequal_split_of_a_step(market):
    """With under 40 × 5 / 45 MW at 50, either seller would rather sell all its 40 MW at 10."""
    towns = [dso(name, sells=(40, 5)) for name in ("north", "south")]
    tso = hour([unit("base", 70, 10), unit("peak", 99, 50)], 100, towns)
    found, outcome = costs(
        tso.replace(commitment=[[True]] * 2 if market == "balancing" else None), towns
    )
    assert found == pytest.approx([-15 * 45] * 2)
    most_gain = (30 - 40 * 5 / 45 - 15) * 45
    for own in outcome.certificate.dsos.values():
        assert 0.9 * most_gain < own.cost_range.below <= most_gain


def sellers(offers, contracts_mw):
    """Each has a generator for each MW and cost in its list."""
    towns = []
    for k, (own, contracted_mw) in enumerate(zip(offers, contracts_mw, strict=True)):
        generators = [
            LocalGenerator(name=f"g{g}", bus=0, max_mw=mw, cost_per_mwh=cost)
            for g, (mw, cost) in enumerate(own)
        ]
        town = dso(f"d{k}").replace_throughout(generators=generators)
        towns.append(town.replace(contracted_mw=[contracted_mw]))
    units = [unit("a", 68, 10), unit("b", 14, 35), unit("c", 100, 60)]
    return hour(units, 100, towns), towns


OFFERS = [(21, 3), (8, 7)], [(8, 24), (22, 17)], [(5, 3), (11, 13)]


@pytest.mark.slow
def test_the_order_of_a_dsos_resources_changes_no_cost():
    as_listed, _ = costs(*sellers(OFFERS, [0] * 3))
    backwards, _ = costs(*sellers([own[::-1] for own in OFFERS], [0] * 3))
    assert backwards == pytest.approx(as_listed, abs=1e-3)


@settings(max_examples=6)
@given(st.integers(1, 12), st.integers(2, 12))
def test_nobody_loses_by_trading_even_without_an_equilibrium(second_mw, third_mw):
    """Their contracts end just at a step in price."""
    sold_mw = [32 - second_mw - third_mw, second_mw, third_mw]
    tso, towns = sellers(OFFERS, [-mw for mw in sold_mw])
    found, outcome = costs(tso.replace(commitment=[[True]] * 3), towns)
    assert outcome.certificate.status == "cycle"
    for cost, mw, offers in zip(found, sold_mw, OFFERS, strict=True):
        (cheap_mw, cheap), (_, dear) = sorted(offers, key=lambda offer: offer[1])
        assert cost <= cheap * min(mw, cheap_mw) + dear * max(0, mw - cheap_mw) + 1e-3


@pytest.mark.slow
def test_identical_dsos_have_one_cost_even_without_an_equilibrium():
    twin = dso("a", hours=3).replace_throughout(
        generators=[LocalGenerator(name="g", bus=0, max_mw=40, cost_per_mwh=5, quadratic_cost=0.2)],
        storage=[Storage(name="s", bus=0, capacity_mwh=10, max_mw=5, charge_efficiency=0.9)],
        storage_states=[StorageState(start_mwh=5, end_min_mwh=5, end_max_mwh=5)],
    )
    other = dso("c", sells=(20, 15), hours=3).replace(load_mw=[[3.0] * 3])
    towns = [twin, twin.replace(name="b"), other]
    units = [unit("base", 70, 10), unit("mid", 40, 50), unit("peak", 100, 70)]
    found, outcome = costs(hour(units, [100, 80, 130], towns), towns)
    assert outcome.certificate.status == "cycle"
    assert found[0] == pytest.approx(found[1], abs=1e-3)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.permutations(range(3)))
def test_neither_names_nor_order_change_any_cost(seed, order):
    tso, dsos = random_day(seed, periods=1, dsos=3, features=("quadratic",))
    tso = tso.replace(commitment=[[True]] * len(tso.units))
    renamed = [dsos[k].replace(name=f"d{place}") for place, k in enumerate(order)]
    before, _ = costs(tso, dsos)
    after, _ = costs(tso, renamed)
    assert after == pytest.approx([before[k] for k in order], abs=1e-6)
