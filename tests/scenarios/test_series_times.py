"""The ways in which a series file may tell its times, each over the changes of the clocks."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import InputError, load_scenario
from scenarios.schema.series import Reading
from scenarios.series.table import SeriesTable
from tests.support.files import scenario_with

BERLIN = "Europe/Berlin"
NEW_YORK = "America/New_York"
HOUR = timedelta(hours=1)


def later(time, by=HOUR):
    return (time.astimezone(UTC) + by).astimezone(time.tzinfo)


def local_days(first, zone=BERLIN, days=3, step=HOUR):
    start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
    count = ((start + timedelta(days)).astimezone(UTC) - start) // step
    return [later(start, k * step) for k in range(count)]


AUTUMN = local_days("2045-10-28")
SPRING = local_days("2045-03-25")
WINTER = local_days("2026-01-15", days=2)


def day(time):
    return f"{time:%Y-%m-%d}"


def wall(time):
    return f"{time:%Y-%m-%d %H:%M}"


def marked(time, first, second):
    doubled = time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset()
    return (first, second)[time.fold] * doubled


def number(time, step=HOUR):
    return (time.astimezone(UTC) - time.replace(hour=0, minute=0, fold=0)) // step + 1


def opens_day(time, text):
    return text if time.hour == time.minute == 0 else ""


def entsoe(time):
    ends = (time, later(time))
    return " - ".join(f"{t:%d/%m/%Y %H:%M:%S}" + marked(t, " (CEST)", " (CET)") for t in ends)


def lines(header, row, times):
    return [header, *(row(time).replace("#", f"{k}.5") for k, time in enumerate(times))]


def read(folder, text, zone=BERLIN, **reading):
    text = text if isinstance(text, str) else "\n".join(text)
    return SeriesTable(scenario_with(folder, text, "s.csv"), Reading(**reading), "mw", zone)


def assert_holds(table, times):
    assert list(table.start_s) == [time.timestamp() for time in times]
    assert list(table.values("mw")) == [k + 0.5 for k in range(len(times))]


ZONED = {
    "entsoe": (
        '"MTU (CET/CEST)","Area","Sequence","mw"',
        lambda t: f'"{entsoe(t)}","BZN|XX","Without Sequence","#"',
    ),
    "entsoe saved anew": ("MTU (CET/CEST),Area,mw", lambda t: f"{entsoe(t)},BZN|XX,#"),
    "entsoe in one cell": ('"MTU (CET/CEST),""mw"""', lambda t: f'"{entsoe(t)},""#"""'),
    "utc column": ("time;zone;mw", lambda t: f"{wall(t.astimezone(UTC))};UTC;#"),
    "season column": ("Datum;von;Zeitzone;mw", lambda t: f"{t:%d.%m.%Y;%H:%M;%Z};#"),
    "german seasons": ("time;;mw", lambda t: f"{wall(t)};{'MESZ' if t.dst() else 'MEZ'};#"),
    "zones of both ends": (
        "Date;From;TZ;To;TZ;mw",
        lambda t: f"{day(t)};{t:%H:%M;%Z};{later(t):%H:%M;%Z};#",
    ),
    "offset column": ("time,mw,at", lambda t: f"{wall(t)},#,{t.isoformat()[-6:]}"),
    "hours ahead": ("time,utc_offset_h,mw", lambda t: f"{wall(t)},{t.utcoffset() / HOUR},#"),
    "named zone": ("tz,time,mw", lambda t: f"{BERLIN},{wall(t)},#"),
    "zone in the cell": ("time,mw", lambda t: f"{wall(t)} {BERLIN},#"),
    "zone by row": (
        "time,tz,mw",
        lambda t: f"{wall(t.astimezone(ZoneInfo(z := ['Asia/Tokyo', 'UTC'][t.hour % 2])))},{z},#",
    ),
    "zone of the place": ("time_utc,tz,mw", lambda t: f"{wall(t.astimezone(UTC))},Asia/Tokyo,#"),
    "periods with seasons": ("Date,Period,Zone,mw", lambda t: f"{day(t)},{number(t)},{t:%Z},#"),
}
LOCAL = {
    "thin spaces": (
        "Date;Hours;mw",
        lambda t: f"{day(t)};{t:%H}\u2009\u2014\u2009{t.hour + 1:02};#",
    ),
    "other hyphens": ("time,mw", lambda t: f"{t:%Y\u2011%m\u2011%d\u202f%H:%M}\u200e,#"),
    "from and to": ("Time (from - to),mw", lambda t: f"{wall(t)} \u2212 {later(t):%H:%M},#"),
    "dash A": ("time;mw", lambda t: f"{wall(t)}{marked(t, '-A', '-B')};#"),
    "b in brackets": ("time;mw", lambda t: f"{wall(t)}{marked(t, ' (a)', ' (b)')};#"),
    "second star": ("time;mw", lambda t: f"{wall(t)}{marked(t, '', '*')};#"),
    "hour X": ("Date,Hour Ending,mw", lambda t: f"{day(t)},{t.hour + 1:02}{marked(t, '', 'X')},#"),
    "repeat flag": ("time,mw,DSTFlag", lambda t: f"{wall(t)},#,{'NY'[t.fold]}"),
    "summer flag": ("time,is_dst,mw", lambda t: f"{wall(t)},{bool(t.dst())},#"),
    "region named west": ("time,zone,mw", lambda t: f"{wall(t)},WEST,#"),
    "hours H01": ("Date,Hour,mw", lambda t: f"{day(t)},H{number(t):02},#"),
    "hundreds to 2400": ("Date,Time,mw", lambda t: f"{day(t)},{t.hour + 1:02}00,#"),
    "french hours": ("Date;Heure;mw", lambda t: f"{day(t)};{t:%Hh%M};#"),
    "ends by the new clock": ("time,mw", lambda t: f"{wall(later(t))},#"),
    "ends by the old clock": ("time,mw", lambda t: f"{wall(t + HOUR)},#"),
    "last minutes": ("time,mw", lambda t: f"{day(t)} {t:%H}:59,#"),
}
IN_ORDER = {
    "first star": ("time;mw", lambda t: f"{wall(t)}{marked(t, '*', '')};#"),
    "date once": ("Date;Time;mw", lambda t: f"{opens_day(t, day(t))};{t:%H:%M};#"),
    "date once with the time": ("time;mw", lambda t: f"{opens_day(t, day(t) + ' ')}{t:%H:%M};#"),
    "date above": ("time;mw", lambda t: opens_day(t, f"{day(t)}\n") + f"{t:%H:%M};#"),
    "date above its hours": (
        "Date;Hour;mw",
        lambda t: opens_day(t, f"{day(t)};;\n") + f";{number(t)};#",
    ),
    "midnight closes the date": ("Date;Time;mw", lambda t: f"{day(t)};{t + HOUR:%H:%M};#"),
    "25th hour in its place": (
        "Date,HE,mw",
        lambda t: f"{day(t)},{25 if t.fold else t.hour + 1},#",
    ),
    "summary below the header": ("time;mw\nMax;99\nSum;100", lambda t: f"{wall(t)};#"),
    "summary block": (
        "Max;2045-01-02 10:00;9\nMin;2045-01-01 03:00;1\nPeak;2045-01-03 12:00;5\narea;time;mw",
        lambda t: f"north;{wall(t)};#",
    ),
}
FORMS = ZONED | LOCAL | IN_ORDER


@pytest.mark.parametrize("form", FORMS)
def test_each_form_over_both_changes(form, tmp_path):
    zone = NEW_YORK if form in ZONED else BERLIN
    header, *rows = lines(*FORMS[form], AUTUMN)

    assert_holds(read(tmp_path, [header, *rows[:: 1 if form in IN_ORDER else -1]], zone), AUTUMN)
    assert_holds(read(tmp_path, lines(*FORMS[form], SPRING), zone), SPRING)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    st.sampled_from([BERLIN, NEW_YORK, "Europe/Dublin", "Australia/Adelaide", "America/Santiago"]),
    st.integers(1996, 2150),
    st.sampled_from(["03-08", "03-24", "04-01", "09-02", "10-01", "10-25", "11-01"]),
    st.sampled_from(["named zone", "offset column", "dash A", "second star", "summer flag"]),
    st.sampled_from([1, -1]),
)
def test_times_of_any_zone_and_year_come_back(tmp_path_factory, zone, year, first, form, order):
    times = local_days(f"{year}-{first}T05:00", "UTC", days=8)
    times = [time.astimezone(ZoneInfo(zone)) for time in times]
    header, *rows = lines(*FORMS[form], times)
    text = "\n".join([header, *rows[::order]]).replace(BERLIN, zone)
    if zone == "Europe/Dublin":  # whose summer time is its standard time
        text = text.replace("is_dst", "remark")

    assert_holds(read(tmp_path_factory.mktemp("zone"), text, zone, stamps="start"), times)


@pytest.mark.parametrize(
    ("header", "minutes"),
    [
        *((name, 60) for name in ("Hora", "Ora", "Stunde", "OPR_HR", "DeliveryHour", "Uur")),
        *((name, 30) for name in ("SETTLEMENT_PERIOD", "tradingPeriod", "PERIODID")),
        *((name, 15) for name in ("Position", "PTU", "ISP", "Viertelstunde", "Nr.", "Hora")),
    ],
)
def test_numbered_periods_of_a_short_and_a_long_day(header, minutes, tmp_path):
    step = timedelta(minutes=minutes)
    for first in ("2045-03-26", "2045-10-29"):
        times = local_days(first, days=1, step=step)
        text = lines(f"Date;{header};mw", lambda t: f"{day(t)};{number(t, step)};#", times)

        assert_holds(read(tmp_path, text, stamps="end"), times)


def test_a_file_may_end_within_a_long_day(tmp_path):
    for hour in (number, lambda t: t.hour + 1):
        text = lines("Date;Hour;mw", lambda t, hour=hour: f"{day(t)};{hour(t)};#", AUTUMN[:36])

        assert_holds(read(tmp_path, text), AUTUMN[:36])


def test_hours_with_their_quarters_and_a_flag(tmp_path):
    times = local_days("2025-11-02", NEW_YORK, 1, HOUR / 4)
    text = lines(
        "Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,mw",
        lambda t: f"{day(t)},{t.hour + 1},{t.minute // 15 + 1},{'NY'[t.fold]},#",
        times,
    )

    assert_holds(read(tmp_path, text, NEW_YORK), times)


def test_dates_and_periods_with_no_header_are_noted(tmp_path):
    text = lines("PRICES;", lambda t: f"{t:%Y;%m;%d};{number(t)};#;", AUTUMN)
    table = SeriesTable(scenario_with(tmp_path, "\n".join(text), "s.1"), Reading(), "5", BERLIN)

    assert list(table.start_s) == [time.timestamp() for time in AUTUMN]
    assert "column 4 as the period" in table.notes[0]


def test_american_seasons_and_standard_time_all_year(tmp_path):
    autumn = local_days("2025-11-01", NEW_YORK)
    summer = local_days("2025-07-01", "Etc/GMT+5")

    assert_holds(
        read(tmp_path, lines("t,Zone,mw", lambda t: f"{wall(t)},{t:%Z},#", autumn)), autumn
    )
    table = read(tmp_path, lines("t,Time Zone,mw", lambda t: f"{wall(t)},EST,#", summer), NEW_YORK)
    assert_holds(table, summer)
    assert "UTC-5 all year" in table.notes[1]


def test_an_unknown_zone_in_a_column_asks_for_the_setting(tmp_path):
    text = lines("time,Time Zone,mw", lambda t: f"{wall(t)},Romance,#", WINTER)

    with pytest.raises(InputError, match=r"line 2: 'Romance' .*`timezone`"):
        read(tmp_path, text)
    assert_holds(read(tmp_path, text, timezone=BERLIN), WINTER)
    mistyped = "\n".join(text).replace("Romance", "UCT!", 1).replace("Romance", "UTC")
    with pytest.raises(InputError, match="line 2: 'UCT!'"):
        read(tmp_path, mistyped.replace("Time Zone", "by"), timezone=BERLIN)


def test_ends_are_noted_and_yield_to_what_says_otherwise(tmp_path):
    late = [later(time) for time in WINTER]
    text = lines("time,mw", lambda t: f"{wall(t)},#", late)

    assert "ends of their periods" in read(tmp_path, text).notes[0]
    assert_holds(read(tmp_path, text, stamps="start"), late)
    assert_holds(read(tmp_path, ["start,mw", *text[1:]]), late)
    assert_holds(read(tmp_path, lines("time,mw", lambda t: f"{t.isoformat()},#", late)), late)


def test_a_skipped_hour_that_copies_its_neighbours_is_left_out(tmp_path):
    times = local_days("2045-03-26", days=1, step=HOUR / 2)
    text = lines("time,mw", lambda t: f"{wall(t)},#", times)
    text[5:5] = ["2045-03-26 02:00,4.5", "2045-03-26 02:30,3.5"]

    assert_holds(read(tmp_path, text), times)
    with pytest.raises(InputError, match=r"line 6: .*skip this time"):
        read(tmp_path, "\n".join(text).replace("02:30,3.5", "02:30,3.6"))


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("Product", lambda t: f"NEG_{t:%H}_{t.hour + 1:02}"),
        ("Label", lambda t: f"hour {t.hour}"),
        ("Tranche", lambda t: f"T{t.hour}"),
        ("Rang", lambda t: t.hour + 1),
    ],
)
def test_what_may_be_a_time_of_day_is_never_summed(header, label, tmp_path):
    text = lines(f"Date,{header},mw", lambda t: f"{day(t)},{label(t)},5", WINTER)

    with pytest.raises(InputError, match=f"line 3: .* in {header} may be a time of day"):
        read(tmp_path, text)


def test_quarters_of_an_hour_are_not_summed_but_regions_are(tmp_path):
    text = "\n".join(lines("time,of,mw", lambda t: f"{wall(t)},Q1,1\n{wall(t)},Q2,2", WINTER))

    with pytest.raises(InputError, match=r"line 3: .*`where`: these differ in of"):
        read(tmp_path, text).values("mw")
    assert set(read(tmp_path, text.replace("Q", "SE")).values("mw")) == {3}


def test_words_for_a_missing_value_but_no_typos(tmp_path):
    words = ["ND", "n/e", "N.A.", "k.A.", "\u2013", "NULL", "n.d.", "#N/A", "no data", "n.v."]
    cells = [*words, *range(38)]
    text = ["time;mw", *(f"{wall(t)};{cell}" for t, cell in zip(WINTER, cells, strict=True))]

    assert list(np.isnan(read(tmp_path, text).values("mw"))) == [True] * 10 + [False] * 38
    for typo in ("1O", "O", "l2", "1..2", "nil", "inf", "1e30", "-1e400"):
        with pytest.raises(InputError, match=f"line 2: '{typo}' in mw is (not a number|too large)"):
            read(tmp_path, "\n".join(text).replace("ND", typo)).values("mw")


def load_mw(folder, rows, more=""):
    scenario_with(folder, "\n".join(["time,mw", *rows]), "load.csv")
    load = f"{{profile: {{file: load.csv, column: mw{more}}}}}"
    text = f"name: a\nstart: 2026-01-15\ntimezone: UTC\ntransmission: {{load: {load}}}"
    return load_scenario(scenario_with(folder, text)).system.tso.demand.parts[0].level.values


@pytest.mark.parametrize(("stamps", "mean_mw"), [("start", 10 + 90 * 0.8), ("end", 10 + 90 * 0.2)])
def test_a_row_between_steps_counts_for_its_own_time(stamps, mean_mw, tmp_path):
    rows = [f"{wall(t)},10" for t in local_days("2026-01-15", "UTC", 2, HOUR / 4)]

    mw = load_mw(tmp_path, [*rows, "2026-01-15 00:18,100"], f", stamps: {stamps}")

    assert mw[:3] == pytest.approx([10, mean_mw, 10])


def test_an_absurd_power_is_refused_with_its_line(tmp_path):
    rows = [f"{wall(t)},{5e12 if t.hour == 3 else 1}" for t in WINTER]

    with pytest.raises(InputError, match=r"load\.csv, line 5: .*more than 1e\+09"):
        load_mw(tmp_path, rows)


def records(times=WINTER):
    return [{"start": t.isoformat(), "mw": WINTER.index(t) + 0.5} for t in times]


STAMPS = [record["start"] for record in records()]
VALUES = [record["mw"] for record in records()]
DAYS = {day(WINTER[0]): WINTER[:24], day(WINTER[24]): WINTER[24:]}
DOCUMENTS = {
    "deep": {"count": 48, "result": [{"area": "x", "series": [{"points": records()}]}]},
    "by day": [{"updated": STAMPS[0], "rows": records(times)} for times in DAYS.values()],
    "under dates": {date: records(times) for date, times in DAYS.items()},
    "date outside": [
        {"date": date, "hours": [{"hour": k, "mw": r["mw"]} for k, r in enumerate(records(times))]}
        for date, times in DAYS.items()
    ],
    "dotted": {"rows": [{"at": {"start": r["start"]}, "by": {"mw": r["mw"]}} for r in records()]},
    "columns": [{"hourly": {"time": STAMPS, "mw": VALUES}}],
    "beside the times": {"times": STAMPS, "kinds": [{"name": "mw", "data": VALUES}]},
    "longer list": {"other": [{"start": t, "x": 1} for t in STAMPS * 2], "rows": records()},
    "with details": [r | {"parts": [{"of": "a", "x": 1}, {"of": "b", "x": 2}]} for r in records()],
}


@pytest.mark.parametrize("form", DOCUMENTS)
def test_nested_json(form, tmp_path):
    assert_holds(read(tmp_path, json.dumps(DOCUMENTS[form])), WINTER)


def test_json_tables_that_would_both_do_are_noted_and_can_be_picked(tmp_path):
    text = json.dumps({"plan": [r | {"mw": 1} for r in records()], "outcome": records()})

    assert "under 'plan' is read, and not 'outcome'" in read(tmp_path, text).notes[0]
    assert_holds(read(tmp_path, text, sheet="outcome"), WINTER)
