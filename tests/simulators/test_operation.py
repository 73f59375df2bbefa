"""From the plan to delivery: small days whose right cost is worked out by hand."""

import numpy as np
import pytest

from market.arrangements.registry import BUILT_IN
from market.solver.matrix_form import SolverError
from scenarios import load_scenario
from simulators.signals import Availability, Gate, Notice
from simulators.uncertainty.weather import Weather
from tests.support.days import day, delivered, out, series, unit
from tests.support.files import CASES
from tso_dso_cosim import RoundError, replay, run

OPERATION = CASES / "operation"
TRADING = [name for name in BUILT_IN if name not in ("isolated", "fragmented")]


def each(names, quick):
    """Run the `quick` ones by default, and the others in the slow tier."""
    return [pytest.param(n, marks=() if n in quick else pytest.mark.slow) for n in names]


def case(name, folder, arrangement=None, **overrides):
    overrides = {"market.fixed_tariff": 25} | overrides
    return run(
        OPERATION / f"{name}.yaml", arrangement=arrangement, overrides=overrides, out=folder / "out"
    )


def balancing_cost(done, operator):
    rows = done.table("settlement").query(f"market == 'balancing' and operator == '{operator}'")
    return rows.total_cost.sum()


def causes(done):
    rows = done.table("events").query("kind == 'replanning'")
    return list(zip(rows.time.dt.strftime("%H:%M"), rows.subject, strict=True))


@pytest.mark.parametrize(
    ("name", "social_cost"),
    [
        ("ramp_plan_dropped", 46_800),
        ("store_plan_dropped", 34_848),
        ("known_outage_ignored", 35 * 2410 + 13 * 800),
        ("tripped_unit_costs", 4 * 900 + 20 * 2400 + 500),
        # The store's 20 MWh take 22.2 out of it, which are valued at 20 / 0.9.
        ("store_charges_in_blackout", 22 * 1100 + 2 * 900 + 20 * 20 / 0.81),
    ],
)
def test_the_day_costs_what_it_should_and_sheds_nothing(name, social_cost, tmp_path):
    totals = case(name, tmp_path).totals

    assert totals.social_cost == pytest.approx(social_cost)
    assert totals.shed_mwh == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("minutes", [60, 15])
def test_reserve_and_schedule_share_one_ramp(minutes, tmp_path):
    done = case("reserve_on_ramping_unit", tmp_path, **{"market.balancing_minutes": minutes})

    planned = done.table("dispatch").query("market == 'day_ahead' and resource == 'a'")
    assert (np.diff(planned.p_mw) + planned.reserve_up_mw[1:]).max() <= 20 + 1e-6
    assert (planned.reserve_down_mw[1:] - np.diff(planned.p_mw)).max() <= 20 + 1e-6
    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("arrangement", "minutes"),
    [
        *((arrangement, 60) for arrangement in BUILT_IN),
        pytest.param("centralised", 15, marks=pytest.mark.slow),
        pytest.param("tso_leader", 15, marks=pytest.mark.slow),
    ],
)
def test_a_cheap_slow_unit_ramps_down_in_time(arrangement, minutes, tmp_path):
    units = [unit("slow", 100, 10, ramp_mw_per_h=20), unit("quick", 100, 30)]
    town = {"name": "town", "load": {"peak_mw": 1}, "generators": [unit("chp", 1, 0, min_mw=1)]}
    market = {"balancing_minutes": minutes}

    done = day(
        tmp_path, units, [100] * 12 + [40] * 12, [town], market=market, arrangement=arrangement
    )

    # It must be at 40 as noon begins, so it gives 60 MW away over three hours.
    steps = 60 // minutes
    given_mwh = sum(np.arange(1, 3 * steps) * 20 / steps) / steps
    assert done.totals.social_cost == pytest.approx(12 * 140 * 10 + given_mwh * 20)
    assert "surplus" not in done.totals.periods_with


def test_a_ramp_is_begun_in_time_in_quarter_hours_and_before_midnight(tmp_path):
    units = [unit("base", 100, 10), unit("slow", 100, 30, ramp_mw_per_h=20)]
    load = [100] * 22 + [120, 140] + [160] * 24

    done = day(tmp_path, units, load, days=2, market={"balancing_minutes": 15})

    assert delivered(done, "slow")[84:97] == pytest.approx(np.arange(0, 61, 5), abs=1e-6)


@pytest.mark.parametrize("arrangement", each(BUILT_IN, ["tso_leader"]))
def test_no_leader_milks_a_battery(arrangement, tmp_path):
    done = case("tso_leader_milks_a_myopic_battery", tmp_path, arrangement)

    assert balancing_cost(done, "town") < 0.01


@pytest.mark.parametrize("arrangement", each(TRADING, ["tso_leader", "fixed_tariff"]))
def test_a_dsos_store_serves_the_tso_before_load_is_shed(arrangement, tmp_path):
    store = {"name": "store", "capacity_mwh": 100, "max_mw": 20, "initial_mwh": 100}
    town = {"name": "town", "storage": [store | {"discharge_efficiency": 0.9}]}
    units = [unit("a", 90, 10), unit("b", 60, 20)]

    done = day(
        tmp_path, units, 100, [town], outages=[out("b", "22:00", 2)], arrangement=arrangement
    )

    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-4)
    assert delivered(done, "store")[22:].min() >= 10 - 1e-4
    assert balancing_cost(done, "town") <= 1e-6
    if arrangement in ("tso_leader", "fixed_tariff"):
        assert done.totals.periods_with["emergency_call"] == 2
        assert "called a DSO's store" in str(done.totals.warnings)


@pytest.mark.parametrize("arrangement", each(TRADING, ["fixed_tariff"]))
def test_a_dsos_store_takes_up_the_tsos_surplus(arrangement, tmp_path):
    town = {
        "name": "town",
        "storage": [{"name": "store", "capacity_mwh": 40, "max_mw": 9, "initial_mwh": 0}],
    }
    step = {"mw": -25, "start": "2026-01-15T22:00"}

    done = day(
        tmp_path,
        [unit("a", 100, 10, min_mw=80, must_run=True)],
        100,
        [town],
        load_steps=[step],
        arrangement=arrangement,
    )

    assert "surplus" not in done.totals.periods_with


@pytest.mark.parametrize(
    ("owner", "arrangement"),
    [
        ("tso", "centralised"),
        ("town", "centralised"),
        ("town", "dso_leader"),
        ("town", "multi_level"),
    ],
)
def test_a_store_fills_up_for_a_shortage_that_an_outage_has_announced(owner, arrangement, tmp_path):
    store = {"name": "store", "capacity_mwh": 40, "max_mw": 15, "initial_mwh": 0}
    storage = {"storage": [store | {"charge_efficiency": 0.9}]}
    units = [unit("a", 100, 10), unit("b", 50, 11), unit("dear", 20, 60)]

    done = day(
        tmp_path,
        units,
        [100] * 18 + [130] * 3 + [100] * 3,
        [{"name": "town"} | (storage if owner == "town" else {})],
        transmission=storage if owner == "tso" else {},
        outages=[out("b", "09:00", 14)],
        arrangement=arrangement,
    )

    # The store must have 30 MWh by 18:00, and can get them only from the dear unit.
    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-3)
    assert done.totals.social_cost == pytest.approx(24_000 + 60 * (60 + 30 / 0.9), rel=1e-4)


@pytest.mark.parametrize("arrangement", each(BUILT_IN, ["tso_leader"]))
def test_a_dso_keeps_its_store_for_its_own_peak(arrangement, tmp_path):
    town = {
        "name": "town",
        "connection_mw": 10,
        "load": series(tmp_path, "town", [5] * 18 + [14] * 2 + [5] * 4),
        "generators": [unit("chp", 20, 5, min_mw=0)],
        "storage": [{"name": "store", "capacity_mwh": 8, "max_mw": 4, "initial_mwh": 0}],
    }
    outages = [out("chp", "12:00", 10, "town")]

    done = day(
        tmp_path, [unit("a", 200, 10)], 100, [town], outages=outages, arrangement=arrangement
    )

    if arrangement in ("isolated", "fragmented"):
        assert done.totals.shed_mwh > 10
    else:
        assert done.totals.shed_mwh == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("notice_h", "shed_mwh"), [(0, 0), (0.5, 80 * 53 / 60), (2, 80 * 173 / 60)]
)
def test_an_idle_unit_starts_within_its_notice(notice_h, shed_mwh, tmp_path):
    idle = unit("idle", 100, 30, start_up_cost=700, initially_on=False, start_notice_h=notice_h)

    done = day(tmp_path, [unit("a", 100, 10), idle], 80, outages=[out("a", "10:07", 5)])

    assert done.totals.shed_mwh == pytest.approx(shed_mwh, abs=1e-6)
    # The start is paid in full, although the round in which it is made may be cut short.
    extra = 700 + 20 * (400 - shed_mwh) + 990 * shed_mwh
    assert done.totals.social_cost == pytest.approx(24 * 800 + extra)
    assert causes(done) == [("10:07", "outage"), ("15:07", "repair")]


def test_a_start_is_paid_once_in_a_round_that_is_cut_short(tmp_path):
    idle = unit("idle", 100, 30, start_up_cost=700, no_load_cost_per_h=6, initially_on=False)
    step = {"mw": 10, "start": "2026-01-15T10:20", "hours": 0.5}

    done = day(
        tmp_path, [unit("a", 100, 10), idle], 80, outages=[out("a", "10:00", 2)], load_steps=[step]
    )

    assert done.totals.social_cost == pytest.approx(24 * 800 + 700 + 2 * (6 + 80 * 20) + 5 * 30)


def test_a_unit_that_is_started_keeps_its_minimum_times(tmp_path):
    slow = unit("a", 100, 10, no_load_cost_per_h=1, min_down_h=4)
    idle = unit("idle", 100, 30, min_mw=10, min_up_h=6, initially_on=False)

    done = day(tmp_path, [slow, idle], 80, outages=[out("a", "10:00", 1)])

    assert list(np.flatnonzero(~delivered(done, "a", "on").astype(bool))) == [10, 11, 12, 13]
    assert list(np.flatnonzero(delivered(done, "idle", "on").astype(bool))) == list(range(10, 16))


@pytest.mark.parametrize("arrangement", each(TRADING, ["tso_leader"]))
def test_a_unit_starts_for_what_a_dso_has_lost_and_stops_for_what_it_cannot_take(
    arrangement, tmp_path
):
    town = {"name": "town", "load": {"peak_mw": 30}, "generators": [unit("chp", 30, 0)]}
    idle = unit("idle", 50, 30, min_mw=25, initially_on=False)

    done = day(
        tmp_path,
        [unit("a", 100, 10), idle],
        100,
        [town],
        outages=[out("chp", "10:00", 3, "town")],
        arrangement=arrangement,
    )

    assert list(np.flatnonzero(delivered(done, "idle", "on").astype(bool))) == [10, 11, 12]
    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-3)


def test_a_lasting_wind_error_starts_a_cheaper_unit(tmp_path):
    wind = {
        key: series(tmp_path, key, mw)["profile"]
        for key, mw in (("forecast", 50), ("actual", [50] * 8 + [10] * 16))
    }
    units = [
        unit("a", 50, 10),
        unit("dear", 100, 90),
        unit("idle", 50, 20, start_up_cost=3000, initially_on=False),
    ]

    done = day(
        tmp_path, units, transmission={"wind_farms": [{"name": "farm", "capacity_mw": 50, **wind}]}
    )

    assert causes(done)[0] == ("08:00", "forecast_error")
    assert delivered(done, "idle")[8:] == pytest.approx(40)


@pytest.mark.parametrize(
    ("operator", "element"), [("tso", "a-b"), ("town", "chp"), ("town", "store")]
)
def test_tomorrow_is_planned_for_the_hours_that_an_outage_lasts(operator, element, tmp_path):
    lines = [
        {"from_bus": a, "to_bus": b, "x_ohm": 0.1, "rating_mva": mva}
        for a, b, mva in (("a", "b", None), ("a", "c", 30), ("c", "b", None))
    ]
    grid = {
        "voltage_kv": 220,
        "buses": [{"name": "a"}, {"name": "b", "load_mw": 1}, {"name": "c"}],
        "lines": lines,
    }
    town = {"name": "town", "bus": "b", "generators": [unit("chp", 5, 1)]}
    town["storage"] = [{"name": "store", "capacity_mwh": 4, "max_mw": 2}]
    units = [unit("cheap", 100, 10, bus="a"), unit("dear", 100, 30, bus="b")]

    done = day(
        tmp_path,
        units,
        60,
        [town],
        days=2,
        transmission={"grid": grid},
        outages=[out(element, "09:00", 22, operator)],
        power_flow={"correction_limit": 0},
    )

    plan = done.table("dispatch").query("market == 'day_ahead' and time.dt.day == 16")
    mw = plan.pivot_table(index="time", columns="resource", values="p_mw").abs().to_dict("list")
    if element == "a-b":
        assert min(mw["dear"][:7]) > 20
        assert max(mw["dear"][7:]) == pytest.approx(0, abs=1e-6)
    else:
        assert mw[element][:7] == pytest.approx([0] * 7)
        assert element == "store" or mw["chp"][7:] == pytest.approx([5] * 17)
    money = done.table("settlement").query("market == 'balancing' and time.dt.day == 16")
    assert money.resource_cost.sum() < 1e-3


def test_forecasts_are_updated_as_a_regression_on_the_present_error_would(tmp_path):
    farm = {
        "name": "farm",
        "capacity_mw": 100,
        "forecast": series(tmp_path, "wind", [50] * 24 * 200)["profile"],
    }
    overrides = {
        "days": 200,
        "transmission.wind_farms": [farm],
        "wind_error": {"std": 0.1, "autocorrelation": 0.8},
    }
    system = load_scenario(OPERATION / "free_energy_at_minimum.yaml", overrides=overrides).system
    weather = Weather(system.wind, system.calendar)
    first = system.calendar.whole.replace(periods=1)
    expected_mw = []
    for hour in range(24 * 199):
        gate = Gate(market="balancing", day=hour // 24, span=first.replace(start_minute=60 * hour))
        outlook = weather.outlook(Notice(gate=gate, conditions={"tso": Availability()}))
        expected_mw.append(outlook.ahead.available_mw["farm"][:4])

    now_mw, *_, in_three_mw = np.transpose(expected_mw) - 50
    assert in_three_mw == pytest.approx(0.8**3 * now_mw)
    assert np.polyfit(in_three_mw[:-3], now_mw[3:], 1)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "arrangement", each(["tso_leader", "dso_leader", "tso_leader+centralised"], ["tso_leader"])
)
def test_under_the_imbalance_rule_a_dso_trades_only_deviations_and_the_systems_need(
    arrangement, tmp_path
):
    town = {
        "name": "town",
        "load": {"peak_mw": 30},
        "generators": [unit("chp", 60, 10, quadratic_cost=0.5)],
    }
    steps = [
        {"mw": 3, "start": "2026-01-15T08:00", "hours": 1},
        {"mw": -2, "start": "2026-01-15T10:00", "hours": 1},
        {"operator": "town", "mw": 1, "start": "2026-01-15T12:00", "hours": 1},
    ]

    def traded_mw(rule):
        market = {"balancing_trade": rule, "price_cap": 60}
        units = [unit("a", 200, 5, quadratic_cost=0.05)]
        done = day(
            tmp_path, units, 100, [town], load_steps=steps, market=market, arrangement=arrangement
        )
        return done.table("exchange").query("market == 'balancing'").traded_mw.to_numpy()

    limited_mw = traded_mw("imbalance")

    # The leader's mark-up has left the town wanting more, which it gets only as the rule allows.
    assert traded_mw("free").min() > 1
    assert np.delete(limited_mw, [10, 12]) == pytest.approx(0, abs=1e-6)
    assert 1 < limited_mw[10] <= 2 + 1e-6
    assert limited_mw[12] == pytest.approx(1)


def test_the_imbalance_rule_gives_way_before_load_is_shed(tmp_path):
    grid = {"voltage_kv": 220, "buses": [{"name": "a"}, {"name": "b", "load_mw": 1}]}
    grid["lines"] = [{"from_bus": "a", "to_bus": "b", "x_ohm": 1}]
    town = {"name": "town", "bus": "b", "generators": [unit("chp", 60, 50)]}

    done = day(
        tmp_path,
        [unit("a", 100, 10, bus="a")],
        40,
        [town],
        transmission={"grid": grid},
        outages=[out("a-b", "10:00", 2)],
        market={"balancing_trade": "imbalance"},
    )

    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-6)
    assert done.totals.periods_with["trade_limit_lifted"] == 2


@pytest.mark.parametrize("failing", ["tso.foresee", "dso.DsoLookAhead"])
def test_a_look_ahead_that_fails_is_saved_for_replay(failing, tmp_path, monkeypatch):
    def fail(*_):
        raise SolverError("no basis")

    module, name = failing.split(".")
    user = "replanning" if module == "tso" else "dso"
    monkeypatch.setattr(f"simulators.operators.{user}.{name}", fail)

    with pytest.raises(RoundError, match=r"the look-ahead before the balancing round .* no basis"):
        case("store_plan_dropped", tmp_path)
    replay(tmp_path / "out" / "failed-round.json")
    monkeypatch.setattr(f"simulators.failures.{name}", fail)
    with pytest.raises(RoundError, match="no basis"):
        replay(tmp_path / "out" / "failed-round.json")


def test_without_updated_forecasts_the_operators_look_ahead_on_their_plans(tmp_path, monkeypatch):
    outlook = Weather.outlook
    monkeypatch.setattr(Weather, "outlook", lambda *given: outlook(*given).replace(ahead=None))
    farm = {"name": "farm", "capacity_mw": 10, "forecast": "flat"}
    town = {"name": "town", "storage": [{"name": "store", "capacity_mwh": 20, "max_mw": 10}]}
    units = [unit("a", 80, 10), unit("b", 50, 11)]

    done = day(
        tmp_path,
        units,
        [80] * 18 + [110] + [80] * 5,
        [town | {"wind_farms": [farm]}],
        transmission={"wind_farms": [farm | {"name": "hill"}]},
        outages=[out("b", "09:00", 14)],
    )

    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-6)
    assert delivered(done, "store")[18] == pytest.approx(10)


@pytest.mark.parametrize(
    ("slow", "load", "social_cost"),
    [
        # It stays on through the dip, where it could not have come back in time.
        (
            unit("b", 60, 30, min_mw=10, min_down_h=6),
            [150] * 22 + [100] * 2 + [150] * 24,
            46 * 2500 + 2 * 1200,
        ),
        (
            unit("b", 60, 30, ramp_mw_per_h=20),
            [100] * 24 + [160] * 24,
            24 * 1000 + 24 * 2800 + 60 * 20,
        ),
        (unit("b", 60, 5, ramp_mw_per_h=20), [100] * 24 + [0] * 24, 24 * 700 + 60 * 5),
    ],
)
def test_today_prepares_for_a_shortage_in_tomorrows_plan(slow, load, social_cost, tmp_path):
    totals = day(tmp_path, [unit("a", 100, 10), slow], load, days=2).totals

    assert totals.day_ahead_social_cost > 1.5 * social_cost
    assert totals.social_cost == pytest.approx(social_cost)


@pytest.mark.parametrize("known", ["06:00", pytest.param("14:00", marks=pytest.mark.slow), None])
def test_a_dsos_store_passes_its_midnight_target_for_a_shortage_just_after(known, tmp_path):
    store = {
        "name": "store",
        "capacity_mwh": 10,
        "max_mw": 5,
        "initial_mwh": 0,
        "charge_efficiency": 0.9,
    }
    town = {
        "name": "town",
        "connection_mw": 10,
        "storage": [store],
        "generators": [unit("chp", 5 if known else 0, 50)],
    }
    town["load"] = series(tmp_path, "town", [5] * 24 + [15] * 2 + [5] * 22)
    outages = [out("chp", known, 30, "town")] if known else []

    done = day(tmp_path, [unit("a", 200, 10)], 100, [town], days=2, outages=outages)

    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-6)


def test_events_within_a_period_grant_no_further_ramp(tmp_path):
    units = [unit("slow", 100, 10, ramp_mw_per_h=12), unit("quick", 100, 30)]
    steps = [{"mw": mw, "start": f"2026-01-15T10:0{k}"} for k, mw in enumerate([40, 1, 1])]

    done = day(tmp_path, units, 50, load_steps=steps)

    assert delivered(done, "slow")[9:14] == pytest.approx([50, 62, 62, 62, 74])


def test_a_unit_is_not_stopped_for_less_than_its_notice(tmp_path):
    slow = unit("b", 60, 30, min_mw=20, start_notice_h=4)
    step = {"mw": -50, "start": "2026-01-15T05:00", "hours": 2}

    done = day(tmp_path, [unit("a", 100, 10), slow], 140, load_steps=[step])

    assert delivered(done, "b", "on").all()


def test_a_unit_is_not_stopped_to_evade_its_ramp(tmp_path):
    units = [unit("a", 60, 10), unit("b", 100, 30, min_mw=5, ramp_mw_per_h=10)]

    done = day(tmp_path, units, 80, outages=[out("a", "10:00", 8)])

    assert delivered(done, "b")[9:16] == pytest.approx([20, 30, 40, 50, 60, 70, 80])


@pytest.mark.parametrize("arrangement", ["tso_leader", "fixed_tariff"])
def test_a_purchase_that_an_emergency_call_undoes_earns_nothing(arrangement, tmp_path):
    store = {
        "name": "store",
        "capacity_mwh": 10,
        "max_mw": 10,
        "initial_mwh": 10,
        "charge_efficiency": 0.9,
    }
    town = {"name": "town", "storage": [store]}
    units = [unit("a", 90, 10), unit("b", 60, 20)]
    outages = [out("b", "22:00", 2)]

    done = day(
        tmp_path,
        units,
        100,
        [town],
        outages=outages,
        arrangement=f"centralised+{arrangement}",
        market={"price_cap": 25},
    )

    # It is empty after one hour, and in the next it would buy to refill.
    assert delivered(done, "store")[22:] == pytest.approx([10, 0], abs=1e-6)
    paid = done.table("settlement").query("market == 'balancing' and operator == 'town'").payments
    assert paid.iloc[-1] == pytest.approx(0, abs=1e-3)
    assert paid.iloc[-2] == pytest.approx(-10 * 25 / 0.9, abs=0.01)
