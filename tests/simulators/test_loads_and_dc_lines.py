"""Load by bus, negative loads and DC lines, against closed forms and a published feeder."""

import json

import pandapower as pp
import pytest
import yaml

from scenarios import InputError, load_scenario
from tests.support.days import day, delivered, out, series, unit
from tests.support.files import OUTSIDE, scenario_with
from tso_dso_cosim import inspect_grid, run

UNITS = [unit("cheap", 300, 10, bus="a"), unit("dear", 300, 50, bus="b")]
PLAIN_DC = {"correction_limit": 0, "previews": False}


def grid(rating_mva=40, **load_mw):
    buses = [{"name": name, "load_mw": load_mw.get(name, 0)} for name in "abc"]
    lines = [
        {"from_bus": "a", "to_bus": "b", "x_ohm": 0.1, "rating_mva": rating_mva},
        {"from_bus": "b", "to_bus": "c", "x_ohm": 0.1},
    ]
    return {"voltage_kv": 220, "buses": buses, "lines": lines}


def with_line(folder, line, rating_mva=40, **keys):
    transmission = {"grid": grid(rating_mva, b=1), "dc_lines": [{"name": "link"} | line]}
    return day(folder, UNITS, transmission=transmission, power_flow=PLAIN_DC, **keys)


@pytest.mark.parametrize("arrangement", ["centralised", "tso_leader", "dso_leader"])
@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_a_dc_line_relieves_congestion_either_way_at_its_losses(tmp_path, ends, arrangement):
    line = {"bus": ends[0], "to_bus": ends[1], "max_mw": 100, "loss_percent": 20}
    dso = {"name": "town", "bus": "a", "load": {"peak_mw": 5}}

    done = with_line(tmp_path, line, dsos=[dso], arrangement=arrangement)

    assert delivered(done, "cheap") == pytest.approx([5 + 40 + 60 / 0.8] * 24)
    prices = done.table("prices").query("operator == 'tso' and bus == 'b'").price
    assert list(prices) == pytest.approx([10 / 0.8] * 48, abs=1e-3)
    assert set(done.totals.rounds) == {"optimal"}


def test_a_dc_line_that_nothing_needs_is_idle_and_one_that_is_out_carries_nothing(tmp_path):
    line = {"bus": "a", "to_bus": "c", "max_mw": 30, "no_load_loss_mw": 1}
    assert not delivered(with_line(tmp_path, line, rating_mva=200), "link (from)").any()

    done = with_line(tmp_path, line, outages=[out("link", "06:00", 6), out("b-c", "18:00", 6)])

    assert delivered(done, "link (to)") == pytest.approx([29] * 6 + [0] * 6 + [29] * 6 + [0] * 6)
    assert delivered(done, "dear") == pytest.approx(([31] * 6 + [60] * 6) * 2)


def test_an_island_lives_on_a_dc_line_for_as_long_as_that_is_in_service(tmp_path):
    line = {"name": "link", "bus": "a", "to_bus": "c", "max_mw": 30}
    transmission = {"grid": grid(None, b=4, c=1), "dc_lines": [line]}
    outages = [out("b-c", "06:00", 12), out("link", "12:00", 6)]

    done = day(tmp_path, UNITS, transmission=transmission, outages=outages)

    assert delivered(done, "link (to)") == pytest.approx([0] * 6 + [20] * 6 + [0] * 12)
    assert delivered(done, "shed_load") == pytest.approx([20] * 6)


def test_pandapowers_dc_line_has_its_power_flow(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    pp.create_gen(net, 2, 0, vm_pu=1)
    pp.create_load(net, 2, 70, 10)
    for bus in (0, 1):
        pp.create_line(net, bus, bus + 1, 30, "149-AL1/24-ST1A 110.0")
    pp.create_dcline(net, 0, 2, 40, 5, 1, 1, 1)
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.runpp(net, numba=False)

    assert inspect_grid(tmp_path / "net.json").losses_mw == pytest.approx(net.res_line.pl_mw.sum())


def test_each_area_follows_its_own_series_and_may_feed_in(tmp_path):
    net_mw = [20] * 12 + [-30] * 12
    load = {"peak_mw": 90, "areas": [{"buses": ["c"], **series(tmp_path, "c", net_mw)}]}
    transmission = {"grid": grid(None, a=1, b=2), "load": load}

    done = day(tmp_path, UNITS, transmission=transmission)

    assert delivered(done, "cheap") == pytest.approx([110] * 12 + [60] * 12)
    by_bus = done.table("buses").groupby("bus").p_mw.apply(list)
    assert by_bus["b"] == pytest.approx([-60] * 24)
    assert by_bus["c"] == pytest.approx([-mw for mw in net_mw])
    assert any("12 negative values" in note for note in done.summary.notes)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"load": {"areas": [{"buses": ["a"]}, {"buses": ["b", "a"]}]}}, "'a' is in entry 1 too"),
        ({"load": {"areas": [{"area": "north"}]}}, "no area 'north'. List `buses`"),
        ({"load": {"areas": [{"peak_mw": 3}]}}, "either buses or an area"),
        ({"load": {"areas": [{"buses": ["b", "c"], "peak_mw": 3}]}}, "no loads to spread"),
        ({"dc_lines": [{"name": "x", "bus": "a", "to_bus": "z", "max_mw": 1}]}, "unknown bus 'z'"),
        ({"dc_lines": [{"name": "x", "bus": "a", "to_bus": "a", "max_mw": 1}]}, "are the same"),
    ],
)
def test_faults_are_refused(tmp_path, keys, words):
    scenario = {"name": "a", "start": "2026-01-15", "transmission": {"grid": grid(a=1)} | keys}

    with pytest.raises(InputError, match=words):
        load_scenario(scenario_with(tmp_path, json.dumps(scenario)))


def test_islands_share_a_given_reserve_by_their_load(tmp_path):
    units = [unit | {"reserve_cost": cost} for unit, cost in zip(UNITS, (1, 2), strict=True)]

    done = day(
        tmp_path,
        units,
        transmission={"grid": grid(a=1, b=3)},
        market={"reserve_up_mw": 20},
        outages=[out("a-b", "00:00", 24)],
    )

    planned = done.table("dispatch").query("market == 'day_ahead' and kind == 'generator'")
    held_mw = planned.groupby("resource").reserve_up_mw.mean().to_dict()
    assert held_mw == pytest.approx({"cheap": 5, "dear": 15})


@pytest.mark.skipif(not OUTSIDE.exists(), reason="needs the cases in ../shared/outside")
def test_feeder15_has_its_published_prices_with_its_negative_load(tmp_path):
    scenario = yaml.safe_load((OUTSIDE / "feeder15" / "scenario.yaml").read_text())
    (dso,) = scenario["dsos"]
    dso["generators"] = [own for own in dso["generators"] if own["name"] != "fixed7"]
    next(bus for bus in dso["grid"]["buses"] if bus["name"] == "n7")["load_mw"] = -0.1969

    done = run(scenario_with(tmp_path, yaml.safe_dump(scenario)), out=tmp_path / "out")

    prices = done.table("prices").query("market == 'day_ahead' and operator != 'tso'")
    by_bus = prices.groupby("bus").price.mean().drop("n2").to_dict()
    above = ("n0", "n1", "n12", "n13", "n14")
    assert by_bus == pytest.approx({n: 50 if n in above else 10 for n in by_bus}, abs=1e-3)
    exchange_mw = done.table("exchange").query("market == 'day_ahead'").exchange_mw
    assert list(exchange_mw) == pytest.approx([1.1833] * 24, abs=5e-5)
    assert done.totals.day_ahead_social_cost / 24 == pytest.approx(61.453, abs=1e-3)
