"""Prices where the duals are not unique, and the order of shedding where the optimum is not.

The random rounds have round numbers, so that units often stand exactly at a limit.
"""

import numpy as np
import pytest

from market.clearing.bid_curves import BidMarket, PriceTracer
from market.clearing.dso import DsoMarket
from market.clearing.tso import TsoMarket
from market.data.curves import Curve
from market.data.network import Branch, Bus, Network
from market.data.results import Position
from market.data.rules import energy_prices
from market.dso_led.best_response import DsoMpec
from market.resources.flexible_loads import FlexibleLoad
from market.resources.generators import LocalGenerator, Unit, UnitState
from market.resources.storage import Storage, StorageState
from market.rounds import DsoRound, Feeder, LimitTightening, SecurityCut, TsoRound
from tests.support.files import CASES
from tests.support.rounds import RULES, play, social_cost, two_buses
from tso_dso_cosim import run

VOLL = RULES.value_of_lost_load
STEP_MW = 1e-3
ONE_BUS = Network(buses=[Bus(name="a")], branches=[])


def tso_round(load_mw, units, network=ONE_BUS, **changes):
    periods = len(load_mw[0])
    return TsoRound(
        period_h=0.5,
        network=network,
        load_mw=load_mw,
        units=units,
        states=[UnitState()] * len(units),
        commitment=[[True] * periods] * len(units),
        renewables=[],
        reserve_up_mw=[0.0] * periods,
        reserve_down_mw=[0.0] * periods,
        reserve_delivery_h=0.25,
        dso_buses={"town": 0},
    ).replace(**changes)


def dso_round(load_mw, line_mva=None, states=(), **resources):
    """The load is at the far end of one line."""
    nothing = [0.0] * len(load_mw)
    return DsoRound(
        name="town",
        period_h=0.5,
        feeder=Feeder(network=two_buses(line_mva), **resources),
        load_mw=[nothing, load_mw],
        load_mvar=[nothing, nothing],
        renewables=[],
        storage_states=list(states),
        contracted_mw=nothing,
        sells_reserve=False,
    )


def unit(cost, max_mw, bus=0, **more):
    return Unit(name=f"at_{cost}", bus=bus, cost_per_mwh=cost, max_mw=max_mw, **more)


def battery(bus=0, efficiency=1.0):
    return Storage(
        name="battery", bus=bus, capacity_mwh=10, max_mw=10, discharge_efficiency=efficiency
    )


def level(start_mwh, end_mwh):
    return StorageState(start_mwh=start_mwh, end_min_mwh=end_mwh, end_max_mwh=10)


def tens(rng, most, size=None):
    return (
        (10.0 * rng.integers(0, most // 10 + 1, size)).tolist() if size else tens(rng, most, 1)[0]
    )


def random_mesh(seed, periods):
    """A triangle with a DSO at each bus, a store, and units with minima and ramps."""
    rng = np.random.default_rng(seed)
    branches = [
        Branch(name=str(n), from_bus=n, to_bus=(n + 1) % 3, r_pu=0, x_pu=0.1, rating_mva=rating)
        for n, rating in enumerate(rng.choice([10, 20, 100], 3).tolist())
    ]
    units = [
        unit(
            cost,
            10 + tens(rng, 30),
            int(rng.integers(3)),
            min_mw=tens(rng, 10),
            ramp_mw_per_h=[None, 20][rng.integers(2)],
            quadratic_cost=[0, 0, 0.1][rng.integers(3)],
        )
        for cost in (2, 5, 9)
    ]
    return tso_round(
        tens(rng, 30, (3, periods)),
        units,
        Network(buses=[Bus(name=name) for name in "abc"], branches=branches),
        dso_buses={"a": 0, "b": 1, "c": 2},
        storage=[battery(int(rng.integers(3)), rng.choice([0.5, 1.0]))],
        storage_states=[level(5, 5)],
    )


def cleared(tso, imports_mw=0.0):
    position = Position.without_reserve([imports_mw] * len(tso.periods))
    return TsoMarket(tso, RULES).clear(dict.fromkeys(tso.dso_buses, position))[0]


def with_more(area, extra_mw):
    return area.replace(load_mw=(np.array(area.load_mw) + extra_mw).tolist())


def slope(cost_of, area, direction):
    """The cost of one more MWh of load in this direction, by a finite difference."""
    return (cost_of(with_more(area, STEP_MW * direction)) - cost_of(area)) / STEP_MW / area.period_h


@pytest.mark.parametrize("seed", range(30))
def test_a_meshs_prices_are_the_cost_of_one_more_mwh_everywhere(seed):
    tso = random_mesh(seed, periods=1 + seed % 3)
    schedule = cleared(tso)
    prices = np.array(schedule.bus_prices)

    def cost_of(other):
        return cleared(other).cost

    assert np.abs(prices).max() <= VOLL
    assert prices.sum() == pytest.approx(slope(cost_of, tso, 1), abs=0.01)
    # One dual solution bounds the slope in every direction, that of the stored energy included.
    rng = np.random.default_rng(seed)
    for _ in range(3):
        direction = rng.normal(size=prices.shape)
        more_mwh = rng.normal()
        moved = with_more(tso, STEP_MW * direction)
        moved = moved.replace(storage_states=[level(5 + STEP_MW * more_mwh, 5)])
        foreseen = tso.period_h * np.sum(prices * direction)
        foreseen -= schedule.storage_values[0][0] * more_mwh
        assert (cost_of(moved) - schedule.cost) / STEP_MW >= foreseen - 1e-4


def random_town(seed, periods):
    rng = np.random.default_rng(seed)
    generator = LocalGenerator(
        name="chp", bus=int(rng.integers(2)), max_mw=10 + tens(rng, 10), cost_per_mwh=7
    )
    town = dso_round(
        tens(rng, 30, periods),
        [None, 10][rng.integers(2)],
        [level(5, 5)],
        generators=[generator],
        storage=[battery(1, rng.choice([0.5, 1.0]))],
    )
    units = [unit(2, 20, min_mw=tens(rng, 20)), unit(9, 10 + tens(rng, 10))]
    return tso_round([tens(rng, 40, periods)], units), town


@pytest.mark.parametrize("seed", range(20))
def test_the_common_market_settles_at_the_cost_of_one_more_mwh(seed):
    """One period is cleared on bids, and two on the DSO's full data."""
    tso, town = random_town(seed, periods=1 + seed % 2)
    outcome, _ = play("centralised", tso, [town])

    def cost_of(other):
        return social_cost(*play("centralised", other, [town]))

    assert sum(outcome.deals["town"].prices.imports) == pytest.approx(
        slope(cost_of, tso, 1), abs=0.01
    )
    assert outcome.certificate.regret < 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_a_lone_feeders_prices_are_the_cost_of_one_more_mwh(seed):
    _, town = random_town(seed, periods=1 + seed % 2)
    town = town.replace_throughout(network=two_buses(None))

    def alone(dso):
        return DsoMarket(dso, RULES, "none").clear(energy_prices(0, len(dso.periods), RULES))

    expected = slope(lambda dso: alone(dso).cost, town, np.array([[0], [1]]))
    schedule = alone(town)
    assert sum(schedule.marginal_value) == pytest.approx(expected, abs=0.01)
    assert np.sum(schedule.bus_prices, axis=1) == pytest.approx([expected] * 2, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("arrangement", ["tso_leader", "dso_leader", "fixed_tariff", "isolated"])
def test_no_price_leaves_the_value_of_lost_load(arrangement, seed):
    tso, town = random_town(seed, periods=1 + seed % 2)
    outcome, schedules = play(arrangement, tso, [town])

    own = schedules["town"]
    prices = [*outcome.tso.bus_prices, *own.bus_prices, outcome.deals["town"].prices.imports]
    assert np.abs([*prices, own.marginal_value]).max() <= VOLL
    assert outcome.certificate.regret < 1e-6


@pytest.mark.parametrize(
    ("load_mw", "price"), [(5, -VOLL), (10, 2), (20, 9), (30, VOLL), (40, VOLL)]
)
@pytest.mark.parametrize("commitment", [None, [[True], [True]]])
@pytest.mark.parametrize(
    "arrangement", ["centralised", "isolated", "tso_leader", "dso_leader", "fixed_tariff"]
)
def test_at_each_step_of_the_merit_order(arrangement, commitment, load_mw, price):
    """The DSO has nothing to trade, so even as a leader it has no say in the price."""
    units = [unit(2, 20, min_mw=10, must_run=True), unit(9, 10, no_load_cost_per_h=-1)]
    tso = tso_round([[load_mw]], units, commitment=commitment)

    outcome, _ = play(arrangement, tso, [dso_round([0.0])])

    assert outcome.tso.bus_prices == [[pytest.approx(price)]]


def test_a_full_line_prices_the_next_mwh_behind_it():
    tso = tso_round([[0], [10]], [unit(2, 50), unit(9, 50, bus=1)], two_buses(10))
    chp = LocalGenerator(name="chp", bus=1, max_mw=5, cost_per_mwh=7)
    town = dso_round([10.0], 10, generators=[chp], connection_mw=10)

    local = DsoMarket(town, RULES).clear(energy_prices(3, 1, RULES))

    assert np.ravel(cleared(tso).bus_prices) == pytest.approx([2, 9])
    assert local.bus_prices[1] == pytest.approx([7])


def test_a_price_that_congestion_drives_beyond_the_value_of_lost_load_is_capped():
    """A MW to bus 1 takes twice as much of the weak line as one to bus 2, where load is shed."""
    branches = [
        Branch(name=str(n), from_bus=n, to_bus=(n + 1) % 3, r_pu=0, x_pu=0.1, rating_mva=rating)
        for n, rating in enumerate([10, None, None])
    ]
    network = Network(buses=[Bus(name=name) for name in "abc"], branches=branches)
    tso = tso_round([[0], [0], [50]], [unit(2, 99)], network)

    assert np.ravel(cleared(tso).bus_prices) == pytest.approx([2, VOLL, VOLL])
    assert slope(lambda other: cleared(other).cost, tso, np.c_[[0, 1, 0]]) == pytest.approx(VOLL)


def test_a_dead_bus_has_the_price_of_lost_load():
    tso = tso_round([[10], [0]], [unit(2, 50)], two_buses(None).without([0]))

    assert np.ravel(cleared(tso).bus_prices) == pytest.approx([2, VOLL])


def test_reserve_that_is_just_enough_is_priced_at_the_next_mw():
    units = [unit(2, 20, reserve_cost=1), unit(9, 50, reserve_cost=3)]
    schedule = cleared(tso_round([[0]], units, reserve_up_mw=[20.0]))

    # The next MWh moves a MW of reserve to the dearer unit too.
    assert schedule.reserve_up_price == pytest.approx([3])
    assert schedule.bus_prices[0] == pytest.approx([2 + 3 - 1])


def test_an_unserved_import_is_shed_last_and_booked_as_lost_load():
    tso = tso_round([[0], [10]], [unit(2, 15)], two_buses(None))

    for imports_mw, shed_mw in (12, {1: 7}), (20, {0: 5, 1: 10}):
        schedule = cleared(tso, imports_mw)

        shed = {entry.bus: entry.p_mw[0] for entry in schedule.of_kind("shed_load")}
        assert shed == pytest.approx(shed_mw)
        assert schedule.energy_cost == pytest.approx([0.5 * (30 + VOLL * sum(shed_mw.values()))])
        assert np.ravel(schedule.bus_prices) == pytest.approx([VOLL, VOLL])


def test_leaders_foresee_no_price_beyond_the_value_of_lost_load():
    blackout = tso_round([[10]], [unit(2, 0)])
    town = dso_round([20.0]).replace(contracted_mw=[20.0])
    standing = {"town": Position.without_reserve([20.0])}
    bid = DsoMarket(town, RULES).bid().curve
    market = BidMarket(blackout, {"town": bid.pieces()}, RULES)
    tracer = PriceTracer(*market.path_from(standing), standing, blackout.period_h)

    curve = tracer.curve("town", standing, Curve(mw=[-50, 50], price=[0, 0]))
    mpec = DsoMpec(town, blackout, RULES)
    mpec.set_positions(standing["town"], {})
    _, bound = mpec.search(known_cost=1, tolerance=1e-6)

    assert (min(curve.price), max(curve.price)) == pytest.approx((-VOLL, VOLL))
    assert bound == pytest.approx(0, abs=1e-5)  # selling its load back earns what shedding costs


@pytest.mark.parametrize("may_shed", [True, False])
def test_the_penalty_on_a_security_cut_stays_out_of_prices(may_shed):
    """The cut would have bus 1 export 5 MW. Its unit gives 2, at 9, and it has no load to shed."""
    cut = SecurityCut(name="cut", period=0, per_mw=[0, -0.5], most=-2.5, may_shed=may_shed)
    units = [unit(2, 50), unit(9, 2, bus=1)]
    schedule = cleared(tso_round([[10], [0]], units, two_buses(None), corrections=[cut]))

    assert schedule.unmet == ["cut"]
    assert np.ravel(schedule.bus_prices) == pytest.approx([2, 9])
    assert schedule.energy_cost == pytest.approx([0.5 * (2 * 8 + 9 * 2)])


@pytest.mark.parametrize("commitment", [None, [[True]]])
def test_a_cut_whose_penalty_a_leader_would_be_paid_is_reported_for_dropping(commitment):
    cut = SecurityCut(name="cut", period=0, per_mw=[0, -1], most=-5, may_shed=False)
    tso = tso_round([[10], [0]], [unit(2, 50)], two_buses(None), corrections=[cut])
    tso = tso.replace(dso_buses={"town": 1}, commitment=commitment)
    town = dso_round([0.0], generators=[LocalGenerator(name="g", bus=1, max_mw=9, cost_per_mwh=7)])

    competitive, _ = play("centralised", tso, [town])

    assert competitive.tso.unmet == []
    assert competitive.deals["town"].prices.exports == pytest.approx([7])
    assert play("dso_leader", tso, [town])[0].tso.unmet == ["cut"]


def test_the_penalties_of_a_dso_stay_out_of_its_prices():
    heat = FlexibleLoad(name="heat", bus=1, min_mw=5, max_mw=6, benefit_per_mwh=4)
    hungry = dso_round([0.0], flexible_loads=[heat], connection_mw=8)
    chp = LocalGenerator(name="chp", bus=1, max_mw=10, cost_per_mwh=4)
    tightened = dso_round([5.0], generators=[chp], connection_mw=8).replace(
        margins=[LimitTightening(name="connection", period=0, amount=9)]
    )
    tariff = energy_prices(3, 1, RULES)

    def value(dso, exchange):
        return DsoMarket(dso, RULES, exchange).clear(tariff).bus_prices[1][0]

    assert value(hungry, "none") == pytest.approx(VOLL)
    assert value(dso_round([-5.0]), "none") == pytest.approx(-VOLL)
    assert value(dso_round([5.0]), [2.0]) == pytest.approx(3)
    assert value(tightened, "free") == pytest.approx(4)


@pytest.mark.parametrize("owner", ["tso", "town"])
@pytest.mark.parametrize("arrangement", ["centralised", "isolated"])
@pytest.mark.parametrize(("end_mwh", "stored_mwh"), [(0, [2, 0, 0, 0]), (5, [5, 5, 5, 5])])
def test_a_lossless_store_serves_load_sooner_and_never_charges_by_shedding(
    owner, arrangement, end_mwh, stored_mwh
):
    short_mw = [26.0, 26.0, 26.0, 26.0]
    if owner == "tso":
        tso = tso_round([short_mw], [unit(2, 20)], storage=[battery()])
        tso = tso.replace(storage_states=[level(5, end_mwh)])
        town = dso_round([0.0] * 4)
    else:
        tso = tso_round([[0.0] * 4], [unit(2, 0)])
        chp = LocalGenerator(name="chp", bus=1, max_mw=20, cost_per_mwh=2)
        town = dso_round(short_mw, None, [level(5, end_mwh)], generators=[chp], storage=[battery()])

    outcome, schedules = play(arrangement, tso, [town])

    schedule = {"tso": outcome.tso, **schedules}[owner]
    assert schedule.of_kind("storage")[0].stored_mwh == pytest.approx(stored_mwh)
    assert np.ravel(schedule.bus_prices) == pytest.approx(VOLL, abs=1e-9)
    lost_mwh = 12 - (5 - end_mwh)
    assert sum(schedule.energy_cost) == pytest.approx(2 * 40 + VOLL * lost_mwh, abs=1e-9)


@pytest.mark.parametrize(
    ("case", "arrangement", "highest_price"),
    [
        ("blackout_pays_dso", "centralised", 1000),
        ("blackout_pays_dso", "dso_leader", 1000),
        ("blackout_pays_dso", "fixed_tariff", 1000),
        ("blackout_pays_dso", "multi_level", 1000),
        ("free_energy_at_minimum", "centralised", 10),
    ],
)
def test_the_town_pays_what_its_contract_costs(case, arrangement, highest_price, tmp_path):
    scenario = CASES / "operation" / f"{case}.yaml"
    overrides = {"market.fixed_tariff": 10}
    done = run(scenario, arrangement=arrangement, overrides=overrides, out=tmp_path)

    assert done.totals.operators["town"].total_cost == pytest.approx(20 * 24 * 10)
    assert done.table("prices").price.max() == pytest.approx(highest_price)
    assert done.totals.rounds == {"optimal": 25}


@pytest.mark.parametrize("contracts_mw", [(30, 0), (0, 30), (12, 18)])
@pytest.mark.parametrize("extra_load_mw", [0, 4, -4])
def test_indifferent_dsos_trade_no_more_than_is_needed(contracts_mw, extra_load_mw):
    """Both make their power at 40, between the TSO's two costs."""
    chp = LocalGenerator(name="chp", bus=1, max_mw=30, cost_per_mwh=40)
    dsos = [
        dso_round([30.0], generators=[chp]).replace(name=name, contracted_mw=[mw])
        for name, mw in zip("ab", contracts_mw, strict=True)
    ]
    units = [Unit(name=str(cost), bus=0, max_mw=80, cost_per_mwh=cost) for cost in (20, 60)]
    tso = tso_round([[50.0 + extra_load_mw]], units, dso_buses={"a": 0, "b": 0})

    outcome, _ = play("centralised", tso, dsos)

    traded_mw = [outcome.deals[d.name].position.exchange_mw[0] - d.contracted_mw[0] for d in dsos]
    assert np.abs(traded_mw).sum() == pytest.approx(abs(extra_load_mw), abs=1e-6)
