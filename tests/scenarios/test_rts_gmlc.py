"""RTS-GMLC's folder: a small one written here, and the real one against its published results."""

import shutil

import pandas as pd
import pytest

from market.clearing.common import clear_common_market
from scenarios import InputError, load_scenario
from scenarios.grids.reading import read_grid_file
from scenarios.grids.resources import with_own_resources
from scenarios.schema.operators import Transmission
from simulators.offline import planned_round
from tests.support.files import OUTSIDE, SHARED, scenario_with
from tso_dso_cosim import inspect_grid

REAL = SHARED / "rts-gmlc"
needs_real = pytest.mark.skipif(not REAL.exists(), reason="needs RTS-GMLC in ../shared/data")
DAY = "2020,3,1"
FILES = {
    "SourceData/bus.csv": """Bus ID,BaseKV,Bus Type,MW Load,MVAR Load,MVAR Shunt B,Area
1,138,Ref,30,6,0,A
2,138,PQ,10,0,-5,A
3,138,PQ,20,0,0,B
""",
    "SourceData/branch.csv": """UID,From Bus,To Bus,R,X,B,Cont Rating
a,1,2,0,0.1,0,99
b,2,3,0,0.1,0,99
""",
    "SourceData/gen.csv": """GEN UID,Bus ID,Unit Type,PMax MW,PMin MW,Min Down Time Hr,\
Ramp Rate MW/Min,Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,\
Start Heat Warm MBTU,Start Heat Hot MBTU,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,\
Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,VOM
coal,1,STEAM,100,40,4,2,12,3,1,500,300,100,2,0.4,0.7,1,12000,9000,11000,1
wind,3,WIND,50,0,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0
river,2,ROR,10,0,0,0,0,0,0,0,0,0,0,1,0,NA,0,0,NA,0
""",
    "SourceData/reserves.csv": "Reserve Product,Requirement (MW),Direction\nSpin,3,Up\nFlex,9,Up\n",
    "SourceData/timeseries_pointers.csv": """Simulation,Category,Object,Parameter,Data File
DAY_AHEAD,Area,A,MW Load,../SERIES/hours.csv
DAY_AHEAD,Generator,wind,PMax MW,../series/HOURS.csv
REAL_TIME,Generator,wind,PMax MW,../series/real.csv
DAY_AHEAD,Generator,river,PMax MW,../series/hours.csv
DAY_AHEAD,Generator,river,PMin MW,..\\series\\hours.csv
DAY_AHEAD,Reserve,Flex,Requirement,../series/flex.csv
""",
    "Series/hours.csv": "Year,Month,Day,Period,A,wind,river\n"
    + "".join(f"{DAY},{k},{40 + 4 * k},{k},7\n" for k in range(1, 25)),
    "Series/real.csv": "Year,Month,Day,Period,wind\n"
    + "".join(f"{DAY},{k},{k / 10}\n" for k in range(1, 289)),
    "Series/flex.csv": f"Year,Month,Day,1,2\n{DAY},10,20\n",
}


def small(folder, edit=(), keys=""):
    for name, text in FILES.items():
        path = folder / "RTS_Data" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if edit and name.endswith(edit[0]):
            assert edit[1] in text
            text = None if edit[2] is None else text.replace(*edit[1:], 1)
        if text is not None:
            path.write_text(text)
    text = f"name: a\nstart: 2020-03-01\ntransmission: {{grid: RTS_Data}}\n{keys}"
    return load_scenario(scenario_with(folder, text))


def test_a_small_folder_is_read_with_its_series_whatever_their_letter_case(tmp_path):
    loaded = small(tmp_path)

    tso = planned_round(loaded.system, 0).tso
    (coal,) = tso.units
    assert [mw[1] for mw in tso.load_mw] == pytest.approx([36, 12, 20])
    assert tso.reserve_up_mw == pytest.approx([13] * 12 + [23] * 12)
    costs = [coal.no_load_cost_per_h + coal.fuel_cost_per_h(mw) for mw in (40, 70, 100)]
    assert costs == pytest.approx([40 * 25, 1000 + 30 * 19, 1570 + 30 * 23])
    # Its minimum down time makes every start at least warm.
    assert [coal.start_cost(hours) for hours in (4, 11, 12)] == [600, 600, 1000]
    assert (coal.ramp_mw_per_h, coal.start_mw, coal.stop_mw) == (120, 40, 40)
    assert {r.name: r.injection_range_mw(4) for r in tso.renewables} == {
        "river": pytest.approx((7, 7)),
        "wind": pytest.approx((0, 5)),
    }
    assert loaded.system.wind.farms[0].actual_mw.values[:2] == pytest.approx([0.2, 0.5])
    assert len(loaded.input_hashes()) == 1 + len(FILES)


@pytest.mark.parametrize(
    "edit", [("gen.csv", "coal,1,", "coal,1.0,"), ("flex.csv", "2020,", "2020.0,")]
)
def test_whole_numbers_may_have_decimals(tmp_path, edit):
    assert small(tmp_path, edit).system == small(tmp_path).system


def test_an_absent_real_time_file_is_noted(tmp_path):
    loaded = small(tmp_path, ("real.csv", "", None))

    assert loaded.system.wind.farms[0].actual_mw is None
    assert any("real.csv is absent" in note for note in loaded.notes)


def test_the_scenario_can_replace_the_reserve_and_one_areas_load(tmp_path):
    small(tmp_path)
    keys = {"market.reserve_up_mw": 0, "transmission.load.areas": [{"area": "B", "peak_mw": 5}]}

    tso = planned_round(load_scenario(tmp_path / "mine.yaml", overrides=keys).system, 0).tso

    assert not any(tso.reserve_up_mw)
    assert [mw[1] for mw in tso.load_mw] == pytest.approx([36, 12, 5])


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("gen.csv", "coal,1,", "coal,9,"), r"gen\.csv, line 2, column 'Bus ID': .*no bus 9"),
        (("gen.csv", "100,40", "1OO,40"), r"line 2, column 'PMax MW': '1OO' is no number"),
        (("gen.csv", "0.4,0.7", "NA,0.7"), r"line 2, column 'Output_pct_0': 'NA' is no number"),
        (("gen.csv", "river,2", "wind,2"), r"line 4, column 'GEN UID': 'wind' is in line 3 too"),
        (("bus.csv", "MW Load", "Load"), r"bus\.csv: there is no column 'MW Load'"),
        (("bus.csv", "30,6", "30,5,6"), r"bus\.csv, line 2: it has 8 cells, and the header 7"),
        (("branch.csv", "", None), r"there is no branch\.csv"),
        (("hours.csv", "", None), r"pointers\.csv, line \d, column 'Data File': there is no file"),
        (("hours.csv", ",river", ",creek"), r"has no column 'river'"),
        (("hours.csv", f"{DAY},7,", f"{DAY},8,"), r"must have each period from 1 to 24 once"),
        (("hours.csv", ",68,", ",,"), r"hours\.csv, line 8, column 'A': the cell is empty"),
        (("flex.csv", DAY, "2020,3,2"), r"no values for 2020-03-01, and runs from 2020-03-02"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(tmp_path, edit, words):
    with pytest.raises(InputError, match=words):
        small(tmp_path, edit)


@needs_real
def test_the_real_system_loses_what_matpower_says():
    facts = inspect_grid(REAL)

    assert (facts.buses, facts.branches) == (73, 120)
    assert facts.losses_mw == pytest.approx(153.97, abs=0.005)


@needs_real
@pytest.mark.parametrize("status", [0, 1])
def test_its_matpower_case_has_the_published_dc_optimum(tmp_path, status):
    shutil.copy(OUTSIDE / "rts-gmlc" / "scenario.yaml", tmp_path)
    head, dc_line = (OUTSIDE / "rts-gmlc" / "RTS_GMLC.m").read_text().split("mpc.dcline")
    rows = dc_line.split(None, 5)
    rows[4] = str(status)
    (tmp_path / "RTS_GMLC.m").write_text(f"{head}mpc.dcline {' '.join(rows)}")
    system = load_scenario(tmp_path / "scenario.yaml").system

    one = planned_round(system, 0, system.calendar.days[0].replace(periods=1))
    schedule = clear_common_market(one.tso, one.dsos, one.rules).tso

    assert len(schedule.of_kind("dc_line")) == 2 * status
    starts = sum(
        u.start_up_cost for u, s in zip(one.tso.units, one.tso.states, strict=True) if not s.on
    )
    assert schedule.generation_cost - starts == pytest.approx(225_806.07, abs=0.01)
    assert [price for (price,) in schedule.bus_prices] == pytest.approx([34.01] * 73, abs=0.005)


@needs_real
def test_its_heat_rates_give_the_costs_of_its_matpower_case():
    def costs_at_full_output(path):
        area, _ = with_own_resources(Transmission(), read_grid_file(path, ()), ())
        found = []
        # The case gives the nuclear unit's last 4 MW a cost, and the table gives them none.
        for unit in (unit for unit in area.generators if unit.max_mw != 400):
            cost = unit.no_load_cost_per_h + unit.cost_per_mwh * unit.max_mw
            slope = unit.cost_per_mwh
            for step in unit.cost_steps:
                cost += (step.cost_per_mwh - slope) * (unit.max_mw - step.above_mw)
                slope = step.cost_per_mwh
            found.append(cost)
        return sorted(cost for cost in found if cost > 1)

    published = costs_at_full_output(OUTSIDE / "rts-gmlc" / "RTS_GMLC.m")

    assert costs_at_full_output(REAL) == pytest.approx(published, rel=1e-4)


@needs_real
def test_a_real_day_has_the_load_and_the_wind_of_its_files(tmp_path):
    text = f"name: a\nstart: 2020-07-05\ntransmission: {{grid: '{REAL}'}}"
    system = load_scenario(scenario_with(tmp_path, text)).system

    def of_the_day(name):
        table = pd.read_csv(REAL / "RTS_Data" / "timeseries_data_files" / name)
        return table.query("Month == 7 and Day == 5").iloc[:, 4:]

    load_mw = system.tso.demand.mva(system.calendar.days[0]).real.sum(axis=0)
    assert load_mw == pytest.approx(of_the_day("Load/DAY_AHEAD_regional_Load.csv").sum(axis=1))
    actual_mwh = {farm.name: sum(farm.actual_mw.values) / 4 for farm in system.wind.farms}
    assert actual_mwh == pytest.approx(dict(of_the_day("WIND/REAL_TIME_wind.csv").sum() / 12))
