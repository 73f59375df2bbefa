"""Beside a TSO of any size, each DSO's answer is right on its own scale."""

import json

import numpy as np
import pytest

from benchmarks import small_dsos
from benchmarks.rounds import Day
from market.arrangements import registry
from market.arrangements.driver import Driver
from market.clearing.dso import DsoMarket
from market.clearing.tso import TsoMarket
from market.data.results import positions_of
from market.data.rules import energy_prices
from market.dso_agent import DsoAgent
from market.messages import Offer
from market.tso_led.decomposition import search_by_dso
from market.tso_led.formulation import TsoMpec
from scenarios import load_scenario
from simulators.offline import Operators, Round, planned_round
from simulators.signals import Gate
from tests.support.files import CASES
from tests.support.rounds import RULES, play, small_dso, small_tso
from tso_dso_cosim import RuleBasedDso, run

SMALL_DSOS = CASES / "small_dsos"
USUAL = RULES.replace(gap_tolerance=1e-3)


def day_ahead(name):
    return planned_round(load_scenario(SMALL_DSOS / f"{name}.yaml").system, 0)


def two_dsos(periods, factor):
    """Two unlike DSOs, beside a TSO that is `factor` times as large as the small one."""
    load_mw = 12 + 20 * np.sin(np.arange(1, periods + 1)) ** 2
    dsos = [
        small_dso("town", load_mw=load_mw / 4, feeder_mva=20),
        small_dso("village", load_mw=load_mw[::-1] / 8, cost=5, benefit=9),
    ]
    tso = small_tso(load_mw, dsos=[dso.name for dso in dsos])
    if periods == 1:
        tso = tso.replace(reserve_up_mw=[0.0], commitment=[[True]] * 2)
        dsos = [dso.replace(sells_reserve=False, contracted_mw=[1.0]) for dso in dsos]
    return small_dsos.with_tso_times(Round(tso, {dso.name: dso for dso in dsos}, USUAL), factor)


def play_with(arrangement, whole, agents):
    driver = Driver(registry.arrangement(arrangement)(whole.tso, whole.rules))
    return driver.run(lambda asks: {name: agents[name].reply(ask) for name, ask in asks.items()})


def exports_all(dso, prices):
    return [-1000.0] * len(prices.imports)


@pytest.mark.slow
def test_a_big_tso_hides_no_dsos_error():
    played = small_dsos.play(day_ahead("big_tso_hides_a_dsos_error"), "tso_leader", 1e-3)

    assert played.outcome.certificate.status == "optimal"
    assert 955 <= played.costs["town"] <= 975


@pytest.mark.slow
def test_regret_can_fail_for_a_small_dso(tmp_path):
    done = run(
        SMALL_DSOS / "regret_cannot_fail_for_a_small_dso.yaml",
        dsos={"town": RuleBasedDso(exports_all)},
        out=tmp_path / "out",
    )

    rounds = done.table("rounds")
    assert set(rounds.status[rounds.market == "day_ahead"]) == {"regret"}
    assert "regret" in set(rounds.status[rounds.market == "balancing"])
    assert rounds.regret.max() < 1e-3


@pytest.mark.parametrize("arrangement", ["tso_leader", "centralised", "fixed_tariff"])
def test_a_small_dsos_regret_counts_under_any_prices(arrangement):
    whole = day_ahead("regret_cannot_fail_for_a_small_dso")
    whole = Round(whole.tso, whole.dsos, whole.rules.replace(fixed_tariff=70, gap_tolerance=0.01))
    town = whole.dsos["town"]

    wasteful, thrifty = (
        play_with(arrangement, whole, {"town": agent(town, whole.rules)}).certificate
        for agent in (RuleBasedDso(exports_all).agent_for, DsoAgent)
    )

    assert (wasteful.status, thrifty.status) == ("regret", "optimal")
    assert wasteful.regret < whole.rules.gap_tolerance < wasteful.dso_gap


def test_a_dso_refuses_a_proposal_that_is_dear_on_its_own_scale():
    dso = small_dso()
    prices = energy_prices(6, 2, USUAL)
    market = DsoMarket(dso, USUAL)
    poor = market.clear(energy_prices(9, 2, USUAL)).position
    offer = Offer(prices=prices, suggestion=poor, tolerance=USUAL.tolerance(1e7))

    lenient, strict = (
        DsoAgent(dso, USUAL).reply(offer.replace(by_turnover=own)) for own in (False, True)
    )

    assert lenient.position.exchange_mw == pytest.approx(poor.exchange_mw)
    assert strict.position.exchange_mw == pytest.approx(market.clear(prices).position.exchange_mw)
    assert strict.regret == lenient.regret > 0.1


@pytest.mark.parametrize(
    ("periods", "factor"),
    [
        (1, 1),
        (1, 1000),
        (2, 1),
        (2, 1000),
        pytest.param(7, 1000, marks=pytest.mark.slow),
    ],
)
def test_each_dsos_cost_is_near_that_at_a_far_finer_tolerance(periods, factor):
    """The periods choose the method: on bids, jointly, and by decomposition."""
    whole = two_dsos(periods, factor)

    usual, fine = (small_dsos.play(whole, "tso_leader", share) for share in (1e-3, 1e-5))

    certificate = usual.outcome.certificate
    assert certificate.status == "optimal"
    assert all(dso.gap <= 1e-3 * dso.turnover for dso in certificate.dsos.values())
    assert max(small_dsos.errors(usual, fine).values()) <= 0.005


@pytest.mark.slow
def test_a_whole_day_is_solved_finely_beside_a_tso_of_200_gw():
    """Its units' outputs have squares above 1e9, and the tolerance on a DSO is a cent."""
    whole = small_dsos.with_tso_times(Day("ieee30", 3).day_ahead(), 1000)

    usual, fine = (small_dsos.play(whole, "tso_leader", share) for share in (1e-3, 1e-5))

    assert fine.outcome.certificate.status == "optimal"
    assert max(small_dsos.errors(usual, fine).values()) <= 0.005


@pytest.mark.parametrize("factor", [1, 1000])
def test_a_dsos_gap_covers_what_other_prices_for_it_could_gain(factor):
    """A wide tolerance leaves the proof to the relaxation."""
    whole = two_dsos(3, factor)

    plan = search_by_dso(whole.tso, whole.dsos, RULES.replace(gap_tolerance=0.2))

    for name, dso in whole.dsos.items():
        others = positions_of({n: trade for n, trade in plan.trades.items() if n != name})
        alone = TsoMpec(whole.tso, {name: dso}, RULES, others)
        present = alone.descend(plan.prices, plan.commitment).cost
        best = alone.solve(1e-4, RULES.node_limit).cost
        assert present - best - 1e-3 <= plan.dso_gap(name) <= 0.2 * plan.turnovers[name]


def test_a_dsos_open_gap_is_a_limit_though_the_rounds_is_closed():
    whole = two_dsos(7, 1000)
    dsos = list(whole.dsos.values())
    rules = USUAL.replace(node_limit=1, gap_tolerance=1e-4)

    outcome, _ = play("tso_leader", whole.tso, dsos, rules)

    certificate = outcome.certificate
    assert certificate.status == "limit"
    assert certificate.gap < rules.gap_tolerance < certificate.dso_gap


def marginal_peaker(folder, previews=False, gap_tolerance=1e-3):
    """The common market takes the town's exports, and leaves the peaker off.

    Without them, starting it saves 40 or 50 an hour, on a generation cost of 600,000.
    """
    line = {"from_bus": 1, "to_bus": 2, "r_ohm": 0.01, "x_ohm": 0.01}
    buses = [{"name": 1}, {"name": 2, "load_mw": 1}]
    scenario = {
        "name": "peaker",
        "start": "2026-01-15",
        "market": {"fixed_tariff": 25, "price_cap": 30},
        "solver": {"gap_tolerance": gap_tolerance},
        "power_flow": {"previews": previews},
        "transmission": {
            "load": {"peak_mw": 20_006},
            "generators": [
                {"name": "base", "max_mw": 20_000, "cost_per_mwh": 30},
                {"name": "dear", "max_mw": 100, "cost_per_mwh": 50},
                {"name": "peaker", "max_mw": 100, "cost_per_mwh": 40, "no_load_cost_per_h": 20},
            ],
        },
        "dsos": [
            {
                "name": "town",
                "grid": {"voltage_kv": 20, "buses": buses, "lines": [line]},
                "load": {"peak_mw": 1},
                "generators": [{"name": "chp", "bus": 2, "max_mw": 15, "cost_per_mwh": 35}],
            }
        ],
    }
    (folder / "peaker.yaml").write_text(json.dumps(scenario))
    return load_scenario(folder / "peaker.yaml").system


def conduct(system, arrangement):
    gate = Gate(market="day_ahead", day=0, span=system.calendar.days[0])
    return Operators(system, arrangement).conduct(gate)


def peaker_hours(outcome):
    return sum(outcome.tso.commitment[2])


@pytest.mark.parametrize("previews", [False, True])
@pytest.mark.parametrize("arrangement", ["isolated", "fixed_tariff", "tso_leader"])
def test_the_common_commitment_stands_against_a_small_gain(arrangement, previews, tmp_path):
    cleared = conduct(marginal_peaker(tmp_path, previews), arrangement)

    outcome = cleared.outcome
    afresh = TsoMarket(cleared.tso.replace(common_commitment=None), cleared.rules)
    assert sum(afresh.clear(positions_of(outcome.deals))[0].commitment[2]) == 24
    assert peaker_hours(outcome) == 0
    assert (cleared.tso.common_commitment is not None) == previews
    certificate = outcome.certificate
    assert certificate.status == "optimal"
    assert certificate.commitment_gap * certificate.generation_cost >= 24 * 40 - 1e-3
    assert certificate.game_gap * certificate.generation_cost < 1


@pytest.mark.parametrize("arrangement", ["isolated", "fixed_tariff", "tso_leader"])
def test_the_common_commitment_yields_to_a_real_gain(arrangement, tmp_path):
    system = marginal_peaker(tmp_path, gap_tolerance=1e-4)

    assert peaker_hours(conduct(system, "centralised").outcome) == 0
    assert peaker_hours(conduct(system, arrangement).outcome) == 24


def test_a_dso_that_keeps_its_data_is_served_without_the_common_commitment(tmp_path):
    class Discreet(DsoAgent):
        def reply(self, ask):
            return super().reply(ask.replace(describe=False) if isinstance(ask, Offer) else ask)

    whole = planned_round(marginal_peaker(tmp_path), 0)

    outcome = play_with("fixed_tariff", whole, {"town": Discreet(whole.dsos["town"], whole.rules)})

    assert outcome.certificate.status == "optimal"
    assert peaker_hours(outcome) == 24
