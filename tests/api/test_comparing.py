"""Comparisons over seeds, sweeps, and runs on a cluster."""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scenarios import InputError
from tests.support.commands import cosim
from tests.support.files import CASES, SMALL, assert_same_tables, free_port
from tso_dso_cosim import RoundError, compare, export, open_results, sweep
from tso_dso_cosim.results.comparison import paired_difference

QUICK = {"days": [1], "market.balancing_minutes": [60]}
CHEAP = ["fixed_tariff", "centralised"]


@pytest.mark.slow
def test_seeds_are_paired(tmp_path):
    overrides = {key: value for key, (value,) in QUICK.items()}
    overrides["random_outages"] = [{"elements": ["ridge"], "mean_up_h": 6, "mean_repair_h": 2}]
    done = compare(SMALL, arrangements=CHEAP, seeds=3, overrides=overrides, out=tmp_path)

    wind = [tuple(one.table("wind").available_mw) for one in done.all_runs]
    assert wind[::2] == wind[1::2]
    assert len(set(wind)) == 3
    costs = done.by_seed.pivot(index="seed", columns="arrangement", values="social_cost")
    interval = stats.ttest_rel(costs.fixed_tariff, costs.centralised).confidence_interval()
    row = pd.read_csv(tmp_path / "differences.csv").iloc[0]
    assert (row.measure, row.arrangement) == ("social_cost", "fixed_tariff")
    assert (row.low, row.high) == pytest.approx(interval)
    assert done.table.cost_above_centralised["fixed_tariff"] == pytest.approx(row.difference)
    assert done.table.price_markup["centralised"] == pytest.approx(0, abs=1e-4)
    export(tmp_path, tmp_path / "csv", tables=["wind"])
    assert len(pd.read_csv(tmp_path / "csv" / "wind.csv").groupby(["arrangement", "seed"])) == 6


@pytest.mark.parametrize(
    ("paired", "unproven", "verdict", "fragile"),
    [
        ([5, 6, 7], 0.1, "higher", False),
        ([-5, -6, -7], 1, "lower", True),
        ([5, 6, 7], 6.5, "within the solver's gap", False),
        ([-5, 6, 17], 0.1, "within the sampling error", False),
    ],
)
def test_what_cannot_be_told_apart_is_not_ranked(paired, unproven, verdict, fragile):
    assert paired_difference(np.array(paired), unproven, game=True)[-2:] == (verdict, fragile)


@pytest.mark.slow
def test_a_sweep_goes_on_past_a_failure_and_repeats_only_what_is_missing(tmp_path):
    fixed = [f"--set={key}={value}" for key, (value,) in QUICK.items()]
    band = [
        "--set",
        "dsos.town.flexible_loads.heat={min_mw: 1, max_mw: 4},{min_mw: 30, max_mw: 40}",
    ]
    command = [
        "sweep",
        SMALL,
        *fixed,
        *band,
        "--arrangements=centralised",
        "--out=s",
        "--workers=1",
    ]

    first = cosim(tmp_path, *command, "--set=dso_count=1,2")

    table = pd.read_csv(tmp_path / "s" / "sweep.csv")
    assert first.returncode == 1
    assert list(table.error.notna()) == [False, False, True, True]
    assert "heat's min_mw" in table.error[2]
    assert "heat's min_mw" in first.stdout
    assert table["total_cost:town_2"].notna().tolist() == [False, True, False, False]
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.parquet")}
    cosim(tmp_path, *command, "--set=dso_count=0,1,2")
    assert {path: path.stat().st_mtime_ns for path in written} == written
    assert open_results(tmp_path / "s").table.social_cost.notna().sum() == 4


def test_a_sweep_checks_every_case_first_and_keeps_other_inputs_apart(tmp_path):
    importer = CASES / "importer.yaml"
    options = {"arrangements": CHEAP[:1], "out": tmp_path / "s"}
    with pytest.raises(InputError, match="price_floor"):
        sweep(importer, {"market.price_floor": [1, 99]}, **options)
    assert not (tmp_path / "s").exists()

    sweep(importer, QUICK | {"market.fixed_tariff": [6, 7]}, report=False, **options)
    with pytest.raises(InputError, match="days was 1 and is 2"):
        sweep(importer, QUICK | {"days": [2], "market.fixed_tariff": [6, 7]}, **options)


@pytest.mark.slow
def test_a_round_that_fails_on_a_cluster_is_a_round_error(tmp_path):
    from distributed import LocalCluster

    overrides = {"dsos.town.flexible_loads.0": {"min_mw": 30, "max_mw": 40}}
    with (
        LocalCluster(
            n_workers=1, processes=False, host="127.0.0.1", dashboard_address=None, protocol="tcp"
        ) as local,
        pytest.raises(RoundError, match="cosim replay") as caught,
    ):
        compare(
            SMALL,
            arrangements=CHEAP[:1],
            overrides=overrides,
            out=tmp_path,
            scheduler=local.scheduler_address,
        )

    assert Path(str(caught.value).rpartition("cosim replay ")[2]).is_file()


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, each in a folder of its own."""
    address = f"tcp://127.0.0.1:{free_port()}"
    processes = []
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    local = ["--no-dashboard", "--host=127.0.0.1"]
    scheduler = [
        "dask_scheduler",
        *local,
        f"--port={address.rpartition(':')[2]}",
        "--dashboard-address=127.0.0.1:0",
    ]
    worker = ["dask_worker", address, *local, "--nthreads=1", "--no-nanny"]
    for module, *options in (scheduler, worker, worker):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *options]
        folder = tmp_path_factory.mktemp("node")
        own = environment | {"TMPDIR": str(folder), "TEMP": str(folder)}
        processes.append(
            (subprocess.Popen(command, cwd=folder, env=own, stderr=subprocess.DEVNULL), folder)
        )
    yield address, processes[1:]
    for process, _ in processes:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_the_same_results_alone_side_by_side_and_on_a_cluster_that_loses_a_worker(
    cluster, tmp_path
):
    address, ((victim, folder), _) = cluster
    values = QUICK | {"market.fixed_tariff": [4, 7]}

    def swept(name, **options):
        return sweep(
            SMALL, values, arrangements=CHEAP, out=tmp_path / name, report=False, **options
        )

    def kill_it_at_work():
        while victim.poll() is None and not list(folder.glob("*/summary.json")):
            time.sleep(0.01)
        victim.kill()

    alone = swept("alone")
    local = swept("local", workers=2)
    threading.Thread(target=kill_it_at_work, daemon=True).start()
    remote = swept("remote", scheduler=address)

    (abandoned,) = folder.glob("*/summary.json")
    assert not json.loads(abandoned.read_text())["complete"]
    for other in (local, remote):
        pd.testing.assert_frame_equal(alone.table, other.table, check_exact=True)
        assert_same_tables(
            alone.cases[1][1].runs["centralised"], other.cases[1][1].runs["centralised"]
        )
