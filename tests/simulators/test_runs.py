"""What must hold over a whole run, read from its tables."""

import numpy as np
import pandas as pd
import pytest

from tests.support.files import SMALL, assert_same_tables, edited, write_series
from tests.support.rounds import ARRANGEMENTS
from tso_dso_cosim import compare, export, open_run, run

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("runs")]
ROUND = ["market", "time"]


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    return compare(SMALL, arrangements=list(ARRANGEMENTS), out=tmp_path_factory.mktemp("small"))


@pytest.fixture(params=ARRANGEMENTS)
def done(comparison, request):
    return comparison.runs[request.param]


def balancing(table):
    return table[table.market == "balancing"]


def test_power_balances_in_each_period(done):
    injected = done.table("dispatch").groupby(["operator", *ROUND]).p_mw.sum()
    imported = done.table("exchange").groupby(ROUND).exchange_mw.sum()

    assert len(imported) == 2 * (24 + 48)
    assert injected["tso"].to_numpy() == pytest.approx(imported.to_numpy(), abs=1e-5)
    assert injected["town"].to_numpy() == pytest.approx(-imported.to_numpy(), abs=1e-5)


def test_payments_cancel_and_follow_from_the_trades(done):
    paid = done.table("settlement").set_index(["operator", *ROUND]).payments
    trades = done.table("exchange").set_index(ROUND).select_dtypes("number").fillna(0)
    per_h = (
        trades.price * trades.traded_mw
        - trades.reserve_up_price * trades.reserve_up_mw
        - trades.reserve_down_price * trades.reserve_down_mw
        - 7 * trades.called_mw
    )
    hours = np.where(trades.index.get_level_values("market") == "day_ahead", 1, 0.5)

    assert (paid["town"] + paid["tso"]).abs().max() < 1e-9
    unplanned_mw = (
        done.table("dispatch")
        .query("operator == 'town' and kind == 'imbalance'")
        .set_index(ROUND)
        .p_mw
    )
    price = done.table("prices").query("bus == 'south'").set_index(ROUND).price
    per_h += (unplanned_mw * price).reindex(per_h.index).fillna(0)
    assert (paid["town"] - hours * per_h).abs().max() < 1e-3


def test_the_dsos_settled_cost_is_the_cost_of_what_it_did(done):
    dispatch = done.table("dispatch").query("operator == 'town'")
    real = balancing(dispatch).set_index(["resource", "time"])
    chp = real.loc["chp"]
    heat = real.loc["heat"]
    level = real.loc["battery"].stored_mwh
    held = np.array([heat.reserve_up_mw, heat.reserve_down_mw])
    per_h = (
        3 * chp.p_mw
        + 0.4 * chp.p_mw**2
        + 0.01 * chp.q_mvar**2
        + 7 * heat.p_mw
        + (0.3 * held + 0.3 * held**2).sum(axis=0)
        + 0.01 * (level + level.shift(fill_value=2)) / 2
    )

    assert done.totals.operators["town"].resource_cost == pytest.approx(0.5 * per_h.sum())


def test_storage_creates_no_energy_and_is_back_each_midnight(done):
    battery = balancing(done.table("dispatch")).query("resource == 'battery'")
    drawn_mwh = -0.5 * battery.p_mw.to_numpy()
    gained_mwh = np.diff([2, *battery.stored_mwh])

    assert gained_mwh == pytest.approx(np.minimum(0.95 * drawn_mwh, drawn_mwh / 0.9), abs=1e-5)
    assert list(battery.stored_mwh.iloc[[47, 95]]) == pytest.approx([2, 2], abs=1e-5)


def test_called_reserve_stays_within_what_was_sold(done):
    trades = balancing(done.table("exchange"))
    heat = balancing(done.table("dispatch")).query("resource == 'heat'")

    assert trades.called_mw.between(
        -trades.reserve_down_mw - 1e-6, trades.reserve_up_mw + 1e-6
    ).all()
    assert heat.p_mw.between(-4 - 1e-6, -1 + 1e-6).all()


def test_reserve_meets_its_requirement(done):
    held = done.table("dispatch").query("market == 'day_ahead'").groupby("time")
    for direction, needed in done.table("reserve").groupby("direction"):
        assert needed.required_mw.min() > 0
        assert (held[f"reserve_{direction}_mw"].sum().to_numpy() >= needed.required_mw - 1e-6).all()


def test_commitment_and_ramps_hold_across_midnight(done):
    for market, units in done.table("dispatch").groupby("market"):
        step_h = 1 if market == "day_ahead" else 0.5
        on = units.query("resource == 'peaker'").on.to_numpy(dtype=bool)
        changes = np.flatnonzero(np.diff(on)) + 1

        assert len(changes) >= 2
        assert (step_h * np.diff(changes) >= np.where(on[changes[:-1]], 3, 2)).all()
        assert units.query("resource == 'base'").p_mw.diff().abs().max() <= 40 * step_h + 1e-6


def test_the_power_flow_carries_the_markets_dispatch(done):
    buses = done.table("buses").set_index(["operator", "bus", "time"]).p_mw.sort_index()
    imported = balancing(done.table("exchange")).exchange_mw.to_numpy()

    dispatch = balancing(done.table("dispatch")).set_index(["operator", "resource"]).sort_index()
    unplanned = dispatch.p_mw["town", "imbalance"].to_numpy()
    north = (
        dispatch.p_mw["tso"][["base", "ridge", "imbalance"]].to_numpy().reshape(3, -1).sum(axis=0)
    )

    assert buses["town", "head"].to_numpy() == pytest.approx(imported + unplanned, abs=1e-5)
    assert buses["tso", "north"].to_numpy() == pytest.approx(north + unplanned, abs=1e-5)


def test_losses_are_bought_ahead_and_settled_as_they_were(done, comparison):
    losses = done.table("dispatch").query("kind == 'losses'")
    planned_mwh, true_mwh = (-losses.p_mw * losses.minutes / 60).groupby(losses.market).sum()[::-1]

    assert true_mwh == pytest.approx(done.totals.losses_mwh)
    unbought = done.table("dispatch").query("kind == 'imbalance'")
    assert (unbought.p_mw.abs() * unbought.minutes / 60).sum() < 0.15 * true_mwh
    # Every arrangement plans for the losses of the common market.
    common_mwh = comparison.runs["centralised"].totals.losses_mwh
    assert planned_mwh == pytest.approx(common_mwh, rel=0.15)


def test_the_next_day_is_cleared_at_noon(done):
    gates = done.table("events").query("kind == 'gate_closure' and subject == 'day_ahead'")

    assert list(gates.time.dt.strftime("%d %H:%M")) == ["15 00:00", "15 12:00"]


def test_no_first_day_ahead_round_beats_centralised(comparison):
    first = {name: one.table("rounds").social_cost[0] for name, one in comparison.runs.items()}

    assert min(first.values()) >= first["centralised"] - 0.5
    assert first["tso_leader"] > first["centralised"] + 10


def test_all_arrangements_see_the_same_wind(comparison):
    first, *others = (one.table("wind").available_mw for one in comparison.runs.values())

    assert all(first.equals(other) for other in others)


def test_the_stored_scenario_repeats_the_run_exactly(comparison, tmp_path):
    before = comparison.runs["tso_leader"]
    again = run(before.folder / "scenario.yaml", out=tmp_path)

    assert_same_tables(before, again)


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_export_keeps_the_numbers(comparison, tmp_path, format):
    export(comparison.folder, tmp_path, format=format)
    read = getattr(pd, f"read_{format}")(tmp_path / f"exchange.{format}")
    stored = pd.read_parquet(comparison.folder / "dso_leader" / "tables" / "exchange")

    assert list(read.query("arrangement == 'dso_leader'").price) == pytest.approx(
        list(stored.price)
    )
    assert open_run(comparison.folder / "dso_leader") == comparison.runs["dso_leader"]


@pytest.mark.parametrize("arrangement", ["tso_leader", "dso_leader"])
def test_no_round_sees_a_later_outcome(arrangement, tmp_path):
    def dispatch(name, later_mw):
        write_series(tmp_path / f"{name}.csv", wind=[8] * 13 + [later_mw] * 35)
        actual = f"capacity_mw: 20, actual: {{file: {name}.csv, column: wind}}"
        scenario = edited(SMALL, tmp_path, "capacity_mw: 20", actual)
        quick = {"market.balancing_minutes": 60, "solver.gap_tolerance": 0.02}
        done = run(scenario, arrangement=arrangement, overrides=quick, out=tmp_path / name)
        return done.table("dispatch")

    calm = dispatch("calm", 1)
    storm = dispatch("storm", 19)
    # The second day is cleared at noon, before the wind changes at 13:00.
    blind = "market == 'day_ahead' or time < '2026-01-15 13:00Z'"

    pd.testing.assert_frame_equal(*(t.query(blind).reset_index(drop=True) for t in (calm, storm)))
    assert not calm.equals(storm)


def test_shed_load_and_a_diverged_power_flow_are_reported(tmp_path):
    scenario = edited(SMALL, tmp_path, "load_mw: 50", "load_mw: 100")
    scenario = edited(scenario, tmp_path, "r_ohm: 1, x_ohm: 6", "r_ohm: 1, x_ohm: 600")
    done = run(scenario, arrangement="centralised", days=1, out=tmp_path / "out")

    assert done.totals.shed_mwh > 1
    assert {"shed_load", "power_flow_diverged"} <= set(done.table("events").kind)
    assert "load was shed" in str(done.totals.warnings)
    assert "diverged" in str(done.totals.warnings)


@pytest.mark.parametrize(("start", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_days_on_which_the_clocks_change(start, hours, tmp_path):
    scenario = edited(SMALL, tmp_path, "'2026-01-15'", f"'{start}'\ntimezone: Europe/Brussels")
    done = run(scenario, arrangement="fixed_tariff", days=1, out=tmp_path / "out")

    counts = done.table("exchange").market.value_counts().to_dict()
    assert counts == {"day_ahead": hours, "balancing": 2 * hours}
