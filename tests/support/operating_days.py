"""Seeded random days with ramps, stores, commitment and outages, and the five rules of operation.

For a larger sample than the tests take:

    python -m tests.support.operating_days RULE FIRST LAST
"""

import json
import random
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from market.arrangements.registry import BUILT_IN
from tests.support.files import write_series
from tests.support.random_scenarios import BOTH_MARKETS
from tso_dso_cosim import run

LOST_LOAD = 1000
START = pd.Timestamp("2026-01-15", tz="UTC")
TRADING = [name for name in BUILT_IN if name not in ("isolated", "fragmented")]


def scenario_of(draw, folder, *, days=1, spare=False):
    """One or two buses. With `spare`, a quick unit that is often idle could serve all load."""
    one = draw.choice
    hours = np.arange(24 * days)

    def wavy(mean, swing):
        wave = np.sin(2 * np.pi * (hours - draw.uniform(6, 16)) / one([12, 24, 24]))
        return [round(mean * (1 + swing * (w + draw.uniform(-0.3, 0.3))), 1) for w in wave]

    wind = [round(draw.uniform(0, 30), 1) for _ in hours]
    file = write_series(
        folder / "series.csv", tso=wavy(100, 0.35), d0=wavy(12, 0.5), d1=wavy(8, 0.5), wind=wind
    )

    def column(name):
        return {"file": str(file), "column": name}

    def store(name, mw):
        capacity_mwh = mw * one([1, 2, 5])
        efficiency = one([1, 0.9])
        return {
            "name": name,
            "max_mw": mw,
            "capacity_mwh": capacity_mwh,
            "initial_mwh": capacity_mwh * one([0, 0.5, 0.5, 1]),
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
            "holding_cost": one([0, 0, 0.05]),
        }

    def unit(name, max_mw, cost):
        keys = {"name": name, "bus": one(buses), "max_mw": max_mw, "cost_per_mwh": cost}
        keys |= one([{}, {}, {"quadratic_cost": 0.05}])
        keys |= one([{}, {"ramp_mw_per_h": one([8, 15, 25])}, {"ramp_mw_per_h": 12}])
        if draw.random() < 0.5:
            keys |= {
                "min_mw": one([0, 0.2]) * max_mw,
                "no_load_cost_per_h": one([10, 60]),
                "start_up_cost": one([0, 200]),
                "min_up_h": one([0, 3]),
                "min_down_h": one([0, 2]),
                "initially_on": draw.random() < 0.6,
            }
        return keys

    buses = one([["a"], ["a"], ["a", "b"]])
    lines = [{"from_bus": "a", "to_bus": "b", "x_ohm": 0.01}][: len(buses) - 1]
    units = [unit("base", one([70, 90]), 10), unit("mid", 50, one([10, 22, 30]))]
    if spare:
        units += [{"name": "spare", "bus": "a", "max_mw": 300, "cost_per_mwh": 70}]
        units[-1] |= {"no_load_cost_per_h": 40, "start_up_cost": 100, "initially_on": False}
    else:
        units += [unit("peak", one([15, 40, 60]), one([30, 60]))]
    dsos = []
    for name in ["d0", "d1"][: one([0, 1, 1, 2])]:
        chp = {"name": "chp", "max_mw": 8, "cost_per_mwh": one([15, 40])}
        chp |= {"quadratic_cost": one([0, 0.8])}
        dsos.append(
            {
                "name": name,
                "bus": one(buses),
                "load": {"profile": column(name)},
                "connection_mw": one([None, None, 22]),
                "generators": [chp][: one([0, 1])],
                "flexible_loads": [{"name": "heat", "max_mw": 3, "benefit_per_mwh": 25}][
                    : one([0, 1])
                ],
                "storage": [store(f"{name}_store{k}", one([3, 10])) for k in range(one([1, 1, 2]))],
            }
        )
    farm = {"name": "farm", "bus": "a", "capacity_mw": 40, "forecast": column("wind")}
    return {
        "name": "day",
        "start": "2026-01-15",
        "days": days,
        "seed": draw.randrange(1000),
        "arrangement": "centralised",
        "market": {
            "balancing_minutes": 60,
            "fixed_tariff": 25,
            "export_price_ratio": one([1, 0.8]),
            "value_of_lost_load": LOST_LOAD,
        },
        "solver": {"node_limit": 50, "sweep_limit": 4},
        "transmission": {
            "grid": {
                "voltage_kv": 220,
                "buses": [{"name": name, "load_mw": 1} for name in buses],
                "lines": lines,
            },
            "load": {"profile": column("tso")},
            "generators": units,
            "wind_farms": [farm][: one([0, 1])],
            "storage": [store("pump", 15) | {"bus": one(buses)}][: one([0, 1])],
        },
        "dsos": dsos,
    }


def outages_of(draw, settings, count, *, hour=None):
    """Outages of units, stores and local generators. The spare unit never fails."""
    elements = [
        (area.get("name", "tso"), resource["name"])
        for area in (settings["transmission"], *settings["dsos"])
        for resource in (*area["generators"], *area["storage"])
        if resource["name"] != "spare"
    ]
    outages = []
    for operator, name in [("tso", "base"), *draw.sample(elements, min(count, len(elements)))][
        -count - draw.choice([0, 1]) :
    ]:
        minute = 60 * hour if hour is not None else draw.randrange(60, 1380, draw.choice([1, 60]))
        start = (START + pd.Timedelta(minutes=minute)).strftime("%Y-%m-%dT%H:%M")
        outages.append(
            {"operator": operator, "element": name, "start": start, "hours": draw.randint(1, 14)}
        )
    return outages


def play(settings, folder, name="out"):
    (folder / f"{name}.yaml").write_text(json.dumps(settings, indent=1))
    return run(folder / f"{name}.yaml", out=folder / name)


def delivered(done):
    return done.table("dispatch").query("market == 'balancing'")


def no_news_no_loss(seed, folder):
    draw = random.Random(seed)
    settings = scenario_of(draw, folder, days=draw.choice([1, 1, 2]))
    if draw.random() < 0.5:
        settings["outages"] = outages_of(draw, settings, 1, hour=0)
    done = play(settings, folder)

    planned = done.totals.day_ahead_social_cost
    prices = done.table("prices").query("market == 'day_ahead' and time.dt.day == 16").price
    # The first day may still prepare for a shortage in the second one's plan.
    if prices.abs().max() >= LOST_LOAD / 2:
        assert done.totals.social_cost <= planned + 1e-6 * abs(planned)
    else:
        assert done.totals.social_cost == pytest.approx(planned, rel=1e-6)


def trade_is_voluntary(seed, folder):
    draw = random.Random(seed)
    settings = scenario_of(draw, folder, spare=draw.random() < 0.7)
    while not settings["dsos"]:
        settings = scenario_of(draw, folder, spare=True)
    if draw.random() < 0.3:
        settings["outages"] = outages_of(draw, settings, 1, hour=0)
    first = draw.choice(BOTH_MARKETS)
    # Under a rule that forbids its contract, a DSO cannot keep its plan.
    others = [name for name in BUILT_IN if name not in ("isolated", "fixed_tariff_import_only")]
    settings["arrangement"] = f"{first}+{draw.choice([first, draw.choice(others)])}"
    settings["market"]["balancing_trade"] = draw.choice(["free", "free", "imbalance"])
    settings["solver"] |= {"node_limit": 5, "gap_tolerance": 0.01}
    money = play(settings, folder).table("settlement").query("market == 'balancing'")

    assert (money.groupby("operator").total_cost.sum().drop("tso") < 0.05).all()


def no_needless_shedding(seed, folder):
    draw = random.Random(seed)
    spare = draw.random() < 0.5
    settings = scenario_of(draw, folder, spare=spare)
    settings["outages"] = outages_of(draw, settings, 2)
    settings["arrangement"] = f"centralised+{draw.choice(TRADING)}"
    settings["wind_error"] = {"std": draw.choice([0, 0.2])}
    for dso in settings["dsos"]:
        dso["connection_mw"] = None
    done = play(settings, folder)

    rows = delivered(done)
    shed_mw = rows.query("kind == 'shed_load'").groupby("time").p_mw.sum()
    short = rows[rows.time.isin(shed_mw.index[shed_mw > 1e-3]) & (rows.kind == "storage")]
    if settings["arrangement"].endswith("import_only"):
        short = short.query("operator == 'tso'")
    assert not (short.p_mw < -1e-3).any()
    # Shedding a trifle costs less than the spare unit's start and its hour on.
    assert not spare or (shed_mw * rows.groupby("time").minutes.first() / 60).fillna(0).max() < 0.16


def no_foresight(seed, folder):
    """Two runs that are alike until some hour decide alike until then."""
    draw = random.Random(seed)
    settings = scenario_of(draw, folder, spare=True)
    hour = draw.randint(4, 20)
    settings["arrangement"] = f"centralised+{draw.choice(list(BUILT_IN))}"
    settings["market"]["reserve_coverage"] = 0.8
    settings["wind_error"] = {"std": 0.1}
    early = outages_of(draw, settings, 1, hour=hour - 2)
    outcome = [draw.uniform(0, 30) for _ in range(48)]
    tables = []
    for name, later in (("one", []), ("other", outages_of(draw, settings, 2, hour=hour))):
        mw = outcome[:hour] + (outcome[hour:24] if later else outcome[24 + hour :])
        file = str(write_series(folder / f"{name}.csv", mw=mw))
        farm = {
            "name": "farm",
            "bus": "a",
            "capacity_mw": 40,
            "actual": {"file": file, "column": "mw"},
        }
        settings["transmission"]["wind_farms"] = [farm]
        rows = play(settings | {"outages": early + later}, folder, name).table("dispatch")
        is_known = (rows.market == "day_ahead") | (rows.time < START + pd.Timedelta(hours=hour))
        tables.append((rows[is_known].reset_index(drop=True), rows[~is_known]))

    pd.testing.assert_frame_equal(tables[0][0], tables[1][0], check_exact=True)
    assert list(tables[0][1].p_mw) != list(tables[1][1].p_mw)


def costs_are_those_of_what_happened(seed, folder):
    """Cost the delivered dispatch afresh, and check the units' limits on the way."""
    draw = random.Random(seed)
    settings = scenario_of(draw, folder, days=draw.choice([1, 1, 2]), spare=True)
    settings["outages"] = outages_of(draw, settings, 3)
    settings["arrangement"] = f"centralised+{draw.choice(list(BUILT_IN))}"
    settings["market"]["balancing_minutes"] = draw.choice([60, 30])
    settings["wind_error"] = {"std": draw.choice([0, 0.2])}
    done = play(settings, folder)

    rows = delivered(done).assign(hours=lambda rows: rows.minutes / 60)
    unbalanced = rows[rows.kind.isin(["shed_load", "surplus"])]
    cost = LOST_LOAD * (unbalanced.p_mw.abs() * unbalanced.hours).sum()
    prices = done.table("prices").query("market == 'day_ahead'")
    prices = prices[prices.time >= START + pd.Timedelta(days=settings["days"] - 1)]
    for area in (settings["transmission"], *settings["dsos"]):
        operator = area.get("name", "tso")
        own = dict(list(rows[rows.operator == operator].groupby("resource")))
        for unit in area["generators"]:
            cost += unit_cost(unit, own[unit["name"]])
        for load in area.get("flexible_loads", []):
            cost += load["benefit_per_mwh"] * (own["heat"].p_mw * own["heat"].hours).sum()
        for store in area["storage"]:
            there = prices[prices.operator == operator]
            there = there[there.bus == store["bus"]] if "bus" in store else there
            usual = there.price[there.price.abs() < LOST_LOAD / 2]
            cost += store_cost(store, own[store["name"]], usual.median())
    assert done.totals.social_cost == pytest.approx(cost, rel=1e-5)


def unit_cost(unit, rows):
    mw = rows.p_mw.to_numpy()
    cost = (unit["cost_per_mwh"] * mw + unit.get("quadratic_cost", 0) * mw**2) @ rows.hours
    if rows.on.isna().all():
        return cost
    on = rows.on.to_numpy(dtype=bool)
    starts = on & ~np.append(unit.get("initially_on", True), on[:-1])
    # A round that an event cuts short was cleared for the rest of its period.
    moved_mw = np.abs(np.diff(mw))[on[1:] & on[:-1]]
    assert (moved_mw <= unit.get("ramp_mw_per_h", np.inf) * rows.hours.max() + 1e-5).all()
    spells = rows.hours.groupby(np.cumsum(np.append(0, np.diff(on) != 0))).sum().to_numpy()
    off_h = spells[1:-1][(0 if on[0] else 1) :: 2]
    assert (off_h >= unit.get("min_down_h", 0) - 1e-9).all()
    cost += unit.get("no_load_cost_per_h", 0) * (on @ rows.hours)
    return cost + unit.get("start_up_cost", 0) * starts.sum()


def store_cost(store, rows, price):
    levels_mwh = np.append(store["initial_mwh"], rows.stored_mwh)
    holding = store["holding_cost"] * ((levels_mwh[1:] + levels_mwh[:-1]) / 2) @ rows.hours
    lacking_mwh = store["initial_mwh"] - levels_mwh[-1]
    kept = 1 / store["charge_efficiency"] if lacking_mwh > 0 else store["discharge_efficiency"]
    return holding + price * kept * lacking_mwh


RULES = {
    1: no_news_no_loss,
    2: trade_is_voluntary,
    3: no_needless_shedding,
    4: no_foresight,
    5: costs_are_those_of_what_happened,
}

if __name__ == "__main__":
    rule, first_seed, last_seed = map(int, sys.argv[1:])
    for number in range(first_seed, last_seed + 1):
        with tempfile.TemporaryDirectory() as temporary:
            try:
                RULES[rule](number, Path(temporary))
            except Exception as error:
                print(f"rule {rule}, seed {number} FAILED: {error!r}"[:400], flush=True)
    print(f"rule {rule}: seeds {first_seed} to {last_seed} done")
