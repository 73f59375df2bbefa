"""A run that is split into stretches and joined, against the same run in one piece."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import run_cosim
from simulators.recording.tables import RECORDED_TABLES
from tests.support.files import SMALL, assert_same_tables, scenario_with
from tso_dso_cosim import (
    InputError,
    RoundError,
    RuleBasedDso,
    compare,
    export,
    open_run,
    report,
    run,
)

pytestmark = pytest.mark.xdist_group("stretches")
SPLIT = {"stretch_days": 2, "warm_up_days": 1}
# Nothing ties one day to the next. The clocks go forward on the second, and the outage spans both
# the start of the last stretch's warm-up and its joint.
MEMORYLESS = """
name: memoryless
start: 2026-03-28
timezone: Europe/Berlin
days: 3
seed: 2
arrangement: fixed_tariff
market: {balancing_minutes: 60, fixed_tariff: 7, reserve_coverage: 0.9}
wind_error: {std: 0.1}
load_error: {std: 0.05}
transmission:
  commitment: false
  load: {peak_mw: 50, profile: residential}
  generators:
  - {name: plant, max_mw: 200, cost_per_mwh: 5, quadratic_cost: 0.02, reserve_cost: 1}
  - {name: cheap, max_mw: 10, cost_per_mwh: 1, reserve_cost: 2}
  wind_farms: [{name: farm, capacity_mw: 10}]
outages: [{element: cheap, start: 2026-03-28T22:10, hours: 30}]
random_outages: [{elements: [farm], mean_up_h: 9, mean_repair_h: 5}]
"""
# The store is out from the first morning, at whatever level it then has, and the slow unit starts
# for a load step that is over by the first midnight. A warm-up from there knows of neither.
REMEMBERING = """
name: remembering
start: 2026-01-15
days: 3
arrangement: centralised
market: {balancing_minutes: 60}
transmission:
  load: {peak_mw: 50, profile: residential}
  generators:
  - {name: plant, max_mw: 70, cost_per_mwh: 5, quadratic_cost: 0.1, must_run: true}
  - {name: slow, min_mw: 4, max_mw: 60, cost_per_mwh: 40, min_up_h: 45, ramp_mw_per_h: 60,
     initially_on: false}
  storage: [{name: lake, capacity_mwh: 40, max_mw: 5, midnight_mwh: [10, 12, 14]}]
load_steps: [{mw: 60, start: 2026-01-15T10:00, hours: 1}]
outages: [{element: lake, start: 2026-01-15T06:00, hours: 50}]
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return scenario_with(tmp_path_factory.mktemp("scenario"), MEMORYLESS)


@pytest.fixture(scope="module")
def whole(scenario):
    return run(scenario, out=scenario.parent / "whole")


@pytest.fixture(scope="module")
def joined(scenario):
    return run(scenario, **SPLIT, out=scenario.parent / "joined")


def assert_same_days(first, second, days=(None,)):
    for name in RECORDED_TABLES:
        for day in days:
            tables = (
                r.table(name, day).drop(columns="solve_seconds", errors="ignore")
                for r in (first, second)
            )
            pd.testing.assert_frame_equal(*tables, check_exact=True)


def stop_at(share):
    def progress(_, done):
        if done > share:
            raise KeyboardInterrupt

    return progress


def test_without_a_state_it_is_the_run_in_one_piece(whole, joined, tmp_path):
    assert {"outage", "repair"} <= set(whole.table("events", 2).kind)
    assert_same_days(joined, whole)
    assert joined.totals.model_copy(update={"joints": None}) == whole.totals
    assert (joined.totals.joints.count, joined.totals.joints.differing) == (1, 0)
    assert set(joined.table("joints").time) == {pd.Timestamp("2026-03-29T22:00Z")}
    assert {p.name for p in joined.folder.iterdir()} == {p.name for p in whole.folder.iterdir()}
    extra = {p.name for p in export(joined.folder, tmp_path / "joined")}
    assert extra - {p.name for p in export(whole.folder, tmp_path / "whole")} == {"joints.csv"}


@pytest.mark.slow
def test_the_joints_show_what_a_short_warm_up_misses(tmp_path):
    scenario = scenario_with(tmp_path, REMEMBERING)
    whole = run(scenario, out=tmp_path / "whole")
    joined = run(scenario, **SPLIT, out=tmp_path / "joined")

    def delivered(day):
        rows = joined.table("dispatch", day).query("market == 'balancing'")
        return rows.set_index("resource")

    assert_same_days(joined, whole, days=[0, 1])
    # The store is out on both sides of the joint, so all that its level changes there is a jump.
    before_mwh = delivered(1).stored_mwh["lake"].iloc[-1]
    assert before_mwh > 20
    assert delivered(2).stored_mwh["lake"].iloc[0] == pytest.approx(12)
    assert delivered(1).on["slow"].iloc[-1]
    assert not delivered(2).on["slow"].iloc[0]
    rows = joined.table("joints").set_index(["quantity", "subject"])
    for key, before, after in (
        (("stored_mwh", "lake"), before_mwh, 12),
        (("on", "slow"), 1, 0),
        (("hours_in_state", "slow"), 38, 0),
        (("output_mw", "slow"), 4, 0),
        (("planned_on", "slow"), 1, 0),
    ):
        row = rows.loc[key]
        assert [row.before, row.after] == pytest.approx([before, after], abs=1e-6), key
        assert row.matters
    assert rows.difference["output_mw", "plant"] == pytest.approx(4)
    assert not rows.matters["output_mw", "plant"]  # it has no ramp limit
    totals = joined.totals.joints
    assert (totals.appeared_mwh, totals.switched_units) == (0, 1)
    assert totals.vanished_mwh == pytest.approx(before_mwh - 12)
    assert any("differ at 1 of 1 joints" in warning for warning in joined.totals.warnings)
    page = report(joined.folder).read_text(encoding="utf-8")
    assert f"{before_mwh - 12:.1f} MWh vanish, 1 unit is switched" in page
    assert "Where the stretches meet" in page
    (file, _) = export(joined.folder, tmp_path / "csv", tables=["dispatch"], resample="30min")
    levels = pd.read_csv(file).query("market == 'balancing' and resource == 'lake'")
    assert levels.set_index("time").stored_mwh["2026-01-17T00:00:00Z"] == pytest.approx(12)


@pytest.mark.slow
def test_a_warm_up_from_the_start_gives_the_run_in_one_piece(tmp_path):
    overrides = {
        "market.balancing_minutes": 60,
        "market.gate_closure": "23:30",
        "power_flow.previews": False,
        "wind_error.std": 0,
    }
    options = {"arrangement": "fixed_tariff", "overrides": overrides}
    whole = run(SMALL, out=tmp_path / "whole", **options)
    joined = run(SMALL, stretch_days=1, out=tmp_path / "joined", **options)

    assert_same_days(joined, whole)
    rows = joined.table("joints")
    assert ("town", "battery") in set(zip(rows.operator, rows.subject, strict=True))
    assert not rows.difference.any()


@pytest.mark.slow
def test_workers_and_a_cluster_change_no_number(scenario, joined, tmp_path):
    from distributed import LocalCluster

    command = [
        "run",
        str(scenario),
        "--stretch-days=2",
        "--warm-up-days=1",
        "--workers=2",
        f"--out={tmp_path / 'cli'}",
    ]
    done = CliRunner().invoke(run_cosim._app, command, catch_exceptions=False)
    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", dashboard_address=None, protocol="tcp"
    ) as cluster:
        compared = compare(
            joined.folder / "scenario.yaml",
            arrangements=["fixed_tariff"],
            scheduler=cluster.scheduler_address,
            out=tmp_path / "dask",
            report=False,
        )

    assert "The states agree at its 1 joint" in done.output
    assert_same_tables(open_run(tmp_path / "cli"), joined)
    assert_same_tables(compared.runs["fixed_tariff"], joined)


def test_stopped_work_opens_and_resumes_and_keeps_the_users_files(scenario, joined, tmp_path):
    options = {"out": tmp_path, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        run(scenario, **SPLIT, progress=stop_at(0.8), **options)
    stopped = open_run(tmp_path)
    last = tmp_path / "stretch-0003-0003"
    assert (stopped.finished_days, stopped.summary.error) == (2, "it was interrupted")
    assert_same_days(stopped, joined, days=[0, 1])
    with pytest.raises(InputError, match="holds only day 3 of a run in stretches"):
        open_run(last).table("rounds")
    with pytest.raises(InputError, match="stretch_days was 2 and is not given"):
        run(scenario, **options)
    (last / "last-state.json").write_text("mine")
    with pytest.raises(InputError, match=r"last-state\.json: is not on record"):
        run(scenario, **SPLIT, **options)
    (last / "last-state.json").rename(last / "notes.txt")

    shares = []
    resumed = run(scenario, **SPLIT, progress=lambda _, done: shares.append(done), **options)

    assert min(filter(None, shares)) == 0.5
    assert len(shares) < 40  # a day's rounds
    assert_same_tables(resumed, joined)
    assert [path.name for path in tmp_path.glob("stretch-*/*")] == ["notes.txt"]


def test_a_failed_stretch_is_the_runs_error_and_is_overwritten(tmp_path):
    overrides = {
        "dsos.town.flexible_loads.0": {"min_mw": 30, "max_mw": 40},
        "power_flow.previews": False,
    }
    options = {"arrangement": "fixed_tariff", "overrides": overrides, "out": tmp_path}
    with pytest.raises(RoundError, match=r"cosim replay .*stretch-0001-0001"):
        run(SMALL, stretch_days=1, **options)
    assert "cosim replay" in json.loads((tmp_path / "summary.json").read_bytes())["error"]

    with pytest.raises(RoundError):
        run(SMALL, overwrite=True, **options)
    assert not list(tmp_path.glob("stretch-*"))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"workers": 2}, "Split it with --stretch-days"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "Split it with --stretch-days"),
        ({"warm_up_days": 2}, "Give stretch_days too"),
        ({"stretch_days": 0}, "stretch_days"),
        ({"stretch_days": 1, "warm_up_days": 0}, "warm_up_days"),
        ({"stretch_days": 1, "workers": 0}, "Give 1 or more"),
        (
            {"stretch_days": 1, "dsos": {"town": RuleBasedDso(print)}},
            "your own DSO 'town' takes part",
        ),
        (
            {"stretch_days": 1, "overrides": {"simulators.grid": "127.0.0.1:1"}},
            r"simulators\.grid.*Leave out stretch_days",
        ),
    ],
)
def test_what_cannot_be_split_is_refused_at_once(options, said, tmp_path):
    with pytest.raises(InputError, match=said):
        run(SMALL, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
