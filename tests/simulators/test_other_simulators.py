"""Simulators in other processes, and other people's."""

import contextlib
import runpy
import subprocess
import sys

import pandas as pd
import pytest

from tests.support.commands import SCRIPT
from tests.support.files import CASES, SMALL, assert_same_tables, free_port, scenario_with
from tests.support.manual import DOCS, example
from tso_dso_cosim import InputError, SimulatorError, run

pytestmark = pytest.mark.xdist_group("simulators")
OPTIONS = {"arrangement": "centralised+dso_leader"}
HOURLY = {"market.balancing_minutes": 60}


@pytest.fixture(scope="module")
def inline(tmp_path_factory):
    return run(SMALL, overrides=HOURLY, out=tmp_path_factory.mktemp("inline"), **OPTIONS)


@contextlib.contextmanager
def listening(*command):
    address = f"127.0.0.1:{free_port()}"
    process = subprocess.Popen([sys.executable, *command, address], cwd=SCRIPT.parent)
    try:
        yield address, process
    finally:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_every_simulator_in_another_process_gives_the_same_tables(inline, tmp_path):
    with listening(SCRIPT, "serve", "dso") as (address, _):
        places = dict.fromkeys(("clock", "wind", "tso", "grid", "recorder"), "process")
        overrides = HOURLY | {"simulators": places | {"dsos": {"town": address}}}

        assert_same_tables(run(SMALL, overrides=overrides, out=tmp_path, **OPTIONS), inline)


FAULTY = """
import os, sys, time
from simulators.dso import Dso
from simulators.serving import serve

class Faulty(Dso):
    def react(self, minute, inputs):
        if minute > 30 * 60:
            {fault}
        return super().react(minute, inputs)

serve(Faulty(), sys.argv[1])
"""


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("os._exit(1)", "has died"),
        ("time.sleep(99)", "gave no answer in 12 s"),
        ("1 / 0", "failed with ZeroDivisionError"),
    ],
)
@pytest.mark.slow
def test_one_that_dies_or_hangs_is_named_and_the_run_resumes(fault, said, inline, tmp_path):
    with listening("-c", FAULTY.format(fault=fault)) as (address, _):
        overrides = HOURLY | {"simulators": {"dsos": {"town": address}, "timeout_s": 12}}
        with pytest.raises(SimulatorError, match=f"'town' {said}"):
            run(SMALL, overrides=overrides, out=tmp_path, **OPTIONS)

    with pytest.raises(InputError, match="'town' took part and now does not"):
        run(SMALL, overrides=HOURLY, out=tmp_path, resume=True, **OPTIONS)
    resumed = run(
        SMALL, overrides=HOURLY, out=tmp_path, resume=True, assume_unchanged=True, **OPTIONS
    )

    assert_same_tables(resumed, inline)
    assert "resumed with --assume-unchanged after day 1" in resumed.summary.notes[-1]


@pytest.mark.slow
def test_mosaik_csv_feeds_the_wind(tmp_path):
    times = pd.date_range("2026-01-15", periods=50, freq="h", name="time")
    pd.DataFrame({"ridge_mw": [k % 20 + 0.5 for k in range(50)]}, times).to_csv(
        tmp_path / "wind.csv"
    )
    with listening("-m", "mosaik_csv", "--remote") as (address, _):
        text = example("simulators.md", "yaml", "wind_feed").replace("127.0.0.1:5679", address)
        text = text.replace("wind.csv", repr((tmp_path / "wind.csv").as_posix()))
        done = run(
            scenario_with(tmp_path, f"extends: '{SMALL}'\n{text}"),
            arrangement="centralised",
            days=1,
            out=tmp_path / "out",
        )

    assert list(done.table("wind").available_mw) == [k // 2 % 20 + 0.5 for k in range(48)]


def test_a_rule_based_dso_has_its_regret_reported(tmp_path, monkeypatch):
    importer = (CASES / "importer.yaml").read_text(encoding="utf-8")
    scenario_with(tmp_path, importer.replace("north", "town"))
    monkeypatch.chdir(tmp_path)

    done = runpy.run_path(DOCS / "examples" / "own_dso.py")["done"]

    # It imports all 8 MW. Generating up to the price would save (price - 4)² an hour: at 7.5
    # day-ahead, and at the export price of 6.75 in balancing. The TSO generates 58 MW.
    saved = [3.5**2, *[2.75**2] * 96]
    regrets = done.table("rounds").regret
    assert list(regrets * (5 * 58 + 0.02 * 58**2)) == pytest.approx(saved)
    assert done.totals.rounds == {"regret": 97}


@pytest.mark.slow
def test_our_simulators_in_somebody_elses_world(inline, tmp_path):
    names = {"folder": tmp_path, "scenario": inline.folder / "scenario.yaml"}

    exec(example("simulators.md", "python", "mosaik.World"), names)

    recorded = pd.read_parquet(tmp_path / "tables" / "exchange")
    pd.testing.assert_frame_equal(recorded, inline.table("exchange"))
