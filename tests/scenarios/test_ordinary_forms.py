"""Dates, numbers and empty keys, as people write them in a scenario."""

import datetime

import pytest

from scenarios import InputError, load_scenario
from scenarios.overlay import parse_overrides
from tests.support.files import SMALL, edited, scenario_with

HEAD = "name: a\nstart: 2026-01-15\n"


def settings(*assignments, scenario=SMALL):
    return load_scenario(scenario, overrides=parse_overrides(list(assignments))).settings


@pytest.mark.parametrize(
    ("written", "month", "day"),
    [
        *[(form, 1, 15) for form in ("15.01.2026", "15. 1. 2026", "2026/1/15", "20260115")],
        *[(form, 1, 15) for form in ("15/01/2026", "1/15/2026", "15-Jan-2026", "2026-01-15 00:00")],
        ("January 15th, 2026", 1, 15),
        ("01.02.2026", 2, 1),
        ("03/03/2026", 3, 3),
    ],
)
def test_a_date_that_names_one_day_is_read(written, month, day):
    assert settings(f"start={written}").start == datetime.date(2026, month, day)


@pytest.mark.parametrize(
    ("written", "hour"),
    [("15.01.2026 7:30", 7), ("2026-01-15T07:30", 7), ("15 Jan 2026, 19:30", 19)],
)
def test_so_is_the_time_of_an_event(written, hour):
    (outage,) = settings(f"outages=[{{element: base, start: '{written}'}}]").outages

    assert outage.start == datetime.datetime(2026, 1, 15, hour, 30)


@pytest.mark.parametrize(
    ("assignment", "said"),
    [
        ("start=01/02/2026", "either of two days. Write 2026-01-02 or 2026-02-01."),
        ("start=15.01.26", "is not a date. Write it as 2026-01-15."),
        ("start=30.02.2026", "is not a date"),
        ("start=1768435200", "is not a date"),
        ("start=15.01.2026 06:00", "zero time"),
        ("outages=[{element: base, start: '15.01.2026 7:30 PM'}]", "outages[0].start"),
        ("market.price_cap=12,5", "Write a decimal point"),
        ("market.price_cap=", "found nothing"),
        ("wind_error.std=[true]", "no switch"),
    ],
)
def test_what_is_unclear_is_refused(assignment, said):
    with pytest.raises(InputError) as error:
        settings(assignment)

    assert said in str(error.value)


def test_quotes_change_nothing():
    plain = {
        "format_version": 1,
        "days": 3,
        "market.price_cap": 12.5,
        "market.balancing_minutes": 15,
        "market.deliverable_reserve": "true",
        "power_flow.previews": "false",
        "wind_error.std": 0.2,
        "transmission.branch_ratings_mva.north-south": 50,
    }

    quoted = settings(*(f"{key}='{value}'" for key, value in plain.items()))

    assert quoted == settings(*(f"{key}={value}" for key, value in plain.items()))
    assert (quoted.market.balancing_minutes, quoted.power_flow.previews) == (15, False)


@pytest.mark.parametrize("empty", ["", "''"])
def test_an_empty_key_is_one_that_is_left_out(empty, tmp_path):
    keys = ("extends", "description", "timezone", "market", "solver", "dsos", "outages")
    lines = "".join(f"{key}: {empty}\n" for key in keys)
    text = f"{HEAD}{lines}transmission:\n  load: {empty}\n  generators: {empty}"

    found = settings(scenario=scenario_with(tmp_path, text))

    assert found == settings(scenario=scenario_with(tmp_path, HEAD + "transmission: {}"))


def test_an_empty_section_keeps_that_of_the_file_it_extends(tmp_path):
    text = f"extends: '{SMALL}'\nmarket:\ndsos:\n  town:\n    load:\n    storage:"

    found = settings(scenario=scenario_with(tmp_path, text))

    (town,) = found.dsos
    assert (found.market.price_cap, town.load.profile, town.storage) == (12, "residential", None)
    assert settings("dsos=null").dsos == []


def test_a_no_break_space_is_named(tmp_path):
    with pytest.raises(InputError, match="no-break spaces"):
        load_scenario(edited(SMALL, tmp_path, "name: small", "name:\u00a0small"))
