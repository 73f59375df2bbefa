"""PSS/E RAW files written here, CGMES models exported from them, and pypowsybl's examples."""

import io
import sys
import zipfile

import pandapower as pp
import pytest

from scenarios import InputError, limits, load_scenario
from scenarios.grids.powsybl.model import from_powsybl
from scenarios.grids.reading import read_grid_file
from tests.support.files import scenario_with
from tso_dso_cosim import inspect_grid, run
from tso_dso_cosim.tools.own_power_flow import own_power_flow

RAW = """\
0, 100.0, 33, 0, 0, 50.0 / three buses
A title
0
1,'NORTH, 1/2', 110.0,3,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
2,'SOUTH', 110.0,2,2,1,1,1.0,0.0,1.06,0.94,1.1,0.9
30,'TOWN', 20.0,1,2,1,1,1.0,0.0,1.08,0.92,1.1,0.9
0 / END OF BUS DATA
30,'1 ',1,1,1,50.0,10.0,6.0,2.0,4.0,-3.0,1,1
30,'2 ',0,1,1,99.0,99.0,0.0,0.0,0.0,0.0,1,1
0 / END OF LOAD DATA
30,'1 ',1,0.0,8.0
0 / END OF FIXED SHUNT DATA
1,'1 ',0.0,0.0,90.0,-90.0,1.03,0,100.0,0.0,1.0,0.0,0.0,1.0,1,100.0,150.0,0.0,1,1.0
2,'1 ',20.0,0.0,40.0,-30.0,1.01,0,100.0,0.0,1.0,0.0,0.0,1.0,1,100.0,80.0,5.0,1,1.0
0 / END OF GENERATOR DATA
1,2,'1 ',0.02,0.1,0.0,70.0,0.0,0.0,0.0,0.0,0.0,0.0,1,1,0.0,1,1.0
1,2,'2 ',0.02,0.1,0.0,70.0,0.0,0.0,0.0,0.0,0.0,0.0,0,1,0.0,1,1.0
0 / END OF BRANCH DATA
2,30,0,'1 ',1,2,1,0.0,0.0,2,' ',1,1,1.0
0.01,0.1,200.0
1.02,0.0,0.0,120.0,0.0,0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0
1.0,0.0
0 / END OF TRANSFORMER DATA
0 / END OF AREA DATA
0 / END OF TWO-TERMINAL DC DATA
0 / END OF VSC DC DATA
1,0.9,1.1,1.1,0.9
0 / END OF IMPEDANCE CORRECTION DATA
0 / END OF MULTI-TERMINAL DC DATA
0 / END OF MULTI-SECTION LINE DATA
0 / END OF ZONE DATA
0 / END OF INTER-AREA TRANSFER DATA
0 / END OF OWNER DATA
0 / END OF FACTS DATA
0 / END OF SWITCHED SHUNT DATA
0 / END OF GNE DATA
Q
"""
RDF = '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">{}</rdf:RDF>'
SSH = RDF.format("SteadyStateHypothesis")


def raw_file(folder, text=RAW):
    return scenario_with(folder, text, "case.raw")


def zipped(parts):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return data.getvalue()


def zip_file(folder, parts):
    (folder / "model.zip").write_bytes(zipped(parts))
    return folder / "model.zip"


def exported(network, folder):
    network.save(folder / "exported.zip", "CGMES", {"iidm.export.cgmes.profiles": "EQ,TP,SSH,SV"})
    with zipfile.ZipFile(folder / "exported.zip") as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_each_format_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(InputError, match=r"case.raw: .*pip install \"\.\[psse\]\""):
        inspect_grid(raw_file(tmp_path))
    with pytest.raises(InputError, match=r"model.zip: .*pip install \"\.\[cgmes\]\""):
        inspect_grid(zip_file(tmp_path, {"a.xml": SSH}))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (RAW.replace(" 33,", " 30,", 1), "line 1: it names version 30"),
        (RAW.replace("0,", "1,", 1), "line 1: it only holds changes"),
        (RAW.partition("0 / END OF BRANCH")[0], "line 17: it ends within its branches"),
        ("", "line 1: a RAW file begins with 0"),
    ],
    ids=["version", "changes", "cut short", "empty"],
)
def test_a_faulty_raw_file_is_refused_with_its_line(tmp_path, text, said):
    with pytest.raises(InputError, match=f"case.raw, {said}"):
        inspect_grid(raw_file(tmp_path, text))


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"a.xml": '<!DOCTYPE a [<!ENTITY b "c">]>' + SSH}, "a.xml, line 1: a DOCTYPE"),
        ({"a.xml": f"<!DOCTYPE a []>{SSH}".encode("utf-16")}, "a.xml, line 1: a DOCTYPE"),
        ({"a.xml": f"\n{SSH[:-3]}"}, "a.xml, line 2: not XML"),
        ({"a.xml": RDF.format("<a>" * 60)}, "nested more than 50"),
        ({"a.xml": RDF.format("")}, "no file has the profile SSH"),
        ({"a.xml": "<other/>", "b.txt": ""}, "holds no CGMES profile"),
        ({"a/a.xml": SSH, "b/a.xml": RDF}, "another file has this name"),
        ({"a.zip": zipped({"b.zip": zipped({})})}, "b.zip: archives are nested too deeply"),
        ({"a.zip": b"no archive"}, "a.zip: not a zip archive"),
        ({"a.zip": zipped({"a.xml": SSH + " " * 2_000_000})}, "holds 2 MB, and the limit"),
    ],
)
def test_an_archive_is_checked_before_it_is_read(tmp_path, monkeypatch, parts, said):
    monkeypatch.setattr(limits, "GRID_MB", 1)
    with pytest.raises(InputError, match=f"model.zip.*{said}"):
        inspect_grid(zip_file(tmp_path, parts))


def pandapowers_vm_pu():
    """Return the voltages of the grid in `RAW`, as pandapower models and solves it."""
    net = pp.create_empty_network()
    north, south, town = (pp.create_bus(net, kv) for kv in (110, 110, 20))
    pp.create_ext_grid(net, north, 1.03)
    pp.create_gen(net, south, 20, 1.01)
    pp.create_line_from_parameters(net, north, south, 1, 0.02 * 121, 0.1 * 121, 0, 1)
    percent = 100 * abs(0.01 + 0.1j)
    pp.create_transformer_from_parameters(net, south, town, 200, 110 * 1.02, 20, 1, percent, 0, 0)
    pp.create_load(net, town, 50 + 6 + 4, 10 + 2 + 3)
    pp.create_shunt(net, town, q_mvar=-8)
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.tolist()


@pytest.mark.slow
def test_a_raw_case_has_pandapowers_power_flow(tmp_path):
    pytest.importorskip("pypowsybl")
    grid = read_grid_file(raw_file(tmp_path), ())

    assert own_power_flow(grid).vm_pu == pytest.approx(pandapowers_vm_pu())
    assert {b.name: b.rating_mva for b in grid.network.branches} == {"1-2": 70, "2-30": 120}
    assert [bus.min_vm_pu for bus in grid.network.buses] == [0.94, 0.94, 0.92]
    assert grid.areas == {"1": ["1"], "2": ["2", "30"]}
    assert (grid.transformers, grid.controls.shunts[0].step_mvar) == ([1], pytest.approx(8))
    assert grid.resources[1].keys == {
        **{"name": "gen_2", "bus": "2"},
        **{"min_mw": 5, "max_mw": 80, "min_mvar": -30, "max_mvar": 40},
    }
    assert "voltage dependence of 1 load" in grid.notes[0]
    assert grid.notes[1:] == ["its impedance correction tables are left out."]


@pytest.mark.slow
def test_a_raw_case_runs_once_it_has_costs(tmp_path):
    pytest.importorskip("pypowsybl")
    raw_file(tmp_path)
    text = "name: a\nstart: 2030-01-01\nmarket: {balancing_minutes: 60}\n"
    scenario = scenario_with(tmp_path, text + "transmission: {grid: case.raw}")
    with pytest.raises(InputError, match="missing_cost_per_mwh"):
        load_scenario(scenario)

    overrides = {"transmission.missing_cost_per_mwh": 10}
    rows = run(scenario, out=tmp_path / "run", overrides=overrides).table("dispatch")

    assert set(rows[rows.kind == "load"].p_mw.round(6)) == {-60}
    assert "shed_load" not in set(rows.kind)


@pytest.mark.slow
def test_cgmes_has_pandapowers_voltages_in_every_packing(tmp_path):
    constant = RAW.replace("50.0,10.0,6.0,2.0,4.0,-3.0", "60.0,15.0,0.0,0.0,0.0,0.0")
    network = pytest.importorskip("pypowsybl").network.load(raw_file(tmp_path, constant))
    parts = exported(network, tmp_path)
    expected = pandapowers_vm_pu()
    folder = tmp_path / "model"
    folder.mkdir()
    for name, xml in parts.items():
        (folder / name).write_bytes(xml)
    nested = {f"in/{name}.zip": zipped({name: xml}) for name, xml in parts.items()}
    archive = zip_file(tmp_path, nested | {"__MACOSX/._a.xml": b"\0"})

    for path in (tmp_path / "exported.zip", archive, folder):
        vm_pu = own_power_flow(read_grid_file(path, ())).vm_pu
        assert vm_pu == pytest.approx(expected)
    text = "name: a\nstart: 2030-01-01\ntransmission: {grid: model/, missing_cost_per_mwh: 9}"
    hashes = load_scenario(scenario_with(tmp_path, text)).input_hashes()
    assert {str(folder / name) for name in parts} < hashes.keys()


@pytest.mark.slow
@pytest.mark.parametrize("example", ["micro_grid_be", "four_substations_node_breaker"])
def test_windings_boundaries_and_converters_have_pypowsybls_voltages(tmp_path, example):
    pypowsybl = pytest.importorskip("pypowsybl")
    network = getattr(pypowsybl.network, f"create_{example}_network")()
    for name, row in network.get_generators(all_attributes=True).iterrows():
        if row.regulated_bus_id != row.bus_id:
            network.update_generators(id=name, voltage_regulator_on=False)
    buses = network.get_buses().index
    grid = from_powsybl(tmp_path, network, [(bus, bus) for bus in buses])
    vm_pu = own_power_flow(grid).vm_pu
    bus = buses[grid.network.root]
    chosen = {"slackBusSelectionMode": "NAME", "slackBusesIds": bus}
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        read_slack_bus=False,
        provider_parameters=chosen | {"newtonRaphsonConvEpsPerEq": "1e-9"},
    )

    pypowsybl.loadflow.run_ac(network, parameters)

    solved = network.get_buses()
    live = solved[solved.synchronous_component == solved.synchronous_component[bus]]
    found_kv = [vm_pu[n] * grid.voltage_kv[n] for n in map(grid.places.get, live.index)]
    assert len(live) > 2
    assert found_kv == pytest.approx(live.v_mag.tolist())
