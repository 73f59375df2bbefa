"""Grid files: the same grid from every format, and nothing run or skipped."""

import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.converter.pypower import from_ppc
from scipy.io import savemat

from market.clearing.common import clear_common_market
from scenarios import InputError, load_scenario
from scenarios.calendar import Calendar
from scenarios.grids.catalogues import with_profiles
from scenarios.grids.matlab import read_statements
from simulators.offline import planned_round
from tests.support.files import SHARED, TUTORIAL, line_of, scenario_with
from tso_dso_cosim import inspect_grid, run

INDEX = SHARED / "grids" / "index.json"
HEAD = "name: a\nstart: 2026-01-15\n"
needs_cases = pytest.mark.skipif(not INDEX.exists(), reason="needs MATPOWER's and PGLib's cases")


def changed(folder, name, old, new):
    text = (TUTORIAL / name).read_text(encoding="utf-8")
    assert old in text
    return scenario_with(folder, text.replace(old, new, 1), name)


def matrices(name):
    values = read_statements(TUTORIAL / name, (TUTORIAL / name).read_text()).values
    return {key[4:]: value for key, value in values.items() if key.startswith("mpc.")}


def test_a_case_agrees_with_pandapowers_reading(tmp_path):
    case = matrices("region.m")
    case["branch"][1, 8:10] = 0.97, 2
    case["branch"][1, 4] = 0
    savemat(tmp_path / "case.mat", {"mpc": case})
    case["branch"] = np.c_[case["branch"], np.tile([-360, 360], (4, 1))]
    net = from_ppc({**case, "baseMVA": 100, "gencost": case["gencost"][[0, 0], :7]})
    pp.runpp(net, numba=False)

    facts = inspect_grid(tmp_path / "case.mat")

    losses_mw = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw.sum() - 100
    assert (facts.losses_mw, facts.min_vm_pu) == pytest.approx((losses_mw, net.res_bus.vm_pu.min()))
    assert (facts.slack_bus, facts.unrated_branches) == ("20", 1)


def test_trailing_conversions_are_applied(tmp_path):
    split = "/ 1e3;\npf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) .* ...\n sin(acos(pf)); % kVA\n"
    path = changed(
        tmp_path,
        "feeder.m",
        "/ 1e3;",
        split + "mpc.bus(2:end, 3) = -2^2 * -.2 * mpc.bus(2:end, 3);",
    )

    facts = inspect_grid(path)

    assert (facts.load_mw, facts.load_mvar, facts.branches) == pytest.approx((8, 6, 3))
    assert matrices("feeder.m")["branch"][0, 2] == pytest.approx(0.3 / 40)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("define_constants;", "system('touch x');", "not understood"),
        ("define_constants;", "mpc = scale_load(2, mpc);", "not understood"),
        ("define_constants;", "if 0, mpc.baseMVA = 1; end", "not understood"),
        ("define_constants;", "mpc.bus(9, 3) = 1;", "outside the matrix"),
        ("define_constants;", "mpc.bus(2, :) = [];", "differ in size"),
        ("define_constants;", "mpc.bus = mpc.bus';", "not understood"),
        ("define_constants;", "x = " + "(" * 99 + "1" + ")" * 99, "too deeply"),
        ("define_constants;", "define_constants; mpc.dcline = [1 2 1];", "DC lines"),
        ("3500   900  0", "3500   900", "has 12 numbers"),
        ("3500   900", "3500 - 9", "not understood"),
        ("    3   1   3500", "    2   1   3500", "number of its own"),
        ("    2   4  0.70", "    2   7  0.70", "there is no bus 7"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(old, new, said, tmp_path):
    path = changed(tmp_path, "feeder.m", old, new)

    with pytest.raises(InputError, match=f"line {line_of(path, new)}: .*{said}"):
        inspect_grid(path)


def test_a_base_voltage_of_0_is_refused_only_where_a_conversion_needs_it(tmp_path):
    without = changed(tmp_path, "region.m", "110   1   1.1", "0   1   1.1")
    assert inspect_grid(without).losses_mw == inspect_grid(TUTORIAL / "region.m").losses_mw

    with pytest.raises(InputError, match="base of 0"):
        inspect_grid(changed(tmp_path, "feeder.m", "20    1   1    1", "0    1   1    1"))


def dc_cost(folder, grid, more=""):
    text = f"{HEAD}transmission: {{grid: '{grid}', commitment: false{more}}}"
    system = load_scenario(scenario_with(folder, text)).system
    one = planned_round(system, 0, system.calendar.days[0].replace(periods=1))
    return clear_common_market(one.tso, one.dsos, one.rules).tso.cost


def test_polynomial_and_piecewise_costs_reach_the_market(tmp_path):
    # The north runs until 25 + 0.3·p meets the south's first step, at 45; its second costs 65.
    north_mw = 70
    assert dc_cost(tmp_path, TUTORIAL / "region.m") == pytest.approx(
        25 * north_mw + 0.15 * north_mw**2 + 1350
    )
    bent = changed(tmp_path, "region.m", "70  3950", "70  1400")
    with pytest.raises(InputError, match=r"gen_30.*not convex"):
        dc_cost(tmp_path, bent)


@needs_cases
def test_published_cases(tmp_path):
    for entry in json.loads(INDEX.read_text("utf-8"))["files"]:
        facts = inspect_grid(path := INDEX.with_name(entry["file"]))
        expected = {k: entry[k] for k in ("buses", "load_mw", "load_mvar")}
        expected |= entry.get("computed_power_flow", {})
        found = {name: float(getattr(facts, name)) for name in expected}

        assert found == pytest.approx(expected, abs=1e-6)
        if optima := entry.get("computed_dc_opf"):
            assert dc_cost(tmp_path, path) == pytest.approx(
                optima["b=1/(x*tap) (MATPOWER convention)"], abs=0.01
            )


def equipped():
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    pp.create_storage(net, 5, 0.2, 2, min_p_mw=-0.5, max_p_mw=0.5, soc_percent=25, name="store")
    engine = pp.create_sgen(net, 9, 0.1, min_p_mw=0, max_p_mw=1, name="engine")
    pp.create_pwl_cost(net, engine, "sgen", [[0, 0.5, 20], [0.5, 1, 30]])
    pp.create_sgen(net, 3, 0.3, name="weir")
    return net


@pytest.mark.parametrize("save", [pp.to_json, pp.to_excel])
def test_pandapower_files_bring_their_resources(save, tmp_path):
    net, name = equipped(), "net.json" if save is pp.to_json else "net.xlsx"
    save(net, str(tmp_path / name))
    pp.runpp(net, numba=False)
    text = f"{HEAD}transmission: {{}}\ndsos: [{{name: mv, grid: {name}}}]"

    (dso,) = load_scenario(scenario := scenario_with(tmp_path, text)).system.dsos

    assert inspect_grid(tmp_path / name).min_vm_pu == pytest.approx(net.res_bus.vm_pu.min())
    assert [plant.kind for plant in dso.plants] == ["pv"] * 8 + ["static_generator"]
    assert list(dso.farm_buses) == ["mv WKA 7"]
    assert dso.feeder.generators[0].segments() == (0, [(0.5, 20), (0.5, 30)])
    assert (dso.feeder.storage[0].max_mw, dso.midnight_mwh) == (0.5, [[0.5]])
    without = load_scenario(scenario, overrides={"dsos.mv.pv": []})
    assert len(without.system.dsos[0].plants) == 1
    assert "8 of its pv are left out" in without.notes[0]


@pytest.mark.parametrize("name", ["mv_oberrhein", "example_multivoltage"])
def test_several_slacks_wards_and_three_windings(name):
    net = getattr(pn, name)()
    pp.runpp(net, numba=False)

    assert inspect_grid(name).min_vm_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-5)


def test_a_json_file_constructs_nothing(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    data = json.loads(pp.to_json(pn.case9()))
    buses = json.loads(data["_object"]["bus"]["_object"])
    buses["data"][0][buses["columns"].index("name")] = thing
    data["_object"]["bus"]["_object"] = json.dumps(buses)
    data["_object"]["extra"] = thing

    assert inspect_grid(scenario_with(tmp_path, json.dumps(data), "net.json")).buses == 9
    with pytest.raises(InputError, match="no pandapower network"):
        inspect_grid(scenario_with(tmp_path, json.dumps(thing), "net.json"))
    with pytest.raises(InputError, match="Pickles"):
        inspect_grid(scenario_with(tmp_path, "", "net.p"))
    assert "planted" not in sys.modules


def test_profiles_are_taken_at_the_same_local_date_and_time():
    net = pn.case9()
    times = pd.date_range("2016-01-01", "2016-12-31 23:45", freq="15min")
    table = pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M")})
    net.profiles = {
        "load": table.assign(a_pload=times.month + times.hour / 100, a_qload=1),
        "renewables": table,
    }
    net.load["profile"] = "a"
    net.sgen["profile"] = ""
    calendar = Calendar.of(pd.Timestamp("2027-07-04").date(), 1, "Asia/Tokyo", 60, 60)

    grid = with_profiles(net, ())

    assert grid.shapes["a_pload"](calendar) == pytest.approx(7 + np.arange(24) / 100)
    assert sum(grid.load_profiles[0].mw) == 315


def test_the_plants_of_a_whole_simbench_grid_are_not_pv():
    net = pn.case9()
    table = pd.DataFrame({"time": ["01.01.2016 00:00"]})
    net.profiles = {
        "load": table.assign(a_pload=1, a_qload=1),
        "renewables": table.assign(PV3=0, mv_rural=0.2),
    }
    net.load["profile"] = "a"
    for profile in ("PV3", "mv_rural"):
        pp.create_sgen(net, 4, 5, name=profile, type="PV", profile=profile)

    kinds = {r.keys["name"]: r.kind for r in with_profiles(net, ()).resources}

    assert (kinds["PV3"], kinds["mv_rural"]) == ("pv", "static_generators")


@pytest.mark.slow
def test_simbench_loads_and_plants_are_as_simbench_gives_them(tmp_path):
    simbench = pytest.importorskip("simbench")
    code = "1-LV-rural1--2-sw"
    theirs = simbench.get_absolute_values(simbench.get_simbench_net(code), True)
    text = f"{HEAD}transmission: {{}}\ndsos: [{{name: lv, grid: {code}}}]"
    system = load_scenario(scenario_with(tmp_path, text)).system
    (dso,) = system.dsos
    day = slice(14 * 96, 15 * 96)

    load_mva = dso.demand.mva(system.calendar.whole).sum(axis=0)
    assert load_mva.real == pytest.approx(theirs["load", "p_mw"][day].sum(axis=1).to_numpy())
    assert load_mva.imag == pytest.approx(theirs["load", "q_mvar"][day].sum(axis=1).to_numpy())
    plants_mw = np.sum([plant.available_mw.values for plant in dso.plants], axis=0)
    assert plants_mw == pytest.approx(theirs["sgen", "p_mw"][day].sum(axis=1).to_numpy())


@pytest.mark.slow
def test_a_scaled_feeder_is_that_many_copies_in_one(tmp_path):
    def done(name, **dso):
        overrides = {
            "dsos.town.bus": 45,
            "dsos.town.pv": [{"name": "roofs", "bus": 4, "capacity_mw": 2}],
        }
        overrides |= {f"dsos.town.{key}": value for key, value in dso.items()}
        return run(
            TUTORIAL / "study.yaml",
            arrangement="centralised",
            overrides=overrides,
            out=tmp_path / name,
        )

    one = done("one", scale=3)
    several = done("several", copies=3)

    assert one.totals.social_cost == pytest.approx(several.totals.social_cost)
    assert one.totals.losses_mwh == pytest.approx(several.totals.losses_mwh)
    assert list(several.totals.operators) == ["tso", "town_1", "town_2", "town_3"]
    assert one.summary.filled_gaps == {"transmission.load.profile": 1}


def test_the_assumed_transformer_is_stated():
    notes = load_scenario(TUTORIAL / "study.yaml", overrides={"dsos.town.transformer": None}).notes

    assert any("ideal transformer" in note and "20 kV to 110 kV" in note for note in notes)
