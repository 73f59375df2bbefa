"""A run that is stopped, however that happens, keeps its finished days and can be resumed."""

import asyncio
import errno
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import pytest

from scenarios import InputError, load_scenario
from simulators.recording.own_files import write_own
from tests.support.commands import SCRIPT, cosim
from tests.support.files import (
    CASES,
    SMALL,
    assert_same_tables,
    edited,
    scenario_with,
    write_series,
)
from tso_dso_cosim import (
    RoundError,
    export,
    open_run,
    replay,
    report,
    run,
    simulator_parameters,
)

pytestmark = pytest.mark.xdist_group("long")
# All that crosses midnight: stores at both levels, a commitment, losses, outages and a late gate.
EVENTFUL = f"""
extends: '{SMALL}'
days: 3
arrangement: centralised
market: {{balancing_minutes: 60, gate_closure: '23:30'}}
load_error: {{std: 0.03}}
transmission: {{storage: [{{name: lake, bus: north, capacity_mwh: 9, max_mw: 2}}]}}
outages: [{{operator: town, element: battery, start: 2026-01-15T23:10, hours: 2}}]
random_outages: [{{elements: [ridge], mean_up_h: 9, mean_repair_h: 5}}]
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return scenario_with(tmp_path_factory.mktemp("scenario"), EVENTFUL)


@pytest.fixture(scope="module")
def unbroken(scenario):
    return run(scenario, out=scenario.parent / "unbroken")


def stop_at(share):
    def progress(_, done):
        if done > share:
            raise KeyboardInterrupt

    return progress


def assert_resumes(folder, scenario, unbroken):
    stopped = open_run(folder)
    assert not stopped.summary.complete
    assert 1 <= stopped.finished_days < 3
    kept = stopped.table("exchange")
    pd.testing.assert_frame_equal(kept, unbroken.table("exchange")[: len(kept)])
    assert (kept.market == "day_ahead").sum() == 24 * stopped.finished_days

    resumed = run(scenario, out=folder, resume=True)

    assert_same_tables(resumed, unbroken)
    assert resumed.totals == unbroken.totals


@pytest.mark.parametrize("how", ["kill", "interrupt"])
@pytest.mark.slow
def test_after_a_signal(how, scenario, unbroken, tmp_path):
    if how == "interrupt" and os.name == "nt":
        pytest.skip("Windows sends Ctrl-C to a whole console")
    # Started in the background, we would pass on an order to ignore Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([sys.executable, SCRIPT, "run", scenario, "--out", tmp_path])
    signal.signal(signal.SIGINT, before)
    while not (tmp_path / "checkpoint.json").exists() and process.poll() is None:
        time.sleep(0.01)
    process.kill() if how == "kill" else process.send_signal(signal.SIGINT)

    assert process.wait() != 0
    assert_resumes(tmp_path, scenario, unbroken)


@pytest.mark.parametrize("file", ["prices/.day-0002", "checkpoint"])
@pytest.mark.slow
def test_after_a_full_disk(file, scenario, unbroken, tmp_path, monkeypatch):
    replace = Path.replace

    def filling(draft, path):
        if file in draft.as_posix() and (tmp_path / "tables/rounds/day-0002.parquet").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", filling)
        with pytest.raises(OSError, match="No space"):
            run(scenario, out=tmp_path)

    assert "No space" in open_run(tmp_path).summary.error
    assert_resumes(tmp_path, scenario, unbroken)


def test_resuming_with_changed_inputs_names_the_change(tmp_path):
    series = write_series(tmp_path / "wind.csv", mw=[5] * 48)
    scenario = edited(
        SMALL, tmp_path, "capacity_mw: 20", "capacity_mw: 20, actual: {file: wind.csv, column: mw}"
    )
    options = {"arrangement": "fixed_tariff", "out": tmp_path / "out", "resume": True}
    with pytest.raises(KeyboardInterrupt):
        run(scenario, progress=stop_at(0.02), **options)

    with pytest.raises(InputError, match=r"market\.price_cap was 12\.0 and is 11\.0"):
        run(scenario, overrides={"market.price_cap": 11}, **options)
    write_series(series, mw=[6] * 48)
    with pytest.raises(InputError, match=r"wind\.csv has changed"):
        run(scenario, **options)


def test_only_the_version_that_began_a_run_resumes_it(tmp_path):
    options = {"overrides": {"market.balancing_minutes": 60}, "out": tmp_path, "resume": True}

    def resume_after(version):
        summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
        summary["versions"]["tso-dso-cosim"] = version
        write_own(tmp_path / "summary.json", json.dumps(summary))
        return run(CASES / "importer.yaml", arrangement="fixed_tariff", **options)

    with pytest.raises(KeyboardInterrupt):
        run(CASES / "importer.yaml", arrangement="fixed_tariff", progress=stop_at(0.02), **options)

    with pytest.raises(InputError, match=r"tso-dso-cosim was 0\.0\.1"):
        resume_after("0.0.1")
    assert resume_after("not installed").summary.complete


@pytest.mark.slow
def test_two_runs_cannot_share_a_folder(tmp_path):
    others = []

    def meanwhile(*_):
        others.append(cosim(tmp_path, "run", SMALL, "--out=.", "--overwrite"))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(SMALL, out=tmp_path, progress=meanwhile)

    assert others[0].returncode == 2
    assert "another run is writing here" in others[0].stderr


@pytest.mark.parametrize("arrangement", ["centralised", "fixed_tariff"])
def test_a_round_without_a_solution_names_its_conflict_and_replays(arrangement, tmp_path):
    overrides = {
        "dsos.town.flexible_loads.0": {"min_mw": 30, "max_mw": 40},
        "power_flow.previews": False,
    }
    said = "day_ahead round for 2026-01-15 00:00 UTC.*branch head-end conflicts with heat's min_mw"

    with pytest.raises(RoundError, match=f"{said}.*cosim replay"):
        run(SMALL, arrangement=arrangement, overrides=overrides, out=tmp_path)
    with pytest.raises(RoundError, match=said):
        replay(tmp_path / "failed-round.json")


@pytest.mark.slow
def test_inside_an_event_loop_and_without_touching_logging(scenario, unbroken, tmp_path, capfd):
    def settings():
        root = logging.getLogger()
        return root.level, list(root.handlers), root.manager.disable, warnings.showwarning

    async def in_a_notebook():
        return run(scenario, out=tmp_path), asyncio.get_running_loop()

    before = settings()
    with asyncio.Runner() as runner:
        done, loop = runner.run(in_a_notebook())
        assert loop is runner.get_loop()

    assert_same_tables(done, unbroken)
    assert settings() == before
    assert capfd.readouterr() == ("", "")


def test_format_1_still_opens(tmp_path):
    stored = CASES / "format-1"
    old = open_run(stored)
    again = run(stored / "scenario.yaml", out=tmp_path / "again")

    assert load_scenario(stored / "scenario.yaml").name == old.summary.scenario
    assert old.summary.result_format_version == 1
    assert old.table("settlement").resource_cost.sum() == pytest.approx(old.totals.social_cost)
    # The scenario means the same. Its balancing was blind to later periods, and cost 0.3 % more.
    planned = old.totals.day_ahead_social_cost
    assert again.totals.day_ahead_social_cost == pytest.approx(planned, rel=1e-3)
    assert 0.99 * old.totals.social_cost < again.totals.social_cost < old.totals.social_cost
    assert len(export(stored, tmp_path / "csv")) == 13
    copy = shutil.copytree(stored, tmp_path / "copy")
    assert "Who pays what" in report(copy).read_text(encoding="utf-8")


@pytest.mark.parametrize("complete", [True, False])
def test_a_run_of_the_release_says_why_it_cannot_be_resumed(complete, tmp_path):
    folder = shutil.copytree(CASES / "format-1", tmp_path / "old")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    (folder / "summary.json").write_text(json.dumps(summary | {"complete": complete}))
    checkpoint = {"days": 1, "minute": 1380, "memories": {}, "rows": {}}
    (folder / "checkpoint.json").write_text(json.dumps(checkpoint))

    with pytest.raises(InputError, match=r"cannot resume: .* may simulate a day differently"):
        run(folder / "scenario.yaml", out=folder, resume=True)
    with pytest.raises(InputError, match="another version of this program wrote it"):
        simulator_parameters(folder / "scenario.yaml", folder)
    assert len(open_run(folder).table("rounds")) > 24
