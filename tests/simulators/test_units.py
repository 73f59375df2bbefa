"""Units' starts, stops and changing limits through a run, with costs worked out by hand."""

import numpy as np
import pytest

from scenarios import InputError
from tests.support.days import day, delivered, out, series, unit

SPARE = unit("spare", 500, 50)
QUARTERS = {"balancing_minutes": 15}


def planned(done, resource, column="p_mw"):
    rows = done.table("dispatch").query(f"market == 'day_ahead' and resource == '{resource}'")
    return rows[column].to_numpy()


def test_the_initial_output_and_hours_bind_the_first_day(tmp_path):
    slow = unit("slow", 100, 10, ramp_mw_per_h=20, initial_mw=30)
    dear = unit("dear", 50, 80, min_mw=10, min_up_h=5, initial_h=2)

    done = day(tmp_path, [slow, dear, SPARE], load=120)

    assert delivered(done, "slow")[:5] == pytest.approx([50, 70, 90, 100, 100])
    assert delivered(done, "dear")[:5] == pytest.approx([10, 10, 10, 0, 0])


@pytest.mark.parametrize(("off_h", "cost"), [(2, 100), (3, 400), (6, 900), (None, 900)])
def test_a_start_after_an_outage_costs_as_the_time_off_says(tmp_path, off_h, cost):
    cold = [{"after_h": 6, "cost": 400}, {"after_h": 9, "cost": 900}]
    idle = unit("idle", 100, 30, no_load_cost_per_h=50, start_up_cost=100, cold_starts=cold)
    idle |= {"initially_on": False, "initial_h": off_h}

    done = day(tmp_path, [unit("base", 100, 10), idle], outages=[out("base", "03:00", 21)])

    assert done.totals.social_cost == pytest.approx(3 * 1000 + 21 * 3050 + cost)


def test_a_planned_cold_start_is_booked_once(tmp_path):
    idle = unit("idle", 100, 30, min_mw=40, cold_starts=[{"after_h": 5, "cost": 700}])

    done = day(tmp_path, [unit("base", 100, 10), idle], [30] * 12 + [150] * 12, market=QUARTERS)

    assert done.totals.social_cost == pytest.approx(12 * 300 + 12 * 2500 + 700)


def test_balancing_brings_a_unit_down_in_time_for_its_stop(tmp_path):
    coal = unit("coal", 100, 10, min_mw=20, ramp_mw_per_h=40, start_mw=30, stop_mw=30)
    load = [100] * 8 + [0] * 8 + [100] * 8
    sink = {"name": "sink", "max_mw": 10, "benefit_per_mwh": 5}

    done = day(
        tmp_path, [coal, SPARE], load, market=QUARTERS, transmission={"flexible_loads": [sink]}
    )

    mw = delivered(done, "coal")
    assert planned(done, "coal")[[5, 6, 7, 8, 16, 17, 18]] == pytest.approx(
        [100, 70, 30, 0, 30, 70, 100]
    )
    assert mw[[31, 64]] == pytest.approx([30, 30])
    assert np.abs(np.diff(mw[:32])).max() == pytest.approx(10)
    assert len(delivered(done, "shed_load")) == 0


def test_a_unit_keeps_to_its_series_and_is_off_where_they_leave_no_output(tmp_path):
    limits = {
        "availability": series(tmp_path, "most", [100] * 6 + [60] * 6 + [5] * 6 + [100] * 6),
        "min_output": series(tmp_path, "least", [0] * 21 + [90] * 3),
    }
    plant = unit("plant", 100, 10, min_mw=10, must_run=True, ramp_mw_per_h=100)
    plant |= {name: source["profile"] for name, source in limits.items()}

    done = day(tmp_path, [plant, SPARE], load=80)

    assert delivered(done, "plant") == pytest.approx(
        [80] * 6 + [60] * 6 + [0] * 6 + [80] * 3 + [90] * 3
    )
    assert delivered(done, "surplus") == pytest.approx([-10] * 3)


def test_a_derating_that_is_steeper_than_the_ramp_overrides_it(tmp_path):
    most = series(tmp_path, "most", [100] + [20] * 23)["profile"]
    plant = unit("plant", 100, 10, ramp_mw_per_h=8, initial_mw=100, availability=most)

    done = day(tmp_path, [plant, SPARE], market=QUARTERS)

    assert planned(done, "plant")[:3] == pytest.approx([92, 20, 20])
    assert delivered(done, "plant")[4:].max() == pytest.approx(20)
    overridden = done.table("events").query("kind == 'ramp_overridden'")
    assert dict(zip(overridden.market, overridden.amount, strict=True)) == pytest.approx(
        {"day_ahead": 92 - 20 - 8, "balancing": 92 - 20 - 2}
    )


@pytest.mark.parametrize("arrangement", ["centralised", "tso_leader", "dso_leader"])
def test_looking_past_midnight_keeps_on_a_unit_that_the_morning_needs(tmp_path, arrangement):
    """Stopped at 22:00, it could not be back for 02:00, and load would be shed."""
    peak = unit("peak", 100, 20, no_load_cost_per_h=100, start_up_cost=500, min_down_h=8)
    load = ([50] * 2 + [150] * 20 + [50] * 2) * 3
    dso = {"name": "town", "load": {"peak_mw": 1}}

    def run_with(hours):
        market = {"look_ahead_hours": hours, "price_cap": 20}
        units = [unit("base", 101, 10), peak]
        return day(tmp_path, units, load, [dso], market=market, arrangement=arrangement)

    assert not planned(run_with(0), "peak", "on")[22:].any()
    done = run_with(6)

    assert delivered(done, "peak", "on").all()
    assert done.totals.social_cost == pytest.approx(4 * 510 + 20 * 2010 + 24 * 100)


@pytest.mark.parametrize(("start_cost", "stays_on"), [(350, False), (450, True)])
def test_it_bridges_the_night_only_where_that_is_cheaper_than_a_start(
    tmp_path, start_cost, stays_on
):
    peak = unit("peak", 100, 20, no_load_cost_per_h=100, start_up_cost=start_cost)
    load = ([50] * 2 + [150] * 20 + [50] * 2) * 3

    done = day(
        tmp_path, [unit("base", 100, 10), peak], load, days=2, market={"look_ahead_hours": 6}
    )

    assert list(delivered(done, "peak", "on")[22:26]) == [stays_on] * 4


def test_a_slow_unit_climbs_before_midnight_for_the_load_after_it(tmp_path):
    slow = unit("slow", 200, 20, ramp_mw_per_h=30)
    load = [100] * 24 + [200] * 24

    done = day(tmp_path, [unit("base", 100, 10), slow], load, market={"look_ahead_hours": 3})

    assert planned(done, "slow")[-4:] == pytest.approx([0, 10, 40, 70])


@pytest.mark.parametrize("gate", ["12:00", "23:00"])
@pytest.mark.parametrize(
    ("keys", "load", "expected_mw"),
    [
        ({"ramp_mw_per_h": 10}, [100] * 24 + [160] * 48, [20, 30, 40, 50, 60]),
        (
            {"min_mw": 20, "start_mw": 20, "ramp_mw_per_h": 20, "no_load_cost_per_h": 100},
            [90] * 24 + [180] * 48,
            [0, 20, 40, 60, 80],
        ),
        (
            {"min_mw": 10, "cold_starts": [{"after_h": 3, "cost": 5000}]},
            [150] * 20 + [80] * 4 + [150] * 48,
            [0, 0, 10, 0, 50],
        ),
    ],
    ids=["ramp", "run-up", "hot start"],
)
def test_the_last_hours_prepare_for_midnight_whenever_the_gate_closes(
    tmp_path, keys, load, expected_mw, gate
):
    units = [unit("base", 100, 10), unit("slow", 100, 30, **keys)]
    market = {"look_ahead_hours": 12, "gate_closure": gate}

    done = day(tmp_path, units, load, days=2, market=market)

    assert sorted(delivered(done, "slow")[20:25]) == pytest.approx(sorted(expected_mw))
    assert done.totals.social_cost == pytest.approx(done.totals.day_ahead_social_cost)


def test_a_unit_comes_down_for_a_stop_at_midnight(tmp_path):
    coal = unit("coal", 100, 10, min_mw=50, stop_mw=50)

    done = day(
        tmp_path, [coal, SPARE], [100] * 24 + [10] * 48, days=2, market={"look_ahead_hours": 6}
    )

    assert delivered(done, "coal")[22:26] == pytest.approx([100, 50, 0, 0])


@pytest.mark.parametrize(("minutes", "hour"), [(60, 12), (15, 12), (60, 24)])
@pytest.mark.parametrize(
    ("key", "cost", "before_mw", "after_mw"),
    [("availability", 10, 100, 40), ("min_output", 90, 0, 60)],
)
def test_a_unit_ramps_to_a_foreseen_change_of_its_limits(
    tmp_path, key, cost, before_mw, after_mw, minutes, hour
):
    limit = series(tmp_path, "limit", [before_mw] * hour + [after_mw] * 48)["profile"]
    plant = unit("plant", 100, cost, must_run=True, ramp_mw_per_h=10, **{key: limit})
    market = {"balancing_minutes": minutes, "look_ahead_hours": 6}

    mw = delivered(
        day(tmp_path, [plant, SPARE], [100] * 72, days=1 + hour // 24, market=market), "plant"
    )

    assert mw[[0, -1]] == pytest.approx([before_mw, after_mw])
    assert np.abs(np.diff(mw)).max() == pytest.approx(10 * minutes / 60)


def test_an_event_that_splits_a_units_first_period_does_not_lift_its_limit(tmp_path):
    plant = unit("plant", 100, 10, min_mw=20, start_mw=20, initially_on=False)

    done = day(tmp_path, [plant, SPARE, unit("idle", 5, 90)], outages=[out("idle", "00:01", 3)])

    assert delivered(done, "plant")[:3] == pytest.approx([20, 20, 100])


def test_a_unit_that_can_give_nothing_is_off(tmp_path):
    most = series(tmp_path, "most", [100] * 10 + [0] * 2 + [100] * 12)["profile"]
    plant = unit("plant", 100, 10, no_load_cost_per_h=100, start_up_cost=300, availability=most)

    done = day(tmp_path, [plant, SPARE])

    assert done.totals.social_cost == pytest.approx(22 * 1100 + 2 * 5000 + 300)


def test_series_must_cover_the_hours_past_the_last_midnight(tmp_path):
    with pytest.raises(InputError, match=r"load\.csv"):
        day(tmp_path, [SPARE], [100] * 24, market={"look_ahead_hours": 6})


def test_a_reserve_series_commits_a_unit_in_its_hours_alone(tmp_path):
    idle = unit("idle", 50, 30, no_load_cost_per_h=70, initially_on=False)
    needed_mw = [0] * 10 + [40] * 4 + [0] * 10
    market = {"reserve_up_mw": series(tmp_path, "up", needed_mw)["profile"], "reserve_down_mw": 5}

    done = day(tmp_path, [unit("base", 110, 10), idle], market=market)

    required = done.table("reserve").groupby("direction").required_mw.apply(list)
    assert required.to_dict() == {"up": needed_mw, "down": [5] * 24}
    assert done.totals.social_cost == pytest.approx(24 * 1000 + 4 * 70)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_mw": 20, "start_mw": 10}, "min_mw .* is above start_mw"),
        ({"min_mw": 20, "stop_mw": 10}, "min_mw .* is above stop_mw"),
        ({"initial_mw": 120}, "initial_mw .* is above max_mw"),
        ({"initial_mw": 20, "initially_on": False}, "initially_on is false"),
        ({"start_up_cost": 9, "cold_starts": [{"after_h": 2, "cost": 5}]}, "must rise"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        day(tmp_path, [unit("plant", 100, 10, **keys)])
