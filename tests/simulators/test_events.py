"""Outages, repairs and load steps, against sums worked by hand."""

import numpy as np
import pandas as pd
import pytest

from scenarios import load_scenario
from simulators.uncertainty.outages import Disturbances
from tests.support.files import CASES, SMALL, edited, write_series
from tests.support.rounds import ARRANGEMENTS
from tso_dso_cosim import run

RING = CASES / "ring.yaml"
QUIET_COST = 24 * (50 * 10 + 5)


def with_lines(scenario, folder, lines):
    return edited(scenario, folder, "transmission:", f"{lines}\ntransmission:")


def outage(element, operator="tso", start="10:07", hours=2):
    keys = f"operator: {operator}, element: {element}, start: 2026-01-15T{start}, hours: {hours}"
    return f"outages: [{{{keys}}}]"


def clock(table):
    return list(table.time.dt.strftime("%H:%M"))


def test_a_trip_calls_a_round_at_once_and_splits_the_period(tmp_path):
    done = run(with_lines(RING, tmp_path, outage("cheap")), out=tmp_path / "out")

    rounds = done.table("rounds").query("market == 'balancing'")[9:15]
    assert clock(rounds) == ["09:00", "10:00", "10:07", "11:00", "12:00", "12:07"]
    assert list(rounds.minutes) == [60, 7, 53, 60, 7, 53]
    assert list(rounds.social_cost) == pytest.approx(
        np.array([0, 0, 53, 60, 7, 0]) / 60 * 50 * 20, abs=1e-5
    )
    assert done.totals.social_cost == pytest.approx(QUIET_COST + 2 * 50 * 20)
    assert clock(done.table("events").query("kind in ('outage', 'repair')")) == ["10:07", "12:07"]


@pytest.mark.parametrize(
    ("lines", "extra_cost", "unserved_mwh"),
    [
        (outage("a-b"), 0, 0),
        (outage("chp", "town"), 2 * (10 - 5), 0),
        (outage("head-end", "town"), 2 * (1 * 100 - 10), 2 * 1),
        (outage("c-spur"), 2 * (10 * 100 - 10 * 10), 2 * 10),
        ("load_steps: [{bus: c, mw: 6, start: 2026-01-15T23:50}]", 10, 0),
        (
            "load_steps: [{operator: town, bus: end, mw: -9, start: 2026-01-15T08:20, hours: 0.5}]",
            -10,
            0,
        ),
    ],
)
def test_what_each_kind_of_event_costs(lines, extra_cost, unserved_mwh, tmp_path):
    done = run(with_lines(RING, tmp_path, lines), out=tmp_path / "out")

    assert done.totals.social_cost == pytest.approx(QUIET_COST + extra_cost)
    assert done.totals.shed_mwh == pytest.approx(unserved_mwh, abs=1e-6)
    assert ("load was shed" in str(done.totals.warnings)) == (unserved_mwh > 0)


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_an_island_without_a_source_is_dead_and_its_contract_is_undone(arrangement, tmp_path):
    scenario = with_lines(RING, tmp_path, outage("c-spur", start="10:00"))
    overrides = {"dsos.town.generators": []}
    done = run(scenario, arrangement=arrangement, overrides=overrides, out=tmp_path / "out")

    assert done.totals.shed_mwh == pytest.approx(2 * 11)
    assert "cut off" in str(done.totals.warnings)
    during = "time.dt.hour == 11"
    buses = done.table("buses").query(during).set_index("bus")
    assert list(buses.index[buses.vm_pu.isna()]) == ["spur", "head", "end"]
    assert buses.p_mw["b"] == pytest.approx(-40)
    paid = done.table("settlement").query(during).groupby("operator").payments.sum()
    assert list(paid) == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.slow
def test_a_day_is_planned_without_what_is_known_to_stay_out(tmp_path):
    def planned_mw(start, hours):
        scenario = with_lines(RING, tmp_path, outage("cheap", start=start, hours=hours))
        scenario = edited(scenario, tmp_path, "market: {", "market: {gate_closure: '9:30', ")
        done = run(scenario, days=2, out=tmp_path / "out", overwrite=True)
        assert clock(done.table("events").query("subject == 'day_ahead'")) == ["00:00", "09:30"]
        return (
            done.table("dispatch")
            .query("market == 'day_ahead' and resource == 'cheap'")
            .p_mw.iloc[-1]
        )

    assert [
        planned_mw("09:00", 40),
        planned_mw("09:00", 5),
        planned_mw("09:31", 40),
    ] == pytest.approx([0, 50, 50])


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.slow
def test_energy_and_money_add_up_through_many_random_outages(arrangement, tmp_path):
    lines = """random_outages:
- {elements: [generators, wind_farms], mean_up_h: 9, mean_repair_h: 1}
- {operator: town, elements: [chp, storage, flexible_loads, branches],
   mean_up_h: 7, mean_repair_h: 1}
load_error: {std: 0.04}"""
    done = run(
        with_lines(SMALL, tmp_path, lines), arrangement=arrangement, days=1, out=tmp_path / "out"
    )

    dispatch = done.table("dispatch").query("market == 'balancing'")
    battery = dispatch.query("resource == 'battery'")
    drawn_mwh = (-battery.p_mw * battery.minutes / 60).to_numpy()
    assert (battery.minutes < 30).sum() > 20
    assert battery.minutes.sum() == 24 * 60
    gained_mwh = np.diff([2, *battery.stored_mwh])
    assert gained_mwh == pytest.approx(np.minimum(0.95 * drawn_mwh, drawn_mwh / 0.9), abs=1e-5)
    assert dispatch.groupby("time").p_mw.sum().abs().max() < 1e-5
    assert done.table("settlement").groupby(["time", "market"]).payments.sum().abs().max() < 1e-8
    assert done.totals.worst_regret < 1e-5


def test_random_outages_have_their_mean_times_and_their_own_streams(tmp_path):
    def changes(elements):
        lines = f"random_outages: [{{elements: {elements}, mean_up_h: 20, mean_repair_h: 4}}]"
        events = Disturbances(load_scenario(with_lines(RING, tmp_path, lines)).system.timeline)
        found = []
        while (minute := events.next_minute) < 3e6:
            found += [minute for news in events.advance(minute) if news.subject == "dear"]
        return found

    alone = changes(["dear"])

    hours = pd.Series(np.diff([0, *alone]) / 60)
    assert [hours[::2].mean(), hours[1::2].mean()] == pytest.approx([20, 4], rel=0.07)
    assert alone == changes(["branches", "generators"])


def test_a_repaired_store_catches_up_no_faster_than_its_feeder_allows(tmp_path):
    load = write_series(tmp_path / "load.csv", mw=([13] + [8] * 23) * 2)
    store = {"name": "store", "capacity_mwh": 4, "max_mw": 4, "initial_mwh": 4}
    feeder = {"name": "a", "connection_mw": 9, "storage": [store]}
    overrides = {
        "market.balancing_minutes": 60,
        "dsos": [feeder | {"load": {"profile": {"file": str(load), "column": "mw"}}}],
        "outages": [
            {"operator": "a", "element": "store", "start": "2026-01-15T01:00", "hours": 22}
        ],
    }

    done = run(
        CASES / "importer.yaml",
        arrangement="centralised",
        days=2,
        overrides=overrides,
        out=tmp_path / "out",
    )

    # Each day's first hour needs all of it. In the last, the connection has 1 MW to spare, not 4.
    levels_mwh = done.table("dispatch").query("market == 'balancing'").stored_mwh.dropna()
    assert list(levels_mwh.iloc[[0, 22, 23, 24, 47]]) == pytest.approx([0, 0, 1, 0, 4], abs=1e-5)
    assert done.totals.shed_mwh == pytest.approx(3, abs=1e-5)
