"""`check` finds what a run would suffer in AC, and its changes give a clean day."""

import pytest

from tests.support.commands import cosim
from tests.support.files import GRIDS, SMALL, scenario_with, write_series
from tso_dso_cosim import check, run

pytestmark = pytest.mark.filterwarnings("ignore")
WEAK = GRIDS / "feeder_sheds_after_clean_check.yaml"


def warnings_of(scenario, overrides, folder):
    done = run(scenario, arrangement="centralised", overrides=overrides, out=folder)
    return done.totals.warnings


@pytest.mark.parametrize(
    ("overrides", "said", "key"),
    [
        ({"dsos.feeder.tap_range_percent": 0}, "feeder sheds", "dsos.feeder.tap_range_percent"),
        ({"dsos.feeder.tap_range_percent": 1}, "does not reach 1", "dsos.feeder.tap_range_percent"),
        ({"transmission.min_vm_pu": 0.98}, "bus 2 is 0.9", "transmission.generator_vm_pu"),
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
    overrides = {"transmission.min_vm_pu": 0.98}

    (warning,) = warnings_of(WEAK, overrides, tmp_path / "before")

    assert "outside its band of 0.98 to 1.1; for the TSO, try another generator_vm_pu" in warning
    changes = check(WEAK, overrides=overrides).changes
    assert warnings_of(WEAK, overrides | changes, tmp_path / "after") == []


def test_the_lightest_hour_is_tried_too(tmp_path):
    text = (GRIDS / "weak_bus.m").read_text(encoding="utf-8")
    scenario_with(tmp_path, text.replace("0.2\t0\t", "0.2\t0.9\t"), "charged.m")
    write_series(tmp_path / "load.csv", mw=[120] * 5 + [6] + [120] * 18)
    grid = "{grid: charged.m, max_vm_pu: 1.08, load: {profile: {file: load.csv, column: mw}}}"

    found = check(scenario_with(tmp_path, f"name: a\nstart: 2026-01-15\ntransmission: {grid}"))

    assert "2026-01-15 05:00 UTC, the voltage at bus 2 is 1.09" in found.problems[0]


def test_a_problem_that_it_cannot_mend_gets_no_changes():
    found = check(SMALL, overrides={"transmission.load.peak_mw": 200})

    assert found.changes == {}
    assert "Lower load.peak_mw" in found.problems[0]


@pytest.mark.slow
def test_setpoints_outside_the_band_and_the_printed_options(tmp_path):
    scenario = GRIDS / "own_setpoints_out_of_band.yaml"

    said = cosim(tmp_path, "check", str(scenario)).stderr

    assert "1.07 pu at bus 6 (0.94 to 1.06), 1.09 pu at bus 8" in said
    option = "transmission.generator_vm_pu={6: 1.06, 8: 1.06}"
    assert f'--set "{option}"' in said
    assert "is valid" in cosim(tmp_path, "check", str(scenario), "--set", option).stdout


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
