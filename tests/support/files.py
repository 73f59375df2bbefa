"""Scenario and series files for tests."""

import socket
from pathlib import Path

import pandas as pd

from simulators.recording.tables import TABLES

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
TUTORIAL = ROOT / "docs" / "tutorial"
SHARED = ROOT.parent / "shared" / "data"
PACKAGES = ("analysis", "market", "scenarios", "simulators", "tso_dso_cosim")
GRIDS = CASES / "grids"
SMALL = CASES / "small.yaml"
SAGGING_CASE = """function mpc = sagging
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.05 0.95; 2 1 50 60 0 5 1 1 0 110 1 1.05 0.95];
mpc.gen = [1 50 0 200 -200 1 100 1 200 0];
mpc.branch = [1 2 0 0.2 0 0 0 0 1 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0];
"""
"""A transformer whose far side stays below its band at any setpoint."""


def edited(scenario, folder, old, new):
    text = scenario.read_text(encoding="utf-8")
    assert old in text
    path = folder / "edited.yaml"
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    return path


def line_of(path, text):
    return path.read_text(encoding="utf-8").partition(text)[0].count("\n") + 1


def write_series(path, step="1h", **columns):
    table = pd.DataFrame(columns)
    table.index = pd.date_range("2026-01-15", periods=len(table), freq=step, tz="UTC", name="time")
    table.to_csv(path)
    return path


def scenario_with(folder, text, name="mine.yaml"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def assert_same_tables(first, second):
    for name in TABLES:
        tables = (
            r.table(name).drop(columns="solve_seconds", errors="ignore") for r in (first, second)
        )
        pd.testing.assert_frame_equal(*tables, check_exact=True)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
