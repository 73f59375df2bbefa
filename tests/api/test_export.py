"""Exports keep energy, money and names."""

from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest

from scenarios import InputError
from tests.support.files import SMALL
from tso_dso_cosim import export, run
from tso_dso_cosim.results import writers
from tso_dso_cosim.results.resample import period_edges
from tso_dso_cosim.results.store_levels import start_levels_mwh

pytestmark = pytest.mark.xdist_group("export")
NAME = "=1+1"


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    overrides = {
        "dsos.0.name": NAME,
        "dsos.0.generators.0.name": "{=A1}",
        "start": "2026-10-24",
        "timezone": "Europe/Berlin",
        "load_steps": [{"bus": "south", "mw": 90, "start": "2026-10-25T10:07", "hours": 0.2}],
    }
    return run(
        SMALL, arrangement="centralised", overrides=overrides, out=tmp_path_factory.mktemp("run")
    )


def exported(done, folder, table, **options):
    paths = export(done.folder, folder, format="parquet", tables=[table], overwrite=True, **options)
    return pd.read_parquet(paths[0])


@pytest.mark.parametrize("step", ["20min", "1h", "7h", "1d", "1mo"])
def test_resampling_keeps_energy_and_money(step, done, tmp_path):
    def energy_mwh(rows):
        return (
            (rows.p_mw * rows.minutes / 60)
            .groupby([rows.market, rows.operator, rows.resource])
            .sum()
        )

    options = {"resample": step, "timezone": "local"}
    dispatch, money = (
        exported(done, tmp_path, name, **options) for name in ("dispatch", "settlement")
    )

    pd.testing.assert_series_equal(energy_mwh(dispatch), energy_mwh(done.table("dispatch")))
    assert energy_mwh(dispatch)["balancing", "tso", "shed_load"] > 1
    assert money.resource_cost.sum() == pytest.approx(done.totals.social_cost)


def test_local_days_and_weighted_prices(done, tmp_path):
    days = exported(done, tmp_path, "exchange", resample="1d", timezone="local").query(
        "market == 'day_ahead'"
    )

    hours = done.table("exchange").query("market == 'day_ahead'")[:24]
    assert list(days.minutes) == [24 * 60, 25 * 60]
    assert str(days.time.iloc[1]) == "2026-10-25 00:00:00+02:00"
    assert days.price.iloc[0] == pytest.approx(
        (hours.price * hours.traded_mw.abs()).sum() / hours.traded_mw.abs().sum()
    )
    assert days.price.iloc[0] != pytest.approx(hours.price.mean(), rel=1e-3)


def test_one_column_for_each_series_of_one_operator_and_range(done, tmp_path):
    span = {"start": "2026-10-25T01:00", "end": "2026-10-25T04:00", "timezone": "local"}
    export(done.folder, tmp_path, operators=[NAME], wide=True, **span)

    wide = pd.read_csv(tmp_path / "dispatch-day_ahead.csv")
    assert [time[11:] for time in wide.time] == [
        "01:00:00+02:00",
        "02:00:00+02:00",
        "02:00:00+01:00",
        "03:00:00+01:00",
    ]
    planned = done.table("dispatch").query("market == 'day_ahead' and resource == 'battery'")
    assert list(wide[f"'{NAME}/battery/stored_mwh"]) == pytest.approx(
        list(planned.stored_mwh[25:29])
    )
    assert not wide.filter(like="tso").size
    assert (
        pd.read_csv(tmp_path / "dictionary.csv")
        .set_index(["table", "column"])
        .unit["exchange", "price"]
        == "money/MWh"
    )


def test_excel_splits_a_long_table_and_holds_no_formula(done, tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "EXCEL_ROWS", 1000)

    (path,) = export(done.folder, tmp_path / "all.xlsx", format="xlsx", tables=["dispatch"])

    book = openpyxl.load_workbook(path)
    stored = done.table("dispatch")
    assert book.sheetnames == ["dispatch", "dispatch 2", "dictionary"]
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    read = pd.concat(pd.read_excel(path, book.sheetnames[:2]).values())
    assert (list(read.operator), list(read.resource)) == (
        list(stored.operator),
        list(stored.resource),
    )
    assert list(read.p_mw) == pytest.approx(list(stored.p_mw))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"tables": ["dispach"]}, "Did you mean 'dispatch'"),
        ({"operators": ["TSO"]}, "Did you mean 'tso'"),
        ({"start": "2030-01-01"}, "nothing lies in that range"),
        ({"resample": "often"}, "cannot resample"),
    ],
)
def test_a_faulty_option_writes_nothing(options, said, done, tmp_path):
    with pytest.raises(InputError, match=said):
        export(done.folder, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_lossy_store_is_upsampled_from_where_each_plan_starts():
    # It stores 0.8 of what it draws. The second plan starts at 30 MWh, not at the first one's end.
    times = pd.date_range("2026-01-15 22:00", periods=4, freq="h", tz="UTC")
    keys = {"market": "day_ahead", "operator": "tso", "resource": "store", "minutes": 60}
    powers = {"p_mw": [-10, -5, -10, 4], "stored_mwh": [18, 22, 38, 33]}
    rows = pd.DataFrame({"time": times, **keys, **powers})

    assert list(start_levels_mwh(rows, times[[0, 2]])) == pytest.approx([10, 18, 30, 38])


def test_a_day_whose_midnight_is_skipped_starts_an_hour_later():
    first = pd.Timestamp("2040-09-01 12:00Z").tz_convert(ZoneInfo("America/Santiago"))

    edges = period_edges("1d", first, first + pd.Timedelta(days=1))

    assert [f"{edge:%d %H%z}" for edge in edges] == ["01 00-0400", "02 01-0300", "03 00-0300"]
