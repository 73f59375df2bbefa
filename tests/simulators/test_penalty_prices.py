"""A price that a penalty sets is an event and a warning. A real price is neither, however high."""

import json

import pytest

from simulators.recording.penalty_prices import _Yardstick
from tests.support.files import scenario_with
from tso_dso_cosim import report, run

PLANT = {"name": "plant", "max_mw": 100, "cost_per_mwh": 10}
TOWN = {"name": "town", "load": {"peak_mw": 20, "profile": "flat"}}
NOON = {"start": "2026-01-15T12:00", "hours": 1}


def played(folder, market=(), generators=(PLANT,), wind_farms=(), **keys):
    scenario = {
        "name": "penalties",
        "start": "2026-01-15",
        "arrangement": "centralised",
        "market": {"balancing_minutes": 60, "value_of_lost_load": 1000, **dict(market)},
        "transmission": {
            "load": {"peak_mw": 50, "profile": "flat"},
            "generators": generators,
            "wind_farms": wind_farms,
        },
        "dsos": [TOWN],
    }
    done = run(scenario_with(folder, json.dumps(scenario | keys)), out=folder / "out")
    return done, done.table("events").query("kind == 'penalty_price'")


def test_lost_load_sets_the_price_of_the_tso_and_of_a_trade(tmp_path):
    done, events = played(tmp_path, outages=[NOON | {"element": "plant"}])

    assert set(events.time.dt.hour) == {12}
    assert dict(zip(events.operator, events.subject, strict=True)) == {
        "tso": "bus 1",
        "town": "trade and bus 1",
    }
    assert list(events.amount) == pytest.approx([1000, 1000], rel=1e-3)
    warning = (
        "a penalty, and no real cost, set a price in 1 balancing period, first at 2026-01-15 12"
    )
    assert warning in str(done.totals.warnings)
    assert warning in report(done.folder).read_text(encoding="utf-8")


def test_a_surplus_in_a_feeder_sets_only_its_own_price(tmp_path):
    chp = {"name": "chp", "min_mw": 22, "max_mw": 30, "cost_per_mwh": 5}
    _, events = played(
        tmp_path,
        dsos=[TOWN | {"connection_mw": 5, "generators": [chp]}],
        load_steps=[NOON | {"operator": "town", "mw": -4}],
    )

    assert list(events.operator) == ["town"]
    assert list(events.amount) == pytest.approx([-1000], rel=1e-3)


def test_missing_reserve_sets_its_price(tmp_path):
    done, events = played(
        tmp_path,
        market={"reserve_coverage": 0.9, "reserve_shortfall_cost": 7},
        generators=[PLANT | {"reserve_cost": 9}],
        wind_farms=[{"name": "ridge", "capacity_mw": 20}],
        wind_error={"std": 0.1},
    )
    short = done.table("events").query("kind == 'reserve_shortfall'")

    assert len(short)
    assert set(events.time) == set(short.time)
    assert events.subject.str.endswith("ward reserve").all()
    assert list(events.amount) == pytest.approx([7] * len(events), rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"generators": [PLANT | {"cost_per_mwh": 900}]},
        {"arrangement": "fixed_tariff", "market": {"fixed_tariff": 900}},
    ],
    ids=["a dear unit", "a high tariff"],
)
def test_a_high_price_with_a_real_cause_is_no_penalty(keys, tmp_path):
    done, events = played(tmp_path, **keys)

    assert done.table("exchange").price.min() == pytest.approx(900, rel=1e-3)
    assert events.empty
    assert done.totals.warnings == []


def test_the_offer_of_a_unit_far_larger_than_the_load_is_no_penalty(tmp_path):
    """A seller prices up to the idle unit, whose 35,000 an hour are spread over the 50 MW."""
    idle = PLANT | {"max_mw": 1000, "no_load_cost_per_h": 35_000, "initially_on": False}
    seller = {"name": "town", "generators": [{"name": "chp", "max_mw": 60, "cost_per_mwh": 5}]}

    done, events = played(tmp_path, generators=[idle], dsos=[seller], arrangement="dso_leader")

    assert done.table("exchange").price.max() == pytest.approx(10 + 35_000 / 50, rel=1e-3)
    assert events.empty


@pytest.mark.parametrize(
    ("price", "is_short", "is_penalty"),
    [(500, False, True), (340, False, False), (340, True, True), (60, True, False)],
)
def test_a_part_of_a_penalty_counts_while_somebody_is_short(price, is_short, is_penalty):
    yardstick = _Yardstick(lost_load=1000, dearest=60, posted=(), is_short=is_short)

    assert yardstick.is_penalty(price) == yardstick.is_penalty(-price) == is_penalty
