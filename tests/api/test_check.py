"""`check` finds what a run would suffer in AC, and its changes give a clean day."""

import shlex

import pytest

from scenarios.overlay import parse_overrides
from tests.support.commands import cosim
from tests.support.files import GRIDS, SAGGING_CASE, SMALL, scenario_with, write_series
from tso_dso_cosim import check, run
from tso_dso_cosim.tools.check_scenario import as_options

pytestmark = pytest.mark.filterwarnings("ignore")
WEAK = GRIDS / "feeder_sheds_after_clean_check.yaml"
UNCONTROLLED = {"power_flow.voltage_control": False}


def warnings_of(scenario, overrides, folder):
    done = run(scenario, arrangement="centralised", overrides=overrides, out=folder)
    return done.totals.warnings


@pytest.mark.parametrize(
    ("overrides", "said", "key"),
    [
        ({"dsos.feeder.tap_range_percent": 0}, "feeder sheds", "dsos.feeder.tap_range_percent"),
        ({"dsos.feeder.tap_range_percent": 1}, "does not reach 1", "dsos.feeder.tap_range_percent"),
        (
            UNCONTROLLED | {"transmission.min_vm_pu": 0.98},
            "bus 2 is 0.9",
            "transmission.generator_vm_pu",
        ),
        (
            {"dsos.feeder.transformer": {"rating_mva": 4}},
            "branch transformer (4 MVA)",
            "dsos.feeder.transformer.rating_mva",
        ),
        (
            {"dsos.feeder": {"scale": 3, "branch_ratings_mva": {"1-2": 4}}},
            "branch 1-2 (12 MVA)",
            "dsos.feeder.branch_ratings_mva",
        ),
    ],
)
def test_it_names_the_limit_and_a_change_that_mends_it(overrides, said, key):
    found = check(WEAK, overrides=overrides)

    assert said in " ".join(found.problems)
    assert key in found.changes
    assert f"`{key.split('.', 1 if key[0] == 't' else 2)[-1]}: " in " ".join(found.problems)
    assert check(WEAK, overrides=overrides | found.changes).problems == []


@pytest.mark.slow
def test_what_it_finds_is_what_a_run_suffers(tmp_path):
    overrides = UNCONTROLLED | {"transmission.min_vm_pu": 0.98}

    (warning,) = warnings_of(WEAK, overrides, tmp_path / "before")

    assert "outside its band of 0.98 to 1.1; for the TSO, try voltage_control" in warning
    changes = check(WEAK, overrides=overrides).changes
    assert warnings_of(WEAK, overrides | changes, tmp_path / "after") == []


def test_the_lightest_hour_is_tried_too(tmp_path):
    text = (GRIDS / "weak_bus.m").read_text(encoding="utf-8")
    scenario_with(tmp_path, text.replace("0.2\t0\t", "0.2\t0.9\t"), "charged.m")
    write_series(tmp_path / "load.csv", mw=[120] * 5 + [6] + [120] * 18)
    grid = "{grid: charged.m, max_vm_pu: 1.08, load: {profile: {file: load.csv, column: mw}}}"

    scenario = scenario_with(tmp_path, f"name: a\nstart: 2026-01-15\ntransmission: {grid}")

    found = check(scenario, overrides=UNCONTROLLED)

    assert "2026-01-15 05:00 UTC, the voltage at bus 2 is 1.09" in found.problems[0]
    assert check(scenario).problems == []


def test_it_gives_the_transformers_a_range_where_setpoints_do_not_suffice(tmp_path):
    scenario = scenario_with(tmp_path, "name: a\nstart: 2026-01-15\ntransmission: {grid: a.m}")
    scenario_with(tmp_path, SAGGING_CASE, "a.m")

    assert check(scenario).changes == {"transmission.tap_range_percent": 10}


def test_a_problem_that_it_cannot_mend_gets_no_changes():
    found = check(SMALL, overrides={"transmission.load.peak_mw": 200})

    assert found.changes == {}
    assert "Lower load.peak_mw" in found.problems[0]


@pytest.mark.slow
def test_setpoints_outside_the_band_and_the_printed_options(tmp_path):
    scenario = GRIDS / "own_setpoints_out_of_band.yaml"

    command = "check", str(scenario), "--set", "power_flow.voltage_control=false"

    said = cosim(tmp_path, *command).stderr

    assert "1.07 pu at bus 6 (0.94 to 1.06), 1.09 pu at bus 8" in said
    option = "transmission.generator_vm_pu={6: 1.06, 8: 1.06}"
    assert f'--set "{option}"' in said
    assert "is valid" in cosim(tmp_path, *command, "--set", option).stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "bus", "feeder"), [("case9", 5, "case33bw"), ("case30", 7, "create_cigre_network_mv")]
)
def test_a_standard_case_runs_a_clean_day(grid, bus, feeder, tmp_path):
    text = f"name: a\nstart: 2026-01-15\ntransmission: {{grid: {grid}}}\ndsos:\n"
    scenario = scenario_with(tmp_path, f"{text}- {{name: feeder, bus: {bus}, grid: {feeder}}}")

    changes = check(scenario).changes

    assert bool(changes) == (grid != "case9")
    assert warnings_of(scenario, changes | {"market.balancing_minutes": 60}, tmp_path / "run") == []


def radial(folder, more):
    """A generator at A, and lines of 100 MVA to B and of 20 MVA to C."""
    text = """name: a
start: 2026-01-15
market: {balancing_minutes: 60}
transmission:
  grid:
    voltage_kv: 110
    buses: [{name: A}, {name: B}, {name: C, load_mw: 1}]
    lines:
    - {from_bus: A, to_bus: B, x_ohm: 8, rating_mva: 100}
    - {from_bus: A, to_bus: C, x_ohm: 8, rating_mva: 20}
  generators: [{name: g, bus: A, max_mw: 300, cost_per_mwh: 20}]
"""
    return scenario_with(folder, text + more)


def test_a_store_that_lasts_an_hour_does_not_pass_for_the_day(tmp_path):
    more = "  load: {peak_mw: 24}\n  storage: [{name: s, bus: C, capacity_mwh: 20, max_mw: 10}]"

    found = check(radial(tmp_path, more))

    assert "held by branch A-C (20 MVA)" in found.problems[0]
    assert found.changes["transmission.branch_ratings_mva"]["A-C"] >= 24


def test_a_small_dsos_own_peak_is_tried_and_the_tsos_line_is_named(tmp_path):
    big, small = [40] * 3 + [5] + [40] * 14 + [70] * 6, [10] * 9 + [25] + [10] * 14
    write_series(tmp_path / "load.csv", big=big, small=small)
    dsos = [
        f"- {{name: {name}, bus: {bus}, load: {{profile: {{file: load.csv, column: {name}}}}}}}"
        for name, bus in (("big", "B"), ("small", "C"))
    ]

    found = check(radial(tmp_path, "\n".join(["dsos:", *dsos])))

    assert "09:00 UTC" in found.problems[0]
    assert list(found.changes) == ["transmission.branch_ratings_mva"]


def test_a_surplus_is_not_mended_by_more_supply(tmp_path):
    more = "  pv: [{name: p, bus: A, capacity_mw: 60, curtailable: false}]"

    (problem,) = check(radial(tmp_path, more)).problems

    assert problem.endswith("Try curtailable: true or a lower min_mw.")


def test_printed_options_read_back_as_the_changes():
    changes = {"a.b": {"010": 1.05, "7": 1.0, "1-2 (2)": 3.0, "true": 2.0, "it's": 1.5}, "c": False}

    read = parse_overrides(shlex.split(as_options(changes))[1::2])

    assert read | {"a.b": {str(name): v for name, v in read["a.b"].items()}} == changes
