"""A limit that stands for none, such as 1e9, gives the answer of one that is merely ample."""

import pandapower as pp
import pytest

from market.arrangements.registry import BUILT_IN, traits
from market.data.curves import Bid, Curve
from scenarios import load_scenario
from simulators.offline import planned_round
from tests.support.files import TUTORIAL, scenario_with
from tests.support.rounds import play, social_cost
from tso_dso_cosim import run

HEAD = "name: a\nstart: 2026-01-15\n"
OPEN = """
market: {price_cap: 60, fixed_tariff: 30, balancing_minutes: 60}
transmission:
  load: {peak_mw: 100}
  generators:
  - {name: plant, max_mw: LIMIT, cost_per_mwh: 20, no_load_cost_per_h: 50, initially_on: false,
     ramp_mw_per_h: LIMIT, max_mvar: LIMIT}
  storage: [{name: lake, max_mw: 5, capacity_mwh: LIMIT, initial_mwh: 9, charge_efficiency: 0.8}]
dsos:
- name: town
  load: {peak_mw: 10}
  connection_mw: LIMIT
  generators: [{name: chp, max_mw: LIMIT, cost_per_mwh: 10, quadratic_cost: 1, max_mvar: LIMIT}]
  flexible_loads: [{name: heat, max_mw: LIMIT, benefit_per_mwh: 5}]
  storage: [{name: cell, max_mw: LIMIT, capacity_mwh: 4, charge_efficiency: 0.8}]
  pv: [{name: roofs, capacity_mw: 0, max_mvar: LIMIT}]
"""
LEAST_PER_H = 50 + 20 * 105 + 10 * 5 + 5**2
"""The chp runs until its marginal cost is the plant's, at 5 MW. Nothing else pays."""


def written(folder, limit):
    return scenario_with(folder, HEAD + OPEN.replace("LIMIT", limit))


def hourly_cost(scenario, arrangement="centralised"):
    system = load_scenario(scenario).system
    first = planned_round(system, 0, system.calendar.days[0].replace(periods=2))
    outcome, schedules = play(arrangement, first.tso, list(first.dsos.values()), first.rules)
    for schedule in (outcome.tso, *schedules.values()):
        assert all(max(shed.p_mw) < 1e-6 for shed in schedule.of_kind("shed_load"))
    assert outcome.certificate.status == "optimal"
    return social_cost(outcome, schedules) / 2


@pytest.mark.parametrize("arrangement", [a for a in BUILT_IN if not traits(a).balancing_only])
def test_open_limits_change_no_day_ahead_round(arrangement, tmp_path):
    ample = hourly_cost(written(tmp_path, "400"), arrangement)

    for limit in ("1.0e+9", "1.0e+30"):
        assert hourly_cost(written(tmp_path, limit), arrangement) == pytest.approx(ample, rel=1e-5)
    if arrangement in ("centralised", "dso_leader"):
        assert ample == pytest.approx(LEAST_PER_H)


def test_open_limits_change_no_balancing_round(tmp_path):
    done = run(written(tmp_path, "1.0e+9"), out=tmp_path / "out", arrangement="multi_level")

    assert done.totals.social_cost == pytest.approx(24 * LEAST_PER_H)


@pytest.mark.slow
def test_a_store_without_a_limit_on_its_energy_does_what_an_ample_one_does(tmp_path):
    def cost(capacity):
        text = (HEAD + OPEN).replace("capacity_mwh: 4,", f"capacity_mwh: {capacity},")
        text = text.replace("peak_mw: 100", "peak_mw: 100, profile: system").replace("LIMIT", "200")
        text = text.replace("cost_per_mwh: 20,", "cost_per_mwh: 20, quadratic_cost: 0.3,")
        scenario = scenario_with(tmp_path, text)
        return run(scenario, out=tmp_path / capacity, arrangement="centralised").totals.social_cost

    assert cost("1.0e+9") == pytest.approx(cost("10000"), rel=1e-4)


def test_each_lowered_limit_is_noted_and_a_plausible_one_is_kept(tmp_path):
    notes = load_scenario(written(tmp_path, "1.0e+9")).notes

    for name in ("plant", "chp", "heat", "cell"):
        assert any(f"{name}'s max_mw of 1e+09 is read as no limit" in note for note in notes)
    assert load_scenario(written(tmp_path, "9000")).system.tso.units[0].max_mw == 9000


@pytest.mark.parametrize("limit_mw", [1e9, float("nan")])
def test_a_pandapower_unit_without_a_limit_serves_any_load(limit_mw, tmp_path):
    net = pp.create_empty_network()
    bus, other = pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, bus, other, 1, 0, 1, 0, 1e9)
    pp.create_load(net, bus, 1)
    slack = pp.create_ext_grid(net, bus, min_p_mw=-limit_mw, max_p_mw=limit_mw)
    unit = pp.create_gen(net, other, 1, min_p_mw=0, max_p_mw=1e9)
    pp.create_poly_cost(net, slack, "ext_grid", 30, cp0_eur=7)
    pp.create_poly_cost(net, unit, "gen", 10, cp2_eur_per_mw2=0.5)
    pp.to_json(net, str(tmp_path / "net.json"))
    text = HEAD + "transmission: {grid: net.json, load: {peak_mw: 100}}"

    cost = hourly_cost(scenario_with(tmp_path, text))

    assert cost == pytest.approx(10 * 20 + 0.5 * 20**2 + 30 * 80 + 7)


@pytest.mark.parametrize("limit", ["1e9", "Inf"])
def test_a_matpower_unit_may_have_no_limit(limit, tmp_path):
    case = (TUTORIAL / "region.m").read_text(encoding="utf-8")
    case = case.replace("1    120   0;", "1 0 0;").replace("1     70   0;", f"1 {limit} 0;")
    scenario_with(tmp_path, case, "region.m")

    cost = hourly_cost(scenario_with(tmp_path, HEAD + "transmission: {grid: region.m}"))

    assert cost == pytest.approx(45 * 30 + 65 * 70)


def test_a_best_response_is_found_on_a_very_wide_bid():
    """A buyer who values the x-th MW at 10 - x, and pays x for each, takes 10 / 3."""
    wide = Curve(mw=[-3e5, 10], price=[3e5 + 10, 0])
    market = Curve(mw=[-3e5, 10], price=[-3e5, 10])

    mw, _ = Bid(curve=wide, least_cost=0, contracted_mw=0).best_response(market, 0, 1)

    assert mw == pytest.approx(10 / 3)
