"""PyPSA networks: CSV folders and netCDF files written here, and by PyPSA itself if it is there."""

import importlib.util
import sys
import zlib

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from market.clearing.common import clear_common_market
from scenarios import InputError, limits, load_scenario
from scenarios.grids.reading import read_grid_file
from simulators.offline import planned_round
from tests.support.files import scenario_with
from tso_dso_cosim import inspect_grid, run
from tso_dso_cosim.tools.own_power_flow import own_power_flow

HEAD = "name: mine\nstart: 2030-01-01\n"
FILES = {
    "buses": "name,v_nom,country\nnorth,110,DK\nsouth,110,DE\n007,20,DE\n",
    "lines": "name,bus0,bus1,r,x,b,s_nom,s_max_pu\nl,north,south,2,10,0.0002,100,0.5\n",
    "transformers": "name,bus0,bus1,r,x,s_nom,tap_ratio\nt,south,007,0.01,0.1,200,1.02\n",
    "generators": (
        "name,bus,control,p_nom,marginal_cost,carrier\n"
        "coal,north,Slack,200,20,\ngas,south,PQ,200,60,\nmill,south,PQ,40,0,onwind\n"
    ),
    "loads": "name,bus,q_set\ntown,007,10\n",
    "snapshots": ",snapshot,stores\n0,2030-01-01 00:00:00,12\n1,2030-01-01 12:00:00,12\n",
    "loads-p_set": ",town\n0,40\n1,100\n",
    "generators-p_max_pu": ",mill\n0,0.25\n1,0.5\n",
}
COST = 12 * (30 * 20) + 12 * (50 * 20 + 30 * 60)
"""Coal serves what the wind leaves, up to the line's 50 MW."""


def folder_with(parent, **changes):
    folder = parent / "net"
    folder.mkdir(exist_ok=True)
    for name, text in (FILES | {k.replace("__", "-"): v for k, v in changes.items()}).items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def loaded(grid, head=HEAD):
    text = f"{head}transmission: {{grid: ./{grid.name}}}"
    return load_scenario(scenario_with(grid.parent, text))


def day_cost(grid):
    system = loaded(grid).system
    day = planned_round(system, 0, system.calendar.days[0])
    return clear_common_market(day.tso, day.dsos, day.rules).tso.cost


def keys_of(grid, name):
    return next(r.keys for r in read_grid_file(grid, ()).resources if r.keys["name"] == name)


def test_a_day_costs_what_is_worked_by_hand(tmp_path):
    folder = folder_with(tmp_path, buses__marginal_price=",north\n0,1\n")
    scenario = loaded(folder)

    assert day_cost(folder) == pytest.approx(COST)
    assert [farm.name for farm in scenario.system.wind.farms] == ["mill"]
    assert read_grid_file(folder, ()).areas == {"DK": ["north"], "DE": ["south", "007"]}
    assert {*scenario.input_hashes()} == {
        str(tmp_path / "mine.yaml"),
        *(str(folder / f"{name}.csv") for name in FILES),
    }


def test_the_power_flow_at_the_peak_is_pandapowers(tmp_path):
    net = pp.create_empty_network()
    north, south, town = (pp.create_bus(net, kv) for kv in (110, 110, 20))
    pp.create_ext_grid(net, north)
    pp.create_line_from_parameters(net, north, south, 1, 2, 10, 2e5 / (100 * np.pi), 1)
    percent = 100 * abs(0.01 + 0.1j)
    pp.create_transformer_from_parameters(net, south, town, 200, 110 * 1.02, 20, 1, percent, 0, 0)
    pp.create_load(net, town, 100, 10)
    pp.create_shunt(net, town, q_mvar=-8)
    pp.runpp(net, numba=False)

    facts = inspect_grid(folder_with(tmp_path, shunt_impedances="name,bus,b\nc,007,0.02\n"))

    assert (facts.min_vm_bus, facts.load_mw) == ("007", 100)
    assert facts.min_vm_pu == pytest.approx(net.res_bus.vm_pu.min())
    assert facts.losses_mw == pytest.approx(net.res_ext_grid.p_mw.sum() - 100)


def test_commitment_data_are_counted_in_snapshots(tmp_path):
    generators = (
        "name,bus,p_nom,p_min_pu,committable,min_up_time,up_time_before,down_time_before,"
        "ramp_limit_down,ramp_limit_start_up,start_up_cost,shut_down_cost,stand_by_cost\n"
        "mill,north,200,0.2,True,2,0,3,0.6,0.5,70,30,5\n"
    )
    folder = folder_with(tmp_path, generators=generators)

    (unit,) = loaded(folder).areas["tso"][0].generators

    assert (unit.min_mw, unit.max_mw, unit.must_run) == (40, 100, False)
    assert (unit.min_up_h, unit.initially_on, unit.initial_h) == (24, False, 36)
    assert (unit.ramp_down_mw_per_h, unit.start_up_cost, unit.no_load_cost_per_h) == (10, 100, 5)
    assert loaded(folder).system.tso.units[0].max_series_mw[::48] == [50, 100]


def test_a_generator_with_a_negative_sign_is_a_flexible_load(tmp_path):
    generators = (
        "name,bus,p_nom,sign,p_min_pu,marginal_cost\nmill,south,40,,,\npump,north,8,-1,0.25,-30\n"
    )

    keys = keys_of(folder_with(tmp_path, generators=generators), "pump")

    assert (keys["min_mw"], keys["max_mw"], keys["benefit_per_mwh"]) == (2, 8, 30)


def test_a_store_behind_two_links_is_one_store(tmp_path):
    folder = folder_with(
        tmp_path,
        buses="name,v_nom,carrier\nnorth,110,AC\nsouth,110,AC\n007,20,AC\ncell,1,battery\n",
        stores="name,bus,e_nom\nbattery,cell,120\n",
        links="name,bus0,bus1,p_nom,efficiency\nout,cell,south,50,0.8\nin,south,cell,50,0.9\n",
    )
    saving = 120 * 0.8 * 60 - 120 / 0.9 * 20

    assert keys_of(folder, "battery")["max_discharge_mw"] == 40
    assert day_cost(folder) == pytest.approx(COST - saving, rel=1e-4)


def test_a_link_supplies_a_part_without_a_generator(tmp_path):
    folder = folder_with(
        tmp_path,
        transformers="name,bus0,bus1\n",
        loads="name,bus\ntown,007\n",
        links="name,bus0,bus1,p_nom,efficiency\ncable,south,007,200,0.8\n",
    )
    loaded(folder)
    overrides = {"market.balancing_minutes": 60, "power_flow.previews": False}

    rows = run(tmp_path / "mine.yaml", out=tmp_path / "run", overrides=overrides).table("dispatch")

    assert set(rows[rows.resource == "cable (from)"].p_mw.round(3)) == {-50, -125}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"generators__marginal_cost": ",gas\n0,50\n1,70\n"}, "changes in time, and get its mean"),
        ({"global_constraints": "name,constant\nco2,5\n"}, "global_constraints are left out: co2"),
        ({"storage_units": "name,bus,p_nom,inflow\nlake,north,5,2\n"}, "inflow, which is left out"),
        ({"generators__marginal_cost__pw": "x\n"}, "piecewise data of its generators"),
        ({"lines": "name,bus0,bus1,x\nl,north,south,9\n"}, "rating of 0, which here means no"),
        (
            {"buses": FILES["buses"].replace("country", "carrier") + "warm,1,heat\n"},
            "1 of its buses carry no electricity",
        ),
    ],
)
def test_what_is_left_out_gets_a_note(tmp_path, changes, said):
    assert said not in " ".join(loaded(folder_with(tmp_path)).notes)
    assert said in " ".join(loaded(folder_with(tmp_path, **changes)).notes)


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("lines", "north,south", "north,suoth", r"lines.csv, 'l': .*Did you mean 'south'"),
        ("lines", ",10,", ",ten,", r"lines.csv, 'l': x is 'ten'. Write a number"),
        ("lines", ",", ";", r"lines.csv, line 1: .*commas"),
        ("lines", "0.5\n", "0.5,7\n", r"lines.csv: not a table"),
        ("buses", "007,20", "007,0", r"buses.csv, '007': v_nom is 0"),
        ("generators", "gas,", "coal,", r"generators.csv: the name 'coal' is there twice"),
        ("generators", "Slack", "swing", r"'coal': its control is 'swing'"),
        ("loads-p_set", "1,100\n", "", r"loads-p_set.csv: its 1 rows do not match the 2"),
        ("loads-p_set", "1,100", "1,", r"'town': the series of p_set is nan in snapshot 2"),
        ("loads-p_set", "town", "city", r"'city' is none of the loads"),
        ("snapshots", "2030-01-01 12", "2029-01-01 12", "snapshot 2 is no later"),
        ("snapshots", "2030-01-01", "01/02/2030", "no time that can be read"),
        ("snapshots", "2030-01-01", "2031-01-01", "no snapshot covers 2030-01-01 00:00 UTC"),
        ("snapshots", "stores", "period", "investment periods"),
    ],
)
def test_faults_are_named(tmp_path, name, old, new, said):
    with pytest.raises(InputError, match=said):
        loaded(folder_with(tmp_path, **{name: FILES[name].replace(old, new)}))


def test_snapshots_without_dates_start_with_the_run(tmp_path):
    folder = folder_with(tmp_path, snapshots=",snapshot,stores\n0,night,12\n1,day,12\n")

    assert day_cost(folder) == pytest.approx(COST)
    with pytest.raises(InputError, match="no snapshot covers 2030-01-02 00:00"):
        loaded(folder, f"{HEAD}days: 2\n")


def test_series_may_go_by_label_in_any_order(tmp_path):
    loads = ",town\n2030-01-01 12:00:00,100\n2030-01-01 00:00:00,40\n"

    assert day_cost(folder_with(tmp_path, loads__p_set=loads)) == pytest.approx(COST)


def test_headers_may_be_typed_as_words_and_in_any_order(tmp_path):
    lines = "S max pu,S-nom,X,bus1,Bus0,Name\n0.5,100,10,south,north,l\n"
    folder = folder_with(tmp_path, lines=lines, loads__p_set=",town\n0.0,40\n1.0,100\n")
    (folder / "generators.csv").rename(folder / "Generators.CSV")

    assert day_cost(folder) == pytest.approx(COST)


def test_a_type_comes_from_the_network_or_needs_pypsa(tmp_path, monkeypatch):
    lines = "name,bus0,bus1,type,length,num_parallel\nl,north,south,mine,121,2\n"
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"its type 'mine'.*\.\[pypsa\]"):
        read_grid_file(folder_with(tmp_path, lines=lines), ())

    folder = folder_with(tmp_path, lines=lines, line_types="name,x_per_length\nmine,0.4\n")
    assert read_grid_file(folder, ()).network.branches[0].x_pu == pytest.approx(0.2)


def test_a_folder_counts_as_one_file_in_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "GRID_MB", 200e-6)
    with pytest.raises(InputError, match=r"net: holds .* the limit"):
        read_grid_file(folder_with(tmp_path), ())


def test_netcdf_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"net.nc: .*pip install \"\.\[pypsa\]\""):
        inspect_grid(tmp_path / "net.nc")


def vast(file):
    file.create_dataset("buses_x", (10**9,), "f8", chunks=(1000,), compression="gzip")


def longer_than_it_says(file):
    dataset = file.create_dataset("buses_x", (1,), "f8", chunks=(1,), compression="gzip")
    dataset.id.write_direct_chunk((0,), zlib.compress(bytes(10**6)))


def kept_elsewhere(file):
    file.create_dataset("buses_x", (1,), "f8", external=[(f"{file.filename}.other", 0, 8)])


def linked(file):
    import h5py

    file["buses_x"] = h5py.ExternalLink("other.nc", "buses_x")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("add", "said"),
    [
        (vast, "holds 8,000 MB"),
        (longer_than_it_says, "longer than it says"),
        (kept_elsewhere, "in another file"),
        (linked, "is a link"),
        (lambda file: file.create_dataset("buses_x", data=[1, 2]), "does not fit its index"),
        (lambda file: file.create_dataset("buses_x", data=[1], compression="lzf"), "zlib"),
    ],
)
def test_netcdf_is_measured_before_it_is_unpacked(tmp_path, add, said):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "net.nc", "w") as file:
        file["buses_i"] = ["only"]
        add(file)

    with pytest.raises(InputError, match=f"net.nc: .*{said}"):
        inspect_grid(tmp_path / "net.nc")


def pypsa_network():
    """Return a meshed network with standard types, taps on both sides, a link and commitment."""
    pypsa = pytest.importorskip("pypsa")
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=24, freq="h"))
    wave = pd.Series(np.sin(np.arange(24) * np.pi / 24) ** 2, n.snapshots)
    for name, kv in {"a": 110, "b": 110, "c": 110, "d": 20, "e": 20}.items():
        n.add("Bus", name, v_nom=kv, v_mag_pu_set=1.02)
    kind = "243-AL1/39-ST1A 110.0"
    n.add("Line", "ab", bus0="a", bus1="b", type=kind, length=30, num_parallel=2, s_nom=45)
    n.add("Line", "bc", bus0="b", bus1="c", r=2, x=9, b=1e-4, g=1e-6, s_nom=90)
    n.add("Line", "ca", bus0="c", bus1="a", r=3, x=12, s_nom=90)
    n.add("Transformer", "bd", bus0="b", bus1="d", type="63 MVA 110/20 kV", tap_position=2)
    taps = {"tap_ratio": 1.03, "tap_side": 1, "phase_shift": 5}
    n.add("Transformer", "ce", bus0="c", bus1="e", r=0.01, x=0.1, g=0.01, b=-0.02, s_nom=80, **taps)
    n.add("Link", "dc", bus0="a", bus1="b", p_nom=5, efficiency=0.95)
    n.add("Load", "town", bus="d", p_set=20 + 40 * wave, q_set=5)
    n.add("Load", "works", bus="e", p_set=30 + 30 * wave**2, q_set=8 * wave)
    n.add("Generator", "coal", bus="a", p_nom=150, marginal_cost=20, control="Slack")
    unit = {"committable": True, "p_min_pu": 0.3, "start_up_cost": 90, "min_up_time": 9}
    n.add("Generator", "gas", bus="b", p_nom=60, marginal_cost=50, up_time_before=0, **unit)
    n.add("Generator", "waste", bus="c", p_nom=9, marginal_cost=5, p_max_pu=1 - wave, control="PV")
    n.add("Generator", "sun", bus="e", p_nom=10, p_max_pu=wave, carrier="solar")
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8}
    n.add("StorageUnit", "cell", bus="d", p_nom=5, max_hours=3, marginal_cost=1, **losses)
    return n


@pytest.mark.slow
def test_what_pypsa_exports_has_its_optimum_and_its_power_flow(tmp_path):
    n = pypsa_network()
    n.export_to_netcdf(tmp_path / "plain.nc")
    n.optimize(solver_options={"mip_rel_gap": 0})
    assert 0 < n.generators_t.status.gas.sum() < 24
    assert day_cost(tmp_path / "plain.nc") == pytest.approx(n.objective, rel=1e-4)

    n.generators_t.p_set = n.generators_t.p.copy()
    n.storage_units_t.p_set = n.storage_units_t.p.copy()
    n.links_t.p_set = n.links_t.p0.copy()
    n.export_to_netcdf(tmp_path / "solved.nc", compression={"zlib": True, "complevel": 4})
    n.export_to_csv_folder(tmp_path / "solved")
    peak = n.snapshots[12]
    n.lpf(peak)
    n.buses_t.v_mag_pu.loc[peak] = 1.0
    n.pf(peak, use_seed=True, x_tol=1e-9)
    for name in ("solved.nc", "solved"):
        flow = own_power_flow(read_grid_file(tmp_path / name, ()))
        assert flow.vm_pu == pytest.approx(n.buses_t.v_mag_pu.loc[peak, n.buses.index].tolist())
