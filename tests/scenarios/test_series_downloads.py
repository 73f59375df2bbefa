"""Small files in the forms of publishers' downloads, alone and in scenarios."""

import shutil

import pandas as pd
import pytest

from scenarios import load_scenario
from tests.support.files import CASES, scenario_with
from tso_dso_cosim import export, inspect_series, run

FILES = CASES / "series"
BERLIN = {"timezone": "Europe/Berlin"}
READINGS = {
    "zone_in_own_column.csv": ("Spotmarktpreis in ct/kWh", BERLIN, 96, "2025-07-13T00", 1152),
    "hours_with_nbsp.csv": ("SYS", BERLIN, 96, "2025-01-12T23", 3432),
    "entsoe_new_layout.csv": ("Day-ahead Price (EUR/MWh)", {}, 96, "2025-01-12T23", 3432),
    "doubled_hour_dash_A_B.csv": ("MW", BERLIN, 292, "2025-10-24T22", 2925402),
    "min_max_above_header.csv": (
        "MW",
        BERLIN | {"decimal": "comma"},
        192,
        "2025-01-12T23",
        1856352,
    ),
    "date_once_a_day.csv": ("Ist [MW]", BERLIN, 292, "2025-10-24T22", 2925402),
    "missing_ND.csv": ("Prévision J-1", {"timezone": "Europe/Paris"}, 48, "2025-06-01T22", 2071035),
    "extra_row_off_step.csv": (
        "Load",
        {"timezone": "America/New_York"},
        289,
        "2025-01-13T05",
        289000,
    ),
    "aemo_period_ending.csv": (
        "TOTALDEMAND",
        {"timezone": "Australia/Brisbane"},
        96,
        "2025-01-12T14",
        580560,
    ),
    "nested_records.json": ("price", {}, 72, "2025-01-12T21", 60192),
}


@pytest.mark.parametrize("name", READINGS)
def test_each_file_gives_its_rows_start_and_sum(name):
    column, reading, rows, first, total = READINGS[name]

    facts = inspect_series(FILES / name, column, **reading)

    assert (facts.column, facts.rows, facts.absent_timestamps) == (column, rows, 0)
    assert (facts.first_utc, facts.sum) == (f"{first}:00:00Z", pytest.approx(total))


def test_a_summary_block_is_not_the_header():
    facts = inspect_series(FILES / "min_max_above_header.csv", "MW", decimal="comma")

    assert facts.time_columns == ["Datum", "Von"]


def tariffs(name, folder):
    rows = run(FILES / name, out=folder).table("exchange").query("market == 'day_ahead'")
    return rows.set_index("time").price


def test_a_tariff_follows_the_zone_in_its_own_column(tmp_path):
    assert tariffs("tariff_shifted.yaml", tmp_path)["2025-07-13 22:00Z"] == pytest.approx(225)


def test_a_tariff_with_no_break_spaces_in_its_hours_is_hourly(tmp_path):
    written = pd.read_csv(FILES / "hours_with_nbsp.csv", skiprows=1).SYS[24:48]

    assert list(tariffs("tariff_hours_with_nbsp.yaml", tmp_path)) == pytest.approx(list(written))


def test_hours_with_no_break_spaces_are_not_summed_into_days(tmp_path):
    assert run(FILES / "load_24_times.yaml", out=tmp_path).totals.social_cost == pytest.approx(858)


def test_summer_time_goes_on_after_2037(tmp_path):
    done = run(FILES / "summer_time_after_2037.yaml", out=tmp_path / "run")
    options = {"tables": ["dispatch"], "resample": "1d", "timezone": "local"}
    days = pd.read_csv(export(done.folder, tmp_path / "out", start="2040-07-02", **options)[0])

    plant = done.table("dispatch").query("resource == 'plant'")
    assert plant.time[plant.p_mw.idxmax()] == pd.Timestamp("2040-07-02 10:00Z")
    assert {*zip(days.time, days.minutes, strict=True)} == {("2040-07-02T00:00:00+02:00", 1440)}


def test_an_upsampled_store_fills_evenly(tmp_path):
    done = run(FILES / "export_store_level.yaml", out=tmp_path / "run")
    paths = export(done.folder, tmp_path / "out", tables=["dispatch"], resample="15min")

    levels = pd.read_csv(paths[0]).query("market == 'day_ahead' and resource == 'battery'")
    assert list(levels.stored_mwh[:4]) == pytest.approx([3.125, 6.25, 9.375, 12.5], abs=1e-3)


def test_a_workbook_under_any_name_gives_each_column_from_its_own_sheet(tmp_path):
    times = pd.date_range("2026-01-15", periods=24, freq="h")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, mw in (("city", 7), ("town", 3)):
            pd.DataFrame({"time": times, name: mw}).to_excel(book, sheet_name=name, index=False)
    shutil.move(tmp_path / "book.xlsx", tmp_path / "download")
    text = """
        name: a
        start: 2026-01-15
        transmission: {load: {profile: {file: download, column: city}}}
        dsos: [{name: town, load: {profile: {file: download, column: town}}}]
    """

    system = load_scenario(scenario_with(tmp_path, text)).system

    levels = [area.demand.parts[0].level.values[0] for area in (system.tso, *system.dsos)]
    assert levels == [7, 3]
