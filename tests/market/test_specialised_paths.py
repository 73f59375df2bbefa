"""Each quick way to play a round, against the general reduction."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market.clearing.common import clear_common_market
from market.clearing.dso import DsoMarket
from market.clearing.settlement import payments
from market.data.network import Branch, Bus, Network
from market.data.results import Position, positions_of
from market.data.rules import energy_prices
from market.dso_led.best_response import DsoMpec
from market.dso_led.tso_follower import ModelFollower
from market.resources.generators import Unit, UnitState
from market.rounds import DsoRound, TsoRound
from market.tso_led.decomposition import search_by_dso, search_jointly
from scenarios import load_scenario
from tests.support.files import CASES
from tests.support.rounds import (
    RULES,
    balancing_rounds,
    leader_cost,
    play,
    small_dso,
    small_rounds,
    small_tso,
    social_cost,
)

PRICE_RULES = st.sampled_from(
    [
        {},
        {"price_floor": 5, "price_cap": 6, "export_price_ratio": 0.5},
        {"price_floor": -3, "export_price_ratio": 1},
        {"price_floor": 4, "price_cap": 4, "export_price_ratio": 0},
    ]
).map(lambda changes: RULES.replace(**changes))


@given(balancing_rounds())
def test_a_bid_gives_the_dsos_own_cost_at_every_exchange(drawn):
    dso = drawn[1][0]
    market = DsoMarket(dso, RULES)
    free = energy_prices(0, 1, RULES)
    pieces = market.bid().curve.pieces()

    for piece in pieces:
        first, last = (
            market.clear_at_position(Position.without_reserve([mw]), free)[1]
            for mw in (piece.start_mw, piece.end_mw)
        )
        assert first - last == pytest.approx(dso.period_h * piece.area_to(piece.end_mw), abs=1e-5)
    for price, mw in ((1e4, pieces[0].start_mw), (-1e4, pieces[-1].end_mw)):
        pushed = market.clear(energy_prices(price, 1, RULES.replace(export_price_ratio=1)))
        assert pushed.position.exchange_mw == pytest.approx([mw], abs=1e-6)


@given(balancing_rounds())
def test_the_common_market_on_bids(drawn):
    tso, dsos = drawn
    common = clear_common_market(tso, {dso.name: dso for dso in dsos}, RULES)
    free = energy_prices(0, 1, RULES)
    local = [DsoMarket(d, RULES).clear_at_position(common.positions[d.name], free)[1] for d in dsos]

    outcome, schedules = play("centralised", tso, dsos)

    assert outcome.certificate.status == "optimal"
    assert social_cost(outcome, schedules) == pytest.approx(common.tso.cost + sum(local), abs=1e-5)


@settings(max_examples=50)
@given(balancing_rounds(), PRICE_RULES)
def test_pricing_on_bids(drawn, rules):
    tso, dsos = drawn
    general = search_jointly(tso, {dso.name: dso for dso in dsos}, rules)

    outcome, _ = play("tso_leader", tso, dsos, rules)

    assert outcome.certificate.status == "optimal"
    assert general.bound - 1e-4 <= leader_cost(outcome, dsos) <= general.cost + 1e-3


def test_rounding_in_derived_bounds_cuts_off_no_optimum():
    """A round of ieee30 in which bounds cross by rounding. They must not feed on that."""
    stored = json.loads((CASES / "full_store_round.json").read_text())
    system = load_scenario("ieee30").system
    rules = system.rules
    span = system.calendar.whole.replace(start_minute=31 * 15, periods=1)
    grid = {"network": system.tso.network, "units": system.tso.units}
    tso = TsoRound(**stored["tso"], **grid, load_mw=system.tso.demand.mva(span).real.tolist())
    dsos = []
    for state in stored["dsos"]:
        (own,) = (dso for dso in system.dsos if dso.name == state["name"])
        mw = own.demand.mva(span).real.tolist()
        mvar = own.demand.mva(span).imag.tolist()
        dsos.append(DsoRound(**state, feeder=own.feeder, load_mw=mw, load_mvar=mvar))

    general = search_jointly(tso, {dso.name: dso for dso in dsos}, rules)

    on_bids = leader_cost(play("tso_leader", tso, dsos, rules)[0], dsos)
    assert (general.cost, general.bound) == pytest.approx((on_bids, on_bids), abs=0.01)


def gains_by_the_general_reduction(outcome, schedules, tso, dsos):
    """Each leader's settled cost above its best move found, and above its bound."""
    tso = tso.replace(commitment=outcome.tso.commitment)
    positions = positions_of(outcome.deals)
    for dso in dsos:
        game = DsoMpec(dso, tso, RULES)
        game.set_positions(
            positions[dso.name], {n: p for n, p in positions.items() if n != dso.name}
        )
        best, bound = game.search(game.improve().cost + 1, 1e-5)
        paid = payments(outcome.deals[dso.name], dso.contracted_mw, dso.period_h)
        settled = schedules[dso.name].cost + sum(paid)
        yield settled - best.cost, settled - bound


@settings(max_examples=50)
@given(balancing_rounds())
def test_best_responses_on_curves(drawn):
    outcome, schedules = play("dso_leader", *drawn)

    found, proven = np.max(list(gains_by_the_general_reduction(outcome, schedules, *drawn)), axis=0)

    certificate = outcome.certificate
    assert found - 1e-3 <= certificate.gap * max(1, certificate.generation_cost) <= proven + 1e-3
    assert certificate.regret < 1e-6


@settings(max_examples=12)
@given(small_rounds(), st.sampled_from([1e-4, 0.1]))
def test_a_leading_dsos_gap_covers_its_true_regret(drawn, gap_tolerance):
    """The wide tolerance is met by the bound that needs no search."""
    outcome, schedules = play("dso_leader", *drawn, RULES.replace(gap_tolerance=gap_tolerance))

    found, _ = np.max(list(gains_by_the_general_reduction(outcome, schedules, *drawn)), axis=0)

    assert outcome.certificate.gap * outcome.certificate.generation_cost >= found - 1e-4


def test_the_outline_of_a_meshed_grid_clears_like_the_whole():
    def line(start, end, **more):
        return Branch(name=f"{start}-{end}", from_bus=start, to_bus=end, r_pu=0, x_pu=0.1, **more)

    ring = [line(0, 1, rating_mva=15), line(1, 2, shift_degree=0.3), line(2, 0, ratio=0.95)]
    tso = small_tso()
    dso = small_dso()
    tso = tso.replace(
        network=Network(buses=[Bus(name=name) for name in "abc"], branches=ring, root=2),
        load_mw=[*tso.load_mw, [2, 3]],
    )
    follower = ModelFollower(tso, {"town": dso}, RULES)
    follower.prepare(positions_of(follower.competitive))
    shown = follower.market_for("town", positions_of(follower.competitive))
    costs = []
    for monitored in (shown.watched, None):
        game = DsoMpec(dso, shown.tso, RULES, monitored)
        game.set_positions(positions_of(follower.competitive)["town"], {})
        costs.append(game.tso_cost())

    assert (0, 1) in shown.watched
    assert costs[0] == pytest.approx(costs[1], abs=1e-6)


@settings(max_examples=10)
@given(small_rounds(periods=3), st.booleans())
@pytest.mark.slow
def test_pricing_dso_by_dso(drawn, with_commitment):
    tso = drawn[0]
    dsos = {dso.name: dso for dso in drawn[1]}
    if with_commitment:
        peaker = Unit(name="peaker", bus=1, min_mw=6, max_mw=20, cost_per_mwh=5, start_up_cost=9)
        tso = tso.replace(units=[*tso.units, peaker], states=[*tso.states, UnitState(on=False)])
    general = search_jointly(tso, dsos, RULES)

    split = search_by_dso(tso, dsos, RULES)

    assert split.bound <= general.cost + 1e-5
    assert general.bound - 1e-5 <= split.cost <= general.cost + 0.01 * general.generation_cost


@pytest.mark.slow
def test_a_stop_at_the_limit_is_flagged_accepted_and_repeatable():
    load_mw = 12 + 20 * np.sin(np.arange(14)) ** 2
    tso = small_tso(load_mw)
    dso = small_dso(load_mw=load_mw / 4, feeder_mva=20)
    rules = RULES.replace(node_limit=1, gap_tolerance=1e-6)

    first, second = (play("tso_leader", tso, [dso], rules)[0] for _ in range(2))
    thorough, _ = play("tso_leader", tso, [dso], RULES.replace(gap_tolerance=1e-3))

    certificate = first.certificate
    assert first == second
    assert (certificate.status, thorough.certificate.status) == ("limit", "optimal")
    assert certificate.regret < 1e-7
    lost = leader_cost(first, [dso]) - leader_cost(thorough, [dso])
    assert lost <= certificate.gap * certificate.generation_cost
