"""Islands that serve themselves and DSOs that cannot spill, against sums and pandapower."""

import json

import numpy as np
import pandapower as pp
import pytest

from market.data.network import Island
from scenarios import load_scenario
from simulators.powerflow import CoupledPowerFlow
from simulators.powerflow.sensitivities import linearise_feeder, transmission_sensitivities
from simulators.uncertainty.outages import Disturbances
from tests.support.files import CASES
from tests.support.rounds import ARRANGEMENTS
from tso_dso_cosim import check, run

OPERATION = CASES / "operation"
EVERY_ARRANGEMENT = [
    "centralised",
    *(
        pytest.param(name, marks=pytest.mark.slow)
        for name in (
            *(name for name in ARRANGEMENTS if name != "centralised"),
            "fixed_tariff_import_only",
            "centralised+multi_level",
            "centralised+multi_level_unchecked",
        )
    ),
]
LOADS_MW = {"A": 10, "B": 20, "C": 30, "D": 5, "head": 1, "mid": 0.5, "end": 2, "tip": 1}
LINES = [("A", "B"), ("B", "C"), ("C", "D")]
FEEDER_LINES = [("head", "mid"), ("mid", "end"), ("end", "tip")]
SPLIT = [("tso", "A-B"), ("town", "head-mid")]


def chain(folder, outages=SPLIT, *, order="ABCD", meshed=False, hours=3, **changes):
    """Two grids of four buses in a row, with losses. The outages are known from the start."""

    def grid(voltage_kv, names, lines, ohm):
        return {
            "voltage_kv": voltage_kv,
            "buses": [
                {"name": n, "load_mw": LOADS_MW[n], "load_mvar": LOADS_MW[n] / 4} for n in names
            ],
            "lines": [
                {"from_bus": a, "to_bus": b, "r_ohm": ohm, "x_ohm": 2 * ohm} for a, b in lines
            ],
        }

    below = ["head", "mid", "end", "tip"] if order == "ABCD" else ["head", "tip", "mid", "end"]
    settings = {
        "name": "chain",
        "start": "2026-01-15",
        "arrangement": "centralised",
        "market": {"balancing_minutes": 60, "price_cap": 60, "fixed_tariff": 25},
        "transmission": {
            "grid": grid(110, order, LINES, 2),
            "generators": [
                {"name": "a", "bus": "A", "max_mw": 100, "cost_per_mwh": 10},
                {"name": "c", "bus": "C", "max_mw": 80, "cost_per_mwh": 20},
            ],
        },
        "dsos": [
            {
                "name": "town",
                "bus": "D",
                "grid": grid(20, below, FEEDER_LINES + [("mid", "tip")] * meshed, 1),
                "generators": [{"name": "chp", "bus": "end", "max_mw": 5, "cost_per_mwh": 40}],
            }
        ],
        "outages": [
            {"operator": operator, "element": name, "start": "2026-01-15T00:00", "hours": hours}
            for operator, name in outages
        ],
    }
    path = folder / f"{order}.yaml"
    path.write_text(json.dumps(settings | changes))
    return path


def at(done, table, hour=1, market="balancing"):
    rows = done.table(table).query(f"time.dt.hour == {hour}")
    return rows[rows.market == market] if "market" in rows else rows


def pandapower_flow(meshed):
    """The split chain, with a slack at each generator."""
    net = pp.create_empty_network()
    buses = {n: pp.create_bus(net, 110 if n in "ABCD" else 20, name=n) for n in LOADS_MW}
    for name, mw in LOADS_MW.items():
        pp.create_load(net, buses["D" if name == "head" else name], mw, mw / 4)
    for a, b in LINES[1:] + FEEDER_LINES[1:] + [("mid", "tip")] * meshed:
        ohm = 2 if a in "ABCD" else 1
        pp.create_line_from_parameters(net, buses[a], buses[b], 1, ohm, 2 * ohm, 0, 1)
    for name in ("A", "C", "end"):
        pp.create_ext_grid(net, buses[name])
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    return net.res_bus.set_index(net.bus.name).drop("head"), net.res_ext_grid.p_mw.to_numpy()


def test_the_first_buss_island_is_not_the_only_one_served(tmp_path):
    done = run(OPERATION / "slack_cut_off.yaml", out=tmp_path)

    assert [done.totals.social_cost, done.totals.shed_mwh] == pytest.approx([23400, 0], abs=1e-6)
    assert list(at(done, "prices", 12).price[1:]) == pytest.approx([20, 20])


@pytest.mark.parametrize(("order", "meshed"), [("ABCD", False), ("DBAC", True)])
def test_each_island_has_its_own_price_slack_and_imbalance(order, meshed, tmp_path):
    # A load step moves the losses away from those that were bought.
    steps = [
        {"operator": operator, "bus": bus, "mw": mw, "start": "2026-01-15T00:00", "hours": 1}
        for operator, bus, mw in (("tso", "B", 15), ("town", "tip", 1))
    ]
    done = run(chain(tmp_path, order=order, meshed=meshed, load_steps=steps), out=tmp_path / "out")
    theirs, generated_mw = pandapower_flow(meshed)

    ours = at(done, "buses").set_index("bus").loc[theirs.index]
    assert ours.vm_pu.to_numpy() == pytest.approx(theirs.vm_pu.to_numpy(), abs=1e-7)
    assert ours.va_degree.to_numpy() == pytest.approx(theirs.va_degree.to_numpy(), abs=1e-5)
    for market in ("day_ahead", "balancing"):
        prices = at(done, "prices", market=market).set_index("bus").price
        assert list(prices[list(LOADS_MW)]) == pytest.approx([10, 20, 20, 20, 20, 40, 40, 40])
    assert list(at(done, "prices", 3, "day_ahead").price) == pytest.approx([10] * 8)
    assert (at(done, "dispatch").query("kind == 'imbalance'").p_mw < -1e-3).all()
    money = done.table("settlement").query("time.dt.hour == 1").groupby("operator").sum(True)
    costs = generated_mw * [10, 20, 40]
    assert list(money.resource_cost[["tso", "town"]]) == pytest.approx([sum(costs[:2]), costs[2]])
    assert list(money.payments[["tso", "town"]]) == pytest.approx([-20, 20])


@pytest.mark.slow
def test_the_order_of_the_buses_decides_nothing(tmp_path):
    def tables(order):
        scenario = chain(tmp_path, order=order, hours=24, load_error={"std": 0.1})
        done = run(scenario, out=tmp_path / order)
        buses = done.table("buses").set_index(["time", "bus"]).sort_index()
        return buses[["vm_pu", "va_degree", "p_mw", "q_mvar"]], done.table("settlement").total_cost

    for one, other in zip(tables("ABCD"), tables("DBAC"), strict=True):
        assert one.to_numpy() == pytest.approx(other.to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("out", "dead", "slacks"),
    [
        (["A-B", "a"], "A", "C"),
        (["A-B", "a", "c"], "A", "D"),
        (["A-B", "a", "c", "chp"], "B C D head mid end tip", None),
        (["C-D"], "", "A D"),
        (["C-D", "chp"], "D head mid end tip", "A"),
        (["C-D", "head-mid"], "D head", "A end"),
        (["mid-end", "end-tip"], "tip", "head end"),
    ],
)
def test_an_island_is_live_if_it_has_a_source(out, dead, slacks, tmp_path):
    outages = [("tso" if name.isupper() or len(name) == 1 else "town", name) for name in out]
    timeline = load_scenario(chain(tmp_path, outages)).system.timeline
    events = Disturbances(timeline)
    events.advance(0)

    states = [(timeline.networks[name].buses, own) for name, own in events.conditions(0).items()]

    assert [buses[n].name for buses, own in states for n in own.dead_buses] == dead.split()
    found = [buses[island.slack].name for buses, own in states for island in own.islands or []]
    assert found == (slacks or "A").split()


@pytest.mark.parametrize("arrangement", EVERY_ARRANGEMENT)
def test_a_dso_keeps_a_transmission_island_live_and_trades_there(arrangement, tmp_path):
    overrides = {"dsos.town.generators.chp": {"max_mw": 12, "cost_per_mwh": 15}}
    scenario = chain(tmp_path, [("tso", "C-D")])
    done = run(scenario, arrangement=arrangement, overrides=overrides, out=tmp_path / "out")

    assert at(done, "buses").vm_pu.notna().all()
    assert "unserved" not in set(done.table("events").kind)
    assert done.table("settlement").groupby("time").payments.sum().abs().max() < 1e-6
    if "centralised" in arrangement or arrangement == "dso_leader":
        assert at(done, "exchange").exchange_mw.item() == pytest.approx(-5, abs=1e-4)
        assert done.totals.shed_mwh == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("arrangement", EVERY_ARRANGEMENT)
def test_a_feeders_island_keeps_its_limits_and_sheds_its_own_load(arrangement, tmp_path):
    overrides = {"dsos.town.grid.lines.2.rating_mva": 0.6}
    scenario = chain(tmp_path, [("town", "mid-end")], hours=24)
    done = run(scenario, arrangement=arrangement, overrides=overrides, out=tmp_path / "out")

    drawn_mw = -at(done, "buses").set_index("bus").p_mw
    assert drawn_mw["mid"] == pytest.approx(0.5)
    assert 95 < at(done, "branches").set_index("branch").loading_percent["end-tip"] <= 100.1
    (shed,) = at(done, "events").query("kind == 'shed_load'").itertuples()
    assert shed.subject == "island of bus end"
    assert shed.amount == pytest.approx(3 * (1 - drawn_mw["tip"]), abs=0.01)


def test_a_security_cut_holds_in_an_island_without_the_root(tmp_path):
    second = {"name": "b", "bus": "B", "max_mw": 50, "cost_per_mwh": 30}
    scenario = json.loads(chain(tmp_path).read_text())["transmission"]
    scenario["generators"].append(second)
    scenario["grid"]["lines"][1]["rating_mva"] = 12
    scenario["grid"]["buses"][1]["load_mvar"] = 0

    done = run(chain(tmp_path, transmission=scenario), out=tmp_path / "out")

    # Both ends hold 1 pu, so the line carries Mvar that the DC flow does not see.
    assert 99 < at(done, "branches").set_index("branch").loading_percent["B-C"] <= 100.1
    assert at(done, "dispatch").set_index("resource").p_mw["b"] > 9
    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-6)


def test_slopes_in_islands_match_a_small_change(tmp_path):
    networks = load_scenario(chain(tmp_path, meshed=True)).system.timeline.networks
    islands = [Island(slack=0, buses=[0]), Island(slack=2, buses=[1, 2, 3])]
    above, below = (grid.without([0]).replace(islands=islands) for grid in networks.values())
    power_flow = CoupledPowerFlow(above, {"town": below}, {"town": 0})
    drawn_mva = np.array([1, 2 + 1j, 3, 1 + 0.5j])
    nudge = 1e-3 * (np.arange(4) == 3)
    before, after = (
        power_flow.solve({"tso": mw - 10 * drawn_mva, "town": mw - drawn_mva}, {0: 1.04})
        for mw in (0, nudge)
    )

    _, per_bus = transmission_sensitivities(above, before["tso"])
    linear = linearise_feeder(below, 1.04, drawn_mva)

    rise_pu = np.subtract(after["tso"].vm_pu, before["tso"].vm_pu)
    assert per_bus @ nudge == pytest.approx(rise_pu, rel=0.02, abs=1e-9)
    squared_rise = np.square(after["town"].vm_pu) - np.square(before["town"].vm_pu)
    assert (linear.per_mw @ -nudge)[-4:] == pytest.approx(squared_rise, rel=0.02, abs=1e-9)
    assert min(rise_pu[3], squared_rise[3]) > 1e-7


@pytest.mark.parametrize("deliverable", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_reserve_counts_only_in_the_island_of_the_wind(deliverable, tmp_path):
    farm = {"name": "farm", "bus": "B", "capacity_mw": 20, "forecast": "flat"}
    heat = {"name": "heat", "bus": "tip", "max_mw": 1, "benefit_per_mwh": 45}
    overrides = {
        "transmission.wind_farms": [farm],
        "transmission.generators.a.reserve_cost": 1,
        "transmission.generators.c.reserve_cost": 3,
        "dsos.town.flexible_loads": [heat],
        "wind_error.std": 0.2,
        "market.reserve_coverage": 0.9,
        "market.deliverable_reserve": deliverable,
    }

    done = run(chain(tmp_path), overrides=overrides, out=tmp_path / "out")

    for hour, holder, price, from_heat_mw in ((1, "c", 3, 0), (3, "a", 1, 1)):
        need = done.table("reserve").query(f"time.dt.hour == {hour} and direction == 'up'")
        held_mw = at(done, "dispatch", hour, "day_ahead").set_index("resource").reserve_up_mw
        assert need.required_mw.item() > 1
        expected_mw = [need.required_mw.item() - from_heat_mw, from_heat_mw]
        assert list(held_mw[[holder, "heat"]]) == pytest.approx(expected_mw, abs=1e-5)
        assert need.price.item() == pytest.approx(price)
    assert done.totals.reserve_shortfall_mwh == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_reserve_is_not_called_from_a_feeders_island(tmp_path):
    overrides = {
        "transmission.wind_farms": [
            {"name": "farm", "bus": "B", "capacity_mw": 20, "forecast": "flat"}
        ],
        "transmission.generators.a.reserve_cost": 1,
        "transmission.generators.c.reserve_cost": 3,
        "dsos.town.flexible_loads": [
            {"name": "heat", "bus": "tip", "max_mw": 1, "benefit_per_mwh": 10.5}
        ],
        "wind_error.std": 0.2,
        "market.reserve_coverage": 0.9,
        "outages": [
            {"element": "a", "start": "2026-01-15T01:00", "hours": 2},
            {"operator": "town", "element": "mid-end", "start": "2026-01-15T02:00", "hours": 1},
        ],
    }

    done = run(chain(tmp_path), overrides=overrides, out=tmp_path / "out")

    called_mw = [at(done, "exchange", hour).called_mw.item() for hour in (1, 2)]
    assert called_mw == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize(
    "arrangement", [*EVERY_ARRANGEMENT, pytest.param("isolated", marks=pytest.mark.slow)]
)
def test_a_dso_that_cannot_spill_reports_a_surplus(arrangement, tmp_path):
    scenario = OPERATION / "dso_cannot_spill.yaml"
    done = run(
        scenario, arrangement=arrangement, overrides={"market.fixed_tariff": 8}, out=tmp_path
    )

    (event,) = done.table("events").query("kind == 'surplus'").itertuples()
    assert (event.operator, event.time.hour, event.amount) == ("d", 10, pytest.approx(1))
    assert at(done, "dispatch", 10).query("kind == 'surplus'").p_mw.item() == pytest.approx(-1)
    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-6)
    cost = done.table("settlement").query("time.dt.hour == 10").resource_cost.sum()
    assert cost == pytest.approx(45 * 10 + 10 * 5 + 1000)


@pytest.mark.parametrize("arrangement", EVERY_ARRANGEMENT)
def test_the_power_flow_sees_a_surplus_and_an_unserved_minimum_where_they_are(
    arrangement, tmp_path
):
    overrides = {
        "dsos.town.generators.chp": {"min_mw": 4},
        "dsos.town.flexible_loads": [
            {"name": "kiln", "bus": "mid", "min_mw": 9, "max_mw": 9, "benefit_per_mwh": 50}
        ],
        "dsos.town.connection_mw": 6,
    }
    scenario = chain(tmp_path, [("town", "mid-end")], hours=24)
    done = run(scenario, arrangement=arrangement, overrides=overrides, out=tmp_path / "out")

    events = at(done, "events").groupby("kind").amount.sum()
    assert [events.surplus, events.shed_load] == pytest.approx([1, 4.5], abs=0.1)
    injected_mw = at(done, "buses").set_index("bus").p_mw
    assert list(injected_mw[["end", "tip"]]) == pytest.approx([1, -1], abs=0.01)
    imbalance_mw = at(done, "dispatch").query("kind == 'imbalance'").p_mw
    assert imbalance_mw.abs().max() < 0.01
    assert injected_mw["D"] == pytest.approx(-11, abs=0.1)


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"dsos.d.load.peak_mw": 4}, "surplus of 1 MW at bus"),
        (
            {
                "dsos.d.flexible_loads": [
                    {"name": "f", "min_mw": 30, "max_mw": 30, "benefit_per_mwh": 9}
                ]
            },
            "the min_mw of its flexible loads",
        ),
    ],
)
def test_check_tells_of_a_forecast_day_that_cannot_work(overrides, said):
    scenario = OPERATION / "dso_cannot_spill.yaml"

    assert check(scenario).problems == []
    assert said in check(scenario, overrides=overrides).problems[0]
